"""The command-line options of every command that reads a history."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import click

from keptword.cli.values import DURATION
from keptword_devnet.tools.history.model import ReadOptions


def _pairs(context: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for value in values:
        name, equals, text = (part.strip() for part in value.partition("="))
        if not equals:
            raise click.BadParameter(f"{value!r} must be {parameter.metavar}, such as seller=Vendor")
        if pairs.setdefault(name, text) != text:
            raise click.BadParameter(f"{name!r} is given twice")
    return pairs


def _duration(context: click.Context, parameter: click.Parameter, text: str | None) -> int | None:
    # Elsewhere a bare number is seconds. Someone who means three days would fail every order.
    if text is not None and text.strip().lstrip("+").isdigit():
        raise click.BadParameter(f"{text!r} needs a unit, such as {text.strip()}d or {text.strip()}h")
    return None if text is None else int(DURATION.convert(text, parameter, context))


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
        "--value",
        "values",
        multiple=True,
        metavar="FIELD=TEXT",
        callback=_pairs,
        help="A constant for a missing column, or for its blank cells, such as price=1.00. Repeatable.",
    ),
    click.option(
        "--due-in",
        metavar="DURATION",
        callback=_duration,
        help="The seller's deadline, counted from ordered_at, where the file gives none, such as 3d.",
    ),
    click.option("--skip-bad-rows", is_flag=True, help="Leave out rows that cannot be read, and list them."),
    click.option(
        "--lines",
        type=click.Choice(["merge", "separate"]),
        help="Whether rows with one order_id are the lines of one order.  [default: as the file shows]",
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
