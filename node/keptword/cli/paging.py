"""Long lists."""

from collections.abc import Mapping
from typing import Any

import click

from keptword.cli.options import Command
from keptword.cli.output import note

MAX_ROWS = 1_000_000


def limit_options(command: Command) -> Command:
    """Add `--limit` and `--after`."""
    click.option("--after", metavar="CURSOR", help="Go on from where an earlier list ended.")(command)
    rows = click.IntRange(1, MAX_ROWS)
    return click.option("--limit", type=rows, default=50, show_default=True, help="The most rows.")(command)


def note_more(page: Mapping[str, Any], as_json: bool) -> None:
    if page["next"] and not as_json:
        from shlex import quote

        note(f"There may be more: raise --limit, or add --after {quote(page['next'])}")
