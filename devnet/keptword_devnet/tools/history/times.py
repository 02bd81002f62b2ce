"""Turns the time columns into Unix seconds. The file as a whole settles what one cell leaves open."""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from keptword.errors import Refusal
from keptword_devnet.tools.history.mangled import note_mangled
from keptword_devnet.tools.history.model import DAY, Column, ReadOptions
from keptword_devnet.tools.history.problems import Ambiguous, Problems, Unreadable, quoted, row_list
from keptword_devnet.tools.history.stamps import Readings, Stamp, parse_offset, parse_stamp

_DEADLINES = ("ship_by", "promised_at")
_EVENTS = ("shipped_at", "delivered_at")
# Words such as "unknown" or "yes" are not here: the event may have happened, and the row is not a failure.
_NEVER = re.compile(
    r"(?i)(?:not[ _-]?(?:yet )?|un|never )(?:shipped|delivered|fulfilled|dispatched|sent|received)(?: yet)?"
    r"|not yet|never|pending|open|processing|in[ _-]transit|awaiting \w+|cancell?ed|lost"
)
_BLANKS = frozenset(
    (
        "",
        "-",
        "--",
        "–",
        "—",
        "null",
        "(null)",
        "none",
        "nil",
        "na",
        "n/a",
        "#n/a",
        "<na>",
        "nan",
        "nat",
        "\\n",
    )
) | {"0000-00-00", "0000-00-00 00:00:00"}
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_Stamps = dict[str, Stamp | Unreadable]


def is_blank(text: str) -> bool:
    return text.lower() in _BLANKS


def read_times(
    columns: dict[str, Column],
    options: ReadOptions,
    usual_order: str | None,
    notes: list[str],
    problems: Problems,
) -> dict[str, list[int | None]]:
    """Each cell in Unix seconds, or None if it is blank or was reported to `problems`.

    With `--due-in`, the result also has `due_at`. `usual_order` is the order of dates in the file's layout.
    """
    stamps = _parse_all(columns, options.date_order, usual_order, notes)
    zone = _named_zone(options.timezone) if options.timezone else _implied_zone(stamps, notes)
    times = {}
    for name, column in columns.items():
        found = _column_stamps(name, column, stamps, notes, problems)
        note_mangled(column, stamps, notes)
        if name in _DEADLINES:
            times[name] = _deadlines(name, found, zone, options.midnight, notes)
        else:
            times[name] = [stamp and _instant(stamp, zone) for stamp in found]
        if name == "ordered_at" and options.due_in is not None:
            due = [it and it._replace(wall_seconds=it.wall_seconds + options.due_in) for it in found]
            times["due_at"] = _deadlines("The deadline of --due-in", due, zone, options.midnight, notes)
    return times


def _column_stamps(
    name: str, column: Column, stamps: _Stamps, notes: list[str], problems: Problems
) -> list[Stamp | None]:
    found: list[Stamp | None] = []
    never = {}
    for row, text in zip(column.rows, column.cells, strict=True):
        stamp = stamps.get(text)
        if isinstance(stamp, Unreadable):
            if name == "cancelled_at":
                pass  # It may hold a mere word, such as "yes".
            elif name in _EVENTS and _NEVER.fullmatch(text):
                never[row] = text
            elif name in _EVENTS and not re.search(r"[\d#]", text):
                hint = ", or leave it blank if it never happened"
                problems.add(row, column.header, text, Unreadable(f"{stamp}{hint}"))
            else:
                problems.add(row, column.header, text, stamp)
            stamp = None
        found.append(stamp)
    if never:
        notes.append(
            f"Took words such as {quoted(never[min(never)])} for a blank in column {quoted(column.header)}, "
            f"in {row_list(never)}."
        )
    return found


def _parse_all(
    columns: dict[str, Column], date_order: str | None, usual_order: str | None, notes: list[str]
) -> _Stamps:
    stamps: _Stamps = {}
    undecided: dict[str, Readings] = {}
    for text in dict.fromkeys(text for column in columns.values() for text in column.cells):
        if is_blank(text):
            continue
        try:
            parsed = parse_stamp(text)
        except Unreadable as error:
            stamps[text] = error
            continue
        if isinstance(parsed, Stamp):
            stamps[text] = parsed
        else:
            undecided[text] = parsed
    settled = dict(_settle_order(undecided, date_order))
    if usual_order and any(isinstance(stamp, Ambiguous) for stamp in settled.values()):
        settled = dict(_settle_order(undecided, usual_order))
        notes.append(
            f"Dates were read {_ORDER_NAMES[usual_order]}, as this shop writes them; see --date-order."
        )
    stamps.update(settled)
    return stamps


