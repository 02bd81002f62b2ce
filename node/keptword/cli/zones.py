"""The time zone in which a typed day ends, and deadlines shown in each zone that matters to the reader.

A date without a zone is read in `--timezone`, which is UTC unless it is given. The machine's own zone never decides a
deadline unasked, as the same command must mean the same everywhere, but a difference is always pointed out.
"""

import re
from datetime import UTC, datetime, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import click

from keptword.cli.output import note
from keptword.cli.values import MOMENT, show_time

_ZONE = "keptword.timezone"
_OFFSET = re.compile(r"(?:UTC)?([+-])(\d\d?)(?::?(\d\d))?")


def parse_zone(name: str) -> tzinfo | None:
    """None is the machine's own zone, which is how `datetime` spells it."""
    spelled = name.strip()
    if spelled.lower() in ("local", "utc", "z"):
        return None if spelled.lower() == "local" else UTC
    try:
        if offset := _OFFSET.fullmatch(spelled.upper()):
            return datetime.strptime(f"{offset[1]}{offset[2]:0>2}{offset[3] or '00'}", "%z").tzinfo
        return ZoneInfo(spelled)
    except (LookupError, ValueError, OSError):
        raise click.BadParameter(f"{name!r} is unknown; write America/Los_Angeles, -08:00 or local") from None


def _remember(ctx: click.Context, param: click.Parameter, name: str) -> None:
    ctx.meta[_ZONE] = parse_zone(name)


timezone_option = click.option(
    "--timezone",
    metavar="ZONE",
    default="UTC",
    envvar="KEPTWORD_TIMEZONE",
    is_eager=True,
    expose_value=False,
    callback=_remember,
    help="For dates that name none: such as America/Los_Angeles, -08:00 or local. [default: UTC]",
)


def _chosen() -> tzinfo | None:
    context = click.get_current_context(silent=True)
    zone: tzinfo | None = context.meta.get(_ZONE, UTC) if context else UTC
    return zone


def show_deadline(seconds: int) -> str:
    """In UTC, and also in the chosen zone and the machine's where they differ from it."""
    try:
        moment = datetime.fromtimestamp(seconds, UTC)
        others = {
            it.utcoffset(): it for it in (moment.astimezone(), moment.astimezone(_chosen())) if it.utcoffset()
        }
    except (ValueError, OverflowError, OSError):
        others = {}
    return " = ".join([show_time(seconds), *(f"{it:%Y-%m-%d %H:%M:%S %Z}" for it in others.values())])


def _names_no_zone(text: str) -> bool:
    try:
        return datetime.fromisoformat(text.strip().upper().replace("/", "-")).tzinfo is None
    except ValueError:
        return False


def _in_zone(wall_clock: int, zone: tzinfo | None) -> int:
    """Where clocks go back and show a time twice, the later counts, so that a day is never cut short."""
    shown = datetime.fromtimestamp(wall_clock, UTC).replace(tzinfo=zone)
    return int(max(shown.replace(fold=fold).timestamp() for fold in (0, 1)))


class _When(click.ParamType):  # type: ignore[type-arg]  # generic only since click 8.4
    name = "when"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        moment = MOMENT.convert(value, param, ctx)
        is_unix_time = isinstance(value, str) and value.strip() == str(moment)
        if not isinstance(value, str) or is_unix_time or not _names_no_zone(value):
            return moment
        try:
            seconds, here = _in_zone(moment, _chosen()), _in_zone(moment, None)
        except (ValueError, OverflowError, OSError):
            return moment  # The first and the last day of the calendar exist only in UTC.
        if seconds != here:
            note(
                f"Warning: {value} is read in the time zone {_chosen()}, which is not this machine's. "
                f"It means {show_deadline(seconds)}. For this machine's, add --timezone local."
            )
        return seconds


WHEN = _When()
