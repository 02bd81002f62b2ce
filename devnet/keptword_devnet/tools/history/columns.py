"""Finds the header row and the column of each field."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from keptword.errors import Refusal
from keptword_devnet.tools.history.layouts import LAYOUTS, PLAIN, Layout
from keptword_devnet.tools.history.model import (
    DAY,
    MAX_COLUMNS,
    MAX_DUE_IN_DAYS,
    MAX_TITLE_ROWS,
    ReadOptions,
    Row,
)
from keptword_devnet.tools.history.problems import quoted

NAME_FIELDS = ("order_id", "seller", "buyer", "category")
TIME_FIELDS = ("ordered_at", "ship_by", "shipped_at", "promised_at", "delivered_at")
ORDER_FIELDS = (*NAME_FIELDS, "price", *TIME_FIELDS)
LINE_FIELDS = ("quantity", "status", "order_status", "cancelled_at", "paid", "item")
"""Read only where a layout or `--column` names them: a plain file's `status` may mean anything."""
FIELDS = (*ORDER_FIELDS, *LINE_FIELDS)

REQUIRED = ("seller", "price", "ordered_at")
DISPATCH = ("ship_by", "shipped_at")
ARRIVAL = ("promised_at", "delivered_at")
_UNIT = re.compile(r"(?i)[(\[]\s*(?:[a-z]{3}|[a-z]{0,2}[$€£¥₹])\s*[)\]]\s*$")


@dataclass(frozen=True)
class Header:
    """A row that may be the header. `places` gives every column whose title names a field."""

    row: int
    titles: list[str]
    places: dict[str, list[int]]
    layout: Layout
    is_complete: bool


def check_options(options: ReadOptions) -> None:
    for flag, given, fields in (
        ("--column", options.columns, FIELDS),
        ("--value", options.values, ORDER_FIELDS),
    ):
        for name in given:
            if name not in fields:
                raise Refusal("bad_option", f"{flag}: {quoted(name)} is not one of {', '.join(fields)}")
    if options.due_in is not None and not 0 <= options.due_in <= MAX_DUE_IN_DAYS * DAY:
        raise Refusal("bad_option", f"--due-in must be between 0d and {MAX_DUE_IN_DAYS}d")


def find_header(rows: Iterator[Row], options: ReadOptions) -> Header | None:
    """The first row that names the required fields, leaving `rows` just past it; else the nearest miss."""
    best = None
    for number, cells in rows:
        if number > MAX_TITLE_ROWS:
            break
        titles = [cell.strip() for cell in cells[:MAX_COLUMNS]]
        if not any(titles):
            continue
        header = _header(number, titles, options)
        if header.is_complete:
            return header
        best = header if best is None else max(best, header, key=likeness)
    return best


def likeness(header: Header) -> tuple[bool, int, int]:
    return header.is_complete, len(header.places), sum(map(bool, header.titles))


def bare_letters(text: str) -> str:
    """`text` without case, accents, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


def _header(number: int, titles: list[str], options: ReadOptions) -> Header:
    by_key: dict[str, list[int]] = {}
    for place, title in enumerate(titles):
        for key in {bare_letters(title[:200]), bare_letters(_UNIT.sub("", title[:200]))} - {""}:
            by_key.setdefault(key, []).append(place)

    def find(*wanted: str) -> list[int]:
        return next((by_key[key] for key in map(bare_letters, wanted) if key in by_key), [])

    layout = next((layout for layout in LAYOUTS if all(map(find, layout.signs))), PLAIN)
    places = {}
    for name in FIELDS:
        usual = layout.headers.get(name)
        if name in options.columns:
            wanted = options.columns[name]
            found = [place for place, title in enumerate(titles) if wanted and title == wanted] or find(
                wanted
            )
        else:
            found = find(name) if name in ORDER_FIELDS and usual != () else []
            if not found and usual:
                found = find(*usual)
        if found:
            places[name] = found
    # The layout's quantity goes with its price of one unit. Any other price may be a total already.
    if "quantity" not in options.columns and places.get("price") != find(*layout.headers.get("price", ())):
        places.pop("quantity", None)
    named = bool(places) and all(name in places or name in options.values for name in REQUIRED)
    return Header(number, titles, places, layout, named or layout is not PLAIN)
