"""The spellings of one date or time. What a spelling leaves open is settled in `times`."""

import re
import unicodedata
from datetime import date, datetime, timedelta
from typing import NamedTuple

from keptword_devnet.tools.history.model import DAY
from keptword_devnet.tools.history.problems import Unreadable

FIRST_YEAR, LAST_YEAR = 1971, 2199


class Stamp(NamedTuple):
    wall_seconds: int
    """The time on the writer's clock, counted as if that were UTC."""
    offset_seconds: int | None
    has_time: bool


Readings = dict[str, Stamp]
"""What a date like 01/02/2024 means under each order of day, month and year in which it exists."""

_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001
_SECOND = timedelta(seconds=1)
_SPREADSHEET_DAYS_BEFORE_1970 = 25_569
_ISO = re.compile(r"20\d\d-\d\d-\d\d[ T]\d\d:\d\d:\d\d")
_NUMBER = re.compile(r"\d{5}(?:[.,]\d+)?|\d{9,10}(?:\.\d+)?|\d{12,13}|\d[.,]\d+e\+?\d\d?", re.ASCII)
_COMPACT = re.compile(r"((?:19|20|21)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d)(\d\d)(\d\d)?(z|[+-][\d:]+)?)?")
_CLOCK = re.compile(
    r"(?:(?<=\d)t|(?<![\d:.+-]))(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r"|(?= ?[ap]\.? ?m\b))(?: ?(?P<half>[ap])\.? ?m\b\.?)?"
    r"(?: ?(?P<zone>(?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?|(?:z|utc?|[a-z]{2,3}t)\b))?"
    r"(?: \([a-z ]+\)| utc|\[\S+\])?"
)
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(\d\d?)(?::?([0-5]\d))?")
# Only abbreviations with one common meaning: CST, IST and BST each have several.
_ZONE_HOURS = {
    "z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3,
    "brt": -3, "brst": -2, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9,
}  # fmt: skip
# English, Portuguese, Spanish, German and French, without accents.
_MONTH_NAMES = (
    "january janeiro enero januar janvier",
    "february fevereiro febrero februar fevrier",
    "march marco marzo marz mrz mars",
    "april abril avril",
    "may maio mayo mai",
    "june junho junio juni juin",
    "july julho julio juli juillet",
    "august agosto aout",
    "september setembro septiembre septembre",
    "october outubro octubre oktober octobre",
    "november novembro noviembre novembre",
    "december dezembro diciembre dezember decembre",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"
}
_FILLER = re.compile(
    r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|st|nd|rd|th|of|at|de|as|um|uhr|[年月日]"
)
_NOT_A_DATE = "is not a date; write it like 2024-03-31 14:30:00"
_LOST = re.compile(r"#{3,}|\d\d:\d\d\.\d")


def parse_stamp(text: str) -> Stamp | Readings:
    if _ISO.fullmatch(text):
        try:
            return Stamp((datetime.fromisoformat(text) - _EPOCH) // _SECOND, None, True)
        except ValueError:
            pass  # The general path reads 24:00:00, and words the error.
    text = _simplified(text)
    if _LOST.fullmatch(text):
        raise Unreadable("is what a spreadsheet showed in place of the date; export the file again")
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups("")
        text = f"{year}-{month}-{day}" + (f" {hour}:{minute}:{second or '00'}{zone}" if hour else "")
    elif _NUMBER.fullmatch(text):
        return _from_number(float(text.replace(",", ".")))
    seconds, offset = 0, None
    if clock := _CLOCK.search(text):
        seconds, offset = _time_of_day(clock), parse_offset(clock["zone"]) if clock["zone"] else None
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    days = _days(text)
    if isinstance(days, int):
        return Stamp(days * DAY + seconds, offset, clock is not None)
    return {order: Stamp(day * DAY + seconds, offset, clock is not None) for order, day in days.items()}


def parse_offset(zone: str) -> int:
    if zone in _ZONE_HOURS:
        return _ZONE_HOURS[zone] * 3600
    match = _OFFSET.fullmatch(zone)
    if match is None or int(match[2]) > 14:
        raise Unreadable(
            "has an unclear time zone; write an offset like -03:00, or drop it and use --timezone"
        )
    return (int(match[2]) * 3600 + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1)


def _simplified(text: str) -> str:
    if not text.isascii():
        decomposed = unicodedata.normalize("NFKD", re.sub("[\u2010-\u2013\u2212]", "-", text))
        text = "".join(each for each in decomposed if unicodedata.category(each) not in ("Mn", "Cf"))
    return " ".join(text.lower().lstrip("'").split())


def _from_number(number: float) -> Stamp:
    """A spreadsheet's count of days, Unix seconds or Unix milliseconds: their ranges do not overlap."""
    if number < 100_000:
        seconds = round((number - _SPREADSHEET_DAYS_BEFORE_1970) * DAY)
        stamp = Stamp(seconds, None, not number.is_integer())
    else:
        stamp = Stamp(int(number if number < 1e11 else number // 1000), 0, True)
    if not 365 * DAY <= stamp.wall_seconds < (date(LAST_YEAR + 1, 1, 1) - _EPOCH.date()).days * DAY:
        raise Unreadable(_NOT_A_DATE)
    return stamp


def _time_of_day(clock: re.Match[str]) -> int:
    hour, minute, second = int(clock["hour"]), int(clock["minute"] or 0), int(clock["second"] or 0)
    if clock["half"] and hour <= 12:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    seconds = hour * 3600 + minute * 60 + second
    if minute > 59 or second > 59 or seconds > DAY or (clock["half"] == "a" and hour > 12):
        raise Unreadable("has a time of day that does not exist")
    # 24:00 is the end of the day. As the next midnight, it could be taken to name the whole next day.
    return min(seconds, DAY - 1)


def _days(text: str) -> int | dict[str, int]:
    """Days since 1970: one number, or one for each order of the parts that makes a date."""
    if re.search(r"[^\w ,./'-]", text):
        raise Unreadable(_NOT_A_DATE)
    numbers = re.findall(r"[0-9]+", text)
    words = [word for word in re.findall(r"[^\W0-9]+", text) if not _FILLER.fullmatch(word)]
    if len(numbers) == 2 and len(words) == 1 and words[0] in _MONTHS:
        day, year = numbers if len(numbers[0]) < 4 else reversed(numbers)
        spellings = {"": (year, str(_MONTHS[words[0]]), day)}
    elif len(numbers) != 3 or words:
        raise Unreadable(_NOT_A_DATE)
    elif len(numbers[0]) == 4:
        spellings = {"": (numbers[0], numbers[1], numbers[2])}
    else:
        first, second, third = numbers
        spellings = {"dmy": (third, second, first), "mdy": (third, first, second)}
        if len(third) <= 2:
            spellings["ymd"] = (first, second, third)
    days = {order: count for order, parts in spellings.items() if (count := _day(*parts)) is not None}
    if not days:
        raise Unreadable(f"is not a date that exists between {FIRST_YEAR} and {LAST_YEAR}")
    return days.get("", days)


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full_year = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 70 else 1900)
    try:
        days = (date(full_year, int(month), int(day)) - _EPOCH.date()).days
    except ValueError:
        return None
    return days if FIRST_YEAR <= full_year <= LAST_YEAR else None
