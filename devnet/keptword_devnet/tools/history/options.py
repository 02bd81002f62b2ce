"""The command-line options of every command that reads a history."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import click

from keptword_devnet.tools.history.model import ReadOptions


def _pairs(context: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for value in values:
        name, equals, header = (part.strip() for part in value.partition("="))
        if not equals:
            raise click.BadParameter(f"{value!r} must be FIELD=HEADER, such as seller=Vendor")
        if columns.setdefault(name, header) != header:
            raise click.BadParameter(f"{name!r} is given twice")
    return columns


_OPTIONS = (
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="FIELD=HEADER",
        callback=_pairs,
        help="Read a field from the column with this header; FIELD= leaves it out. Repeatable.",
    ),
    click.option(
        "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read a date like 01/02/2024."
    ),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark in prices."),
    click.option(
        "--timezone",
        metavar="ZONE",
        help="The zone of times that name none, such as America/Sao_Paulo or -03:00.  [default: UTC]",
    ),
    click.option(
        "--midnight",
        type=click.Choice(["day", "instant"]),
        help="Whether a deadline at 00:00 names that whole day.  [default: day, if most of its column does]",
    ),
    click.option("--encoding", metavar="NAME", help="The file's encoding, such as cp1251."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook that holds the orders."),
)


def history_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a click command the reading options, which it receives together as `options: ReadOptions`."""

    @functools.wraps(command)
    def with_options(*args: Any, **values: Any) -> Any:
        chosen = {item.name: values.pop(item.name) for item in dataclasses.fields(ReadOptions)}
        return command(*args, options=ReadOptions(**chosen), **values)

    decorated: Callable[..., Any] = with_options
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
