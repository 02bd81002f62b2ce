"""How commands speak: results on standard output, everything else on standard error."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import click

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def plain(text: object) -> str:
    """`text` with nothing left in it that a terminal would obey."""
    return _CONTROL.sub("\ufffd", str(text))


def say(text: str = "") -> None:
    click.echo(plain(text))


def note(text: str) -> None:
    """Progress or a warning."""
    click.echo(plain(text), err=True)


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns. Cells are never cut short, so that ids can be copied."""
    lines = [list(headers), *([plain(cell) for cell in row] for row in rows)]
    widths = [max(len(line[column]) for line in lines) for column in range(len(headers))]
    for number, line in enumerate(lines):
        text = "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
        click.secho(text, bold=number == 0)


def result(as_json: bool, document: Any, for_people: Callable[[], None]) -> None:
    """Print a command's result in the form that was asked for."""
    if as_json:
        click.echo(json.dumps(document, indent=2))
    else:
        for_people()