def _settle_order(
    undecided: dict[str, Readings], chosen: str | None
) -> Iterator[tuple[str, Stamp | Unreadable]]:
    """One order holds for the whole file: the chosen one, else the one under which most dates exist."""
    votes = Counter(
        order
        for text, readings in undecided.items()
        for order in readings
        # 25/10/16 would otherwise never be settled, and hardly anyone puts a short year first without dashes.
        if order != "ymd" or text[2:3] == "-" or len(readings) == 1
    )
    orders = [chosen] if chosen else [order for order in votes if votes[order] == max(votes.values())]
    proven = {next(iter(readings)) for readings in undecided.values() if len(readings) == 1}
    if not chosen and len(proven) > 1 and len(orders) > 1:
        orders = orders[:1]
    for text, readings in undecided.items():
        meanings = {readings[order] for order in orders if order in readings}
        if len(meanings) == 1:
            yield text, meanings.pop()
        elif meanings:
            ways = " or ".join(_ORDER_NAMES[order] for order in orders)
            remedies = " or ".join(f"--date-order {order}" for order in orders)
            yield text, Ambiguous(f"may be written {ways}; say which with {remedies}")
        else:
            source = "--date-order says" if chosen else "other dates in the file are; see --date-order"
            yield text, Unreadable(f"is not a date when read {_ORDER_NAMES[orders[0]]}, as {source}")


def _named_zone(name: str) -> tzinfo:
    try:
        return timezone(timedelta(seconds=parse_offset(name.lower())))
    except Unreadable:
        pass
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise Refusal(
            "bad_option", f"--timezone {quoted(name)} is unknown; write it like America/Sao_Paulo or -03:00"
        ) from None


def _implied_zone(stamps: _Stamps, notes: list[str]) -> tzinfo:
    """The zone of the cells that name none. If others cast doubt on UTC, those cells are marked ambiguous."""
    offsets = {stamp.offset_seconds for stamp in stamps.values() if isinstance(stamp, Stamp)}
    if None not in offsets or offsets <= {None, 0}:
        return UTC
    bare = {text: it for text, it in stamps.items() if isinstance(it, Stamp) and it.offset_seconds is None}
    named = [offset for offset in offsets if offset is not None]
    if len(named) == 1 and not any(stamp.has_time for stamp in bare.values()):
        zone = timezone(timedelta(seconds=named[0]))
        notes.append(f"Dates without a time were read in {zone}, like the file's times; see --timezone.")
        return zone
    error = Ambiguous("names no time zone although other cells do; name it with --timezone")
    stamps.update(dict.fromkeys(bare, error))
    return UTC


def _instant(stamp: Stamp, zone: tzinfo, later_seconds: int = 0) -> int:
    wall_seconds = stamp.wall_seconds + later_seconds
    if stamp.offset_seconds is not None or zone is UTC:
        return wall_seconds - (stamp.offset_seconds or 0)
    return int(datetime.fromtimestamp(wall_seconds, UTC).replace(tzinfo=zone).timestamp())


def _at_midnight(stamp: Stamp, zone: tzinfo) -> Stamp | None:
    """`stamp`, if it is midnight as written or in the file's zone, on the clock that shows midnight."""
    if stamp.wall_seconds % DAY == 0:
        return stamp
    if stamp.offset_seconds is None:
        return None
    local = datetime.fromtimestamp(_instant(stamp, zone), zone)
    wall_seconds = int(local.replace(tzinfo=UTC).timestamp())
    return Stamp(wall_seconds, None, True) if wall_seconds % DAY == 0 else None


def _deadlines(
    name: str, stamps: list[Stamp | None], zone: tzinfo, midnight: str | None, notes: list[str]
) -> list[int | None]:
    """A deadline that names a day runs to that day's last second."""
    given = [stamp for stamp in stamps if stamp]
    days = {stamp: day for stamp in set(given) if (day := _at_midnight(stamp, zone))}
    mostly_days = 2 * sum(stamp in days for stamp in given) > len(given)
    if midnight == "instant" or not (midnight or mostly_days):
        days = {stamp: day for stamp, day in days.items() if not stamp.has_time}
    if days:
        notes.append(f"{name} names a day where it has no time of day, so any hour of that day is on time.")
    ends = {stamp: _instant(day, zone, DAY) - 1 for stamp, day in days.items()}
    return [stamp and (ends.get(stamp) or _instant(stamp, zone)) for stamp in stamps]
