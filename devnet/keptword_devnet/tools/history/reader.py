"""Reads a whole history, or refuses it with everything that is wrong."""

import re
import unicodedata
from collections import Counter
from pathlib import Path

from keptword.errors import Refusal
from keptword_devnet.tools.history.columns import NAME_FIELDS, TIME_FIELDS, bare_letters, check_mapping
from keptword_devnet.tools.history.model import DEFAULT_CATEGORY, History, OrderRow, ReadOptions
from keptword_devnet.tools.history.prices import read_prices
from keptword_devnet.tools.history.problems import Problems, Unreadable, counted, quoted
from keptword_devnet.tools.history.table import Column, read_table
from keptword_devnet.tools.history.times import is_blank, read_times

_INVISIBLE = re.compile("[\xad\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069\ufeff]")
_AS_FOUND = ReadOptions()


def read_history(path: Path | str, options: ReadOptions = _AS_FOUND) -> History:
    """Read CSV, plain or gzipped, or an .xlsx workbook. Raises Refusal rather than guess or drop a row."""
    check_mapping(options.columns)
    try:
        return _read(Path(path), options)
    except Refusal as refusal:
        raise Refusal(refusal.code, f"{path}: {refusal.detail}") from None


def _read(path: Path, options: ReadOptions) -> History:
    notes: list[str] = []
    problems = Problems()
    table = read_table(path, options, notes, problems)
    rows = table["seller"].rows
    names = {name: _names(table[name]) if name in table else [""] * len(rows) for name in NAME_FIELDS}
    prices = read_prices(table["price"], options.decimal, notes, problems)
    times = read_times({name: table[name] for name in TIME_FIELDS if name in table}, options, notes, problems)
    _check_blanks(table, names["seller"], problems)
    problems.refuse_if_any()
    if not rows:
        raise Refusal("empty_history", "it has a header but no orders")

    categories = [_category(text) for text in names["category"]]
    if blank := names["category"].count(""):
        notes.append(f"No category in {counted(blank, 'row')}: filed under {DEFAULT_CATEGORY!r}.")
    columns = [rows, names["order_id"], names["seller"], names["buyer"], categories, prices]
    all_times = [times.get(name, [None] * len(rows)) for name in TIME_FIELDS]
    orders = sorted((OrderRow(*cells) for cells in zip(*columns, *all_times, strict=True)), key=_content)
    _note_lookalikes(orders, notes)
    return History(tuple(orders), tuple(notes))


def _names(column: Column) -> list[str]:
    """Names that look the same are the same, however their accents and spaces are encoded."""
    return [
        " ".join((text if text.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", text))).split())
        for text in column.cells
    ]


def _category(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower().strip() or DEFAULT_CATEGORY


def _check_blanks(table: dict[str, Column], sellers: list[str], problems: Problems) -> None:
    ordered = table["ordered_at"]
    dispatch, arrival = table.get("ship_by"), table.get("promised_at")
    for index, row in enumerate(ordered.rows):
        if not sellers[index]:
            problems.add(row, table["seller"].header, "", Unreadable("is blank; every order needs a seller"))
        if is_blank(ordered.cells[index]):
            problems.add(row, ordered.header, "", Unreadable("is blank; every order needs its date"))
        if dispatch and not is_blank(dispatch.cells[index]):
            continue
        if not arrival or "delivered_at" not in table or is_blank(arrival.cells[index]):
            header = (dispatch or table["promised_at"]).header
            problems.add(row, header, "", Unreadable("is blank; every order needs a deadline"))


def _content(order: OrderRow) -> tuple[int | str, ...]:
    times = (order.ship_by or 0, order.shipped_at or 0, order.promised_at or 0, order.delivered_at or 0)
    return order.ordered_at, order.order_id, order.seller, order.buyer, order.category, order.price, *times


def _note_lookalikes(orders: list[OrderRow], notes: list[str]) -> None:
    identities = Counter((order.order_id, order.seller) for order in orders if order.order_id)
    if repeats := identities.total() - len(identities):
        notes.append(
            f"The same order_id and seller come again in {counted(repeats, 'row')}: each row counts."
        )
    for what, names in (
        ("Sellers", {order.seller for order in orders}),
        ("Categories", {order.category for order in orders}),
    ):
        spellings: dict[str, str] = {}
        for name in sorted(names):
            first = spellings.setdefault(bare_letters(name) or name, name)
            if first != name:
                notes.append(
                    f"{what} with similar names were kept apart: {quoted(first)} and {quoted(name)}."
                )
                break
