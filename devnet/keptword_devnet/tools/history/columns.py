"""Finds the header row and the column of each field."""

import difflib
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from keptword.errors import Refusal
from keptword_devnet.tools.history.model import MAX_COLUMNS, MAX_TITLE_ROWS, Row
from keptword_devnet.tools.history.problems import quoted

NAME_FIELDS = ("order_id", "seller", "buyer", "category")
TIME_FIELDS = ("ordered_at", "ship_by", "shipped_at", "promised_at", "delivered_at")
FIELDS = (*NAME_FIELDS, "price", *TIME_FIELDS)

_REQUIRED = ("seller", "price", "ordered_at")
_DISPATCH = ("ship_by", "shipped_at")
_ARRIVAL = ("promised_at", "delivered_at")
_UNIT = re.compile(r"(?i)[(\[]\s*(?:[a-z]{3}|[a-z]{0,2}[$€£¥₹])\s*[)\]]\s*$")


@dataclass(frozen=True)
class Header:
    """A row that may be the header. `places` gives every column whose title names a field."""

    row: int
    titles: list[str]
    places: dict[str, list[int]]


def check_mapping(mapping: Mapping[str, str]) -> None:
    for name in mapping:
        if name not in FIELDS:
            raise Refusal("bad_option", f"--column: {quoted(name)} is not one of {', '.join(FIELDS)}")


def find_header(rows: Iterator[Row], mapping: Mapping[str, str]) -> Header | None:
    """The first row that names the required fields, leaving `rows` just past it; else the nearest miss."""
    best = None
    for number, cells in rows:
        if number > MAX_TITLE_ROWS:
            break
        titles = [cell.strip() for cell in cells[:MAX_COLUMNS]]
        if not any(titles):
            continue
        header = Header(number, titles, _places(titles, mapping))
        if is_complete(header):
            return header
        best = header if best is None else max(best, header, key=likeness)
    return best


def is_complete(header: Header) -> bool:
    return all(name in header.places for name in _REQUIRED)


def likeness(header: Header) -> tuple[bool, int, int]:
    return is_complete(header), len(header.places), sum(map(bool, header.titles))


def choose_columns(header: Header, mapping: Mapping[str, str], notes: list[str]) -> dict[str, int]:
    """The column of each field that will be read."""
    places = header.places
    missing = [name for name in FIELDS if name not in places and (name in _REQUIRED or mapping.get(name))]
    pairs = [pair for pair in (_DISPATCH, _ARRIVAL) if all(name in places for name in pair)]
    if not pairs:
        wanted = _DISPATCH if "ship_by" in places and "promised_at" not in places else _ARRIVAL
        missing += [name for name in wanted if name not in places and name not in missing]
    if missing:
        raise _missing(header, missing, mapping)
    for name, found in places.items():
        if len(found) > 1:
            raise Refusal(
                "ambiguous_history",
                f"row {header.row}: columns {found[0] + 1} and {found[1] + 1} both name {name}; "
                f"rename one, or choose by its exact header with --column {name}=HEADER",
            )
    columns = {name: found[0] for name, found in places.items()}
    for pair in (_DISPATCH, _ARRIVAL):
        for present, absent in (pair, pair[::-1]):
            if present in places and absent not in places and absent not in mapping:
                notes.append(
                    f"There is a {present} column but no {absent}; --column {absent}=HEADER names it."
                )
    if _DISPATCH not in pairs:
        return {name: place for name, place in columns.items() if name not in _DISPATCH}
    return columns


def bare_letters(text: str) -> str:
    """`text` without case, accents, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


def _places(titles: list[str], mapping: Mapping[str, str]) -> dict[str, list[int]]:
    keys = [bare_letters(title[:200]) for title in titles]
    bare_keys = [bare_letters(_UNIT.sub("", title[:200])) for title in titles]
    places = {}
    for name in FIELDS:
        wanted = mapping.get(name, name)
        if not wanted:
            continue
        exact = [place for place, title in enumerate(titles) if title == wanted]
        key = bare_letters(wanted)
        alike = [place for place in range(len(titles)) if key and key in (keys[place], bare_keys[place])]
        if found := (name in mapping and exact) or alike:
            places[name] = found
    return places


def _missing(header: Header, missing: list[str], mapping: Mapping[str, str]) -> Refusal:
    taken = {place for found in header.places.values() for place in found}
    spare = {
        bare_letters(title[:200]): title for place, title in enumerate(header.titles) if place not in taken
    }
    first = missing[0]
    near = difflib.get_close_matches(bare_letters(mapping.get(first) or first), spare, n=1)
    example = quoted(f"{first}={spare[near[0]]}") if near else f"{first}=HEADER"
    names = ", ".join(f"{name} ({quoted(mapping[name])})" if mapping.get(name) else name for name in missing)
    titles = ", ".join(quoted(title) for title in header.titles[:30] if title)
    return Refusal(
        "missing_column",
        f"no column for {names}. Row {header.row} has {titles}. Name each with --column, as in "
        f"--column {example}",
    )
