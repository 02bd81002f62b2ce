"""Amounts, durations and dates, as people type and read them."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import click

from keptword.cli.options import CURRENCY
from keptword.cli.output import note
from keptword.errors import Refusal
from keptword.protocol.genesis import DAY, LAST_TIME
from keptword.protocol.names import MAX_AMOUNT

_UNIT_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hr hrs hour hours",
        DAY: "d day days",
        7 * DAY: "w week weeks",
    }.items()
    for spelling in spellings.split()
}
_WHOLE = re.compile(r"[0-9]{1,30}")
_DECIMAL = re.compile(
    r"(?P<units>[0-9]{0,30}|[0-9]{1,3}(?P<group>[,._' ])[0-9]{3}(?:(?P=group)[0-9]{3}){0,9})"
    r"(?P<point>[.,])(?P<cents>[0-9]{1,2})"
)
_DURATION_PART = re.compile(r"([0-9]{1,15})(?:\.([0-9]{1,9}))? *([a-z]+) *")
_FIRST_UNIX_TIME = 10**8
"""A smaller bare number is more likely a date without dashes, or a duration without its unit."""


def parse_amount(text: str) -> int:
    """Cents. `12.50` and `12,50` are 1250, and so is `1250`: a bare integer is cents everywhere."""
    text = text.strip()
    match = _DECIMAL.fullmatch(text)
    if _WHOLE.fullmatch(text):
        cents = int(text)
    elif match and match["group"] != match["point"]:
        cents = int(re.sub(r"\D", "", match["units"]) + match["cents"].ljust(2, "0"))
    else:
        raise Refusal(
            "bad_amount", f"{text!r} is not an amount; write it with its cents, like 12.50 or 1200.00"
        )
    if cents > MAX_AMOUNT:
        raise Refusal("bad_amount", f"an amount is at most {show_amount(MAX_AMOUNT)}")
    return cents


def parse_duration(text: str) -> int:
    """Seconds, from `3d`, `1h30m`, `1.5 days` or a bare number of seconds."""
    spelled = text.strip().lower().removeprefix("+")
    spelled += "s" if _WHOLE.fullmatch(spelled) else ""
    parts = _DURATION_PART.findall(spelled)
    if not parts or _DURATION_PART.sub("", spelled) or any(unit not in _UNIT_SECONDS for *_, unit in parts):
        raise Refusal("bad_duration", f"{text!r} is not a duration; write it like 90s, 15m, 12h, 3d or 2w")
    seconds = sum(
        int(whole + part) * _UNIT_SECONDS[unit] // int(10 ** len(part)) for whole, part, unit in parts
    )
    if seconds > LAST_TIME:
        raise Refusal("bad_duration", f"{text!r} reaches past the year 9999")
    return seconds


def parse_date(text: str, end_of_day: bool = False) -> int:
    """Unix seconds, from ISO 8601 or from Unix seconds. Without a zone, the time is UTC."""
    spelled = text.strip().upper().replace("/", "-").removesuffix("UTC").strip()
    if _WHOLE.fullmatch(spelled) and int(spelled) >= _FIRST_UNIX_TIME:
        seconds = int(spelled)
    else:
        try:
            moment = datetime.fromisoformat(spelled)
            seconds = int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
        except (ValueError, OverflowError):
            raise Refusal(
                "bad_date", f"{text!r} is not a date; write it like 2027-01-31 or 2027-01-31T14:00+01:00"
            ) from None
        if end_of_day and len(spelled) <= len("2027-01-31"):
            seconds += DAY - 1
    if not 0 <= seconds <= LAST_TIME:
        raise Refusal(
            "bad_date", f"{text!r} is not between the years 1970 and 9999; Unix times are in seconds"
        )
    return seconds


Moment = int | timedelta
"""A Unix time, or a distance from a present that only the chain knows."""


def in_seconds(moment: Moment, now: Callable[[], int]) -> int:
    return now() + int(moment.total_seconds()) if isinstance(moment, timedelta) else moment


def parse_moment(text: str) -> Moment:
    """`3d` from now, `2h ago`, `now`, or a date. A day without a time means its last second."""
    spelled = text.strip().lower()
    if spelled == "now":
        return timedelta()
    if spelled.endswith("ago") or spelled.startswith("-"):
        return timedelta(seconds=-parse_duration(spelled.removesuffix("ago").removeprefix("-")))
    try:
        return parse_date(text, end_of_day=True)
    except Refusal:
        if not re.fullmatch(r"\+?[0-9a-z. ]*[a-z]", spelled):
            raise Refusal(
                "bad_date", f"{text!r} is not a time; write it like 3d, 12h, 2027-01-31 or 2027-01-31T14:00Z"
            ) from None
    return timedelta(seconds=parse_duration(text))


def parse_share(text: str) -> float:
    """A number from 0 to 1, from `0.9`, `0,9` or `90%`."""
    spelled = text.strip().replace(",", ".")
    try:
        share = float(spelled[:-1]) / 100 if spelled.endswith("%") else float(spelled)
    except ValueError:
        share = -1
    if not 0 <= share <= 1:
        raise Refusal("bad_share", f"{text!r} is not between 0 and 1; write it like 0.9 or 90%")
    return share


def show_amount(cents: int) -> str:
    """With the currency of the chain that the running command talks to, if its admins have named one."""
    context = click.get_current_context(silent=True)
    currency = context.meta[CURRENCY]() if context and CURRENCY in context.meta else None
    return f"{show_number(cents)} {currency}" if currency else show_number(cents)


def show_number(cents: int) -> str:
    units, rest = divmod(abs(cents), 100)
    return f"{'-' if cents < 0 else ''}{units:,}.{rest:02}"


def show_band(band: int, edges: Sequence[int]) -> str:
    """The prices in a band."""
    if band == len(edges):
        return f"from {show_amount(edges[-1])}" if edges else "any price"
    return f"{show_number(edges[band - 1] if band else 1)} to {show_amount(edges[band] - 1)}"


def show_time(seconds: int) -> str:
    if not 0 <= seconds <= LAST_TIME:
        return f"Unix time {seconds}"
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def show_duration(seconds: int) -> str:
    """The two largest units, such as `3d 4h`."""
    parts: list[str] = []
    rest = abs(seconds)
    for unit, size in (("d", DAY), ("h", 3600), ("m", 60), ("s", 1)):
        count, rest = divmod(rest, size)
        if count or parts:
            parts.append(f"{count}{unit}" if count else "")
    return " ".join(parts[:2]).strip() or "0s"


def _typed_amount(text: str) -> int:
    cents = parse_amount(text)
    if cents and _WHOLE.fullmatch(text.strip()):
        note(f"Note: {cents} is read as cents: {show_amount(cents)}. For whole units, write {cents}.00.")
    return cents


class _Parsed(click.ParamType):  # type: ignore[type-arg]  # generic only since click 8.4
    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except Refusal as refusal:
            self.fail(refusal.detail, param, ctx)


AMOUNT = _Parsed("amount", _typed_amount)
DURATION = _Parsed("duration", parse_duration)
DATE = _Parsed("date", parse_date)
LAST_MOMENT = _Parsed("date", lambda text: parse_date(text, end_of_day=True))
SHARE = _Parsed("share", parse_share)
MOMENT = _Parsed("when", parse_moment)
