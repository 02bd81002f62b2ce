"""Reads a whole history, or refuses it with everything that is wrong.

Every command that takes a history comes through here, so all of them read it alike and give the same notes.
No row is left out, and nothing is assumed, without a note that says so.
"""

import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import cast

from keptword.errors import Refusal
from keptword.protocol.names import MAX_AMOUNT
from keptword_devnet.tools.history.columns import NAME_FIELDS, TIME_FIELDS, bare_letters, check_options
from keptword_devnet.tools.history.layouts import PLAIN
from keptword_devnet.tools.history.lines import (
    Line,
    apply_status,
    by_order,
    dated_once,
    fill_blanks,
    looks_spread,
    merge,
    shows_payment,
)
from keptword_devnet.tools.history.model import DEFAULT_CATEGORY, Column, History, OrderRow, ReadOptions
from keptword_devnet.tools.history.prices import read_prices, times_quantities
from keptword_devnet.tools.history.problems import Problems, Unreadable, counted, row_list
from keptword_devnet.tools.history.review import blank_failures, review
from keptword_devnet.tools.history.table import Table, read_table
from keptword_devnet.tools.history.times import is_blank, read_times

_INVISIBLE = re.compile("[\xad\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069\ufeff]")
_AS_FOUND = ReadOptions()


def read_history(path: Path | str, options: ReadOptions = _AS_FOUND) -> History:
    """Read CSV, plain or gzipped, or an .xlsx workbook. Raises Refusal rather than guess."""
    check_options(options)
    try:
        return _read(Path(path), options)
    except Refusal as refusal:
        raise Refusal(refusal.code, f"{path}: {refusal.detail}") from None


def _read(path: Path, options: ReadOptions) -> History:
    notes: list[str] = []
    problems = Problems()
    table = read_table(path, options, notes, problems)
    groups = _group(_lines(table, options, notes, problems), table, options, notes)
    for group in groups:
        fill_blanks(group)
    if options.due_in is not None:
        _set_deadlines(groups, table, notes)
    reasons: list[str] = []
    groups, unjudged = _leave_out_unjudged(groups, table, problems, reasons)
    notes += reasons
    for group in groups:
        # A cell that could not be read looks blank by now, and so do the cells that would be filled from it.
        if not problems.touch(group):
            _check(group, table, problems)
    sound = [group for group in groups if not problems.touch(group)]
    problems.settle(options.skip_bad_rows, bool(sound), notes)
    if not sound:
        raise Refusal("empty_history", " ".join(["it has a header but no orders.", *reasons]).rstrip("."))
    # The rest of an order goes with its bad line, which may have held the dates of them all.
    skipped = problems.rows | {line.row for group in groups if problems.touch(group) for line in group}
    if others := skipped - problems.rows:
        notes.append(f"Also left out the other lines of those orders: {row_list(others)}.")

    lines = [it for group in sound for it in (merge(group, table.repeats_total) if group[1:] else group)]
    if blank := sum(not line.category for line in lines):
        notes.append(f"No category in {counted(blank, 'row')}: filed under {DEFAULT_CATEGORY!r}.")
    orders = sorted(map(_order, lines), key=_content)
    notes += review(orders)
    return History(
        tuple(orders), tuple(notes), len(blank_failures(orders)), tuple(sorted(skipped | unjudged))
    )


def _lines(table: Table, options: ReadOptions, notes: list[str], problems: Problems) -> list[Line]:
    columns, count = table.columns, len(table.rows)
    names = [_names(columns[name]) if name in columns else [""] * count for name in NAME_FIELDS]
    prices = read_prices(columns["price"], options.decimal, notes, problems)
    if "quantity" in columns:
        prices = times_quantities(prices, columns["quantity"], problems)
    dated = {name: columns[name] for name in (*TIME_FIELDS, "cancelled_at") if name in columns}
    times = read_times(dated, options, table.layout.date_order, notes, problems)

    def each(name: str, read: Callable[[str], object], default: object) -> list[object]:
        return list(map(read, columns[name].cells)) if name in columns else [default] * count

    values = [
        table.rows,
        *names,
        prices,
        *(times.get(name, [None] * count) for name in (*TIME_FIELDS, "due_at", "cancelled_at")),
        each("status", lambda text: bare_letters(text.removeprefix("wc-")), ""),
        each("order_status", bare_letters, ""),
        each("cancelled_at", lambda text: not is_blank(text), False),
        each("paid", lambda text: not is_blank(text) and shows_payment(bare_letters(text)), True),
        each("item", is_blank, False),
    ]
    return [Line(*cells) for cells in zip(*values, strict=True)]


def _group(lines: list[Line], table: Table, options: ReadOptions, notes: list[str]) -> list[list[Line]]:
    """The lines that are read together: those of one order if the file spreads orders, else each alone."""
    if "order_id" not in table.columns and options.lines == "merge":
        raise Refusal("bad_option", "--lines merge needs the orders' ids; add --column order_id=HEADER")
    if "order_id" in table.columns and options.lines != "separate":
        orders = by_order(lines)
        if options.lines == "merge" or table.layout.name or looks_spread(orders):
            if spread := [order for order in orders if len(order) > 1]:
                notes.append(
                    f"Merged the lines of {counted(len(spread), 'order')} (first: row {spread[0][0].row}) "
                    "into one order for each seller, and filled their blank cells from the order's other "
                    "lines; --lines separate reads each row by itself."
                )
            if unpriced := [line.row for order in spread for line in order if line.price is None]:
                notes.append(
                    f"No price in {row_list(unpriced)}: only the order's other lines give its price."
                )
            return orders
        if doubtful := dated_once(orders, "shipped_at" if "shipped_at" in table.columns else "delivered_at"):
            notes.append(
                f"In {counted(len(doubtful), 'order')} (first: row {doubtful[0][0].row}) only one seller's "
                "row says when it was performed. If that date is the whole order's, use --lines merge."
            )
    return [[line] for line in lines]


def _set_deadlines(groups: list[list[Line]], table: Table, notes: list[str]) -> None:
    name = "ship_by" if "shipped_at" in table.columns else "promised_at"
    lines = [line for group in groups for line in group]
    if name in table.columns:
        lines = [line for line in lines if not _has_deadline(line, table)]
        notes.append(
            f"--due-in set the deadline of {counted(len(lines), 'row')} without one. "
            f"With --column {name}= it replaces the file's own deadlines."
        )
    else:
        notes.append(f"--due-in set {name}, counted from ordered_at.")
    for line in lines:
        setattr(line, name, line.due_at)


def _leave_out_unjudged(
    groups: list[list[Line]], table: Table, problems: Problems, notes: list[str]
) -> tuple[list[list[Line]], set[int]]:
    """Without the lines that, as the file itself says, show neither a seller's success nor its failure."""
    if table.layout is PLAIN and not table.columns.keys() & {"status", "cancelled_at", "paid"}:
        return groups, set()
    left_out: dict[str, list[int]] = {}
    for line in (line for group in groups if not problems.touch(group) for line in group):
        apply_status(line, table.layout.void_statuses)
        if reason := _why_unjudged(line, table):
            left_out.setdefault(reason, []).append(line.row)
    notes += [f"Left out {row_list(rows)}: {reason}." for reason, rows in left_out.items()]
    gone = {row for rows in left_out.values() for row in rows}
    return [kept for group in groups if (kept := [line for line in group if line.row not in gone])], gone


def _why_unjudged(line: Line, table: Table) -> str | None:
    counting = "With --column status= --column cancelled_at= --column paid= they count as failed"
    is_void = not line.is_paid or (line.cancelled and not line.was_overdue_when_cancelled)
    if line.is_not_owed:
        return "nothing to ship, like a tip or an item removed from a fulfilled order"
    if is_void and line.shipped_at is None and line.delivered_at is None:
        return f"cancelled or unpaid, and never shipped. {counting}"
    if not line.seller and table.layout.sells_without_seller:
        return "no seller is named. With --value seller=NAME they count for that seller"
    if line.is_done_without_date and _has_deadline(line, table):
        return f"marked as fulfilled, but without a date. {counting}"
    return None


def _has_deadline(line: Line, table: Table) -> bool:
    return line.ship_by is not None or (line.promised_at is not None and "delivered_at" in table.columns)


def _check(group: list[Line], table: Table, problems: Problems) -> None:
    def blank(line: Line, name: str, need: str) -> None:
        problems.add(
            line.row, table.columns[name].header, "", Unreadable(f"is blank; every order needs {need}")
        )

    for line in group:
        if not line.seller:
            blank(line, "seller", "a seller, and --value seller=NAME fills such cells")
        if line.price is None:
            blank(line, "price", "a price, and --value price=1 fills such cells")
        if line.ordered_at is None:
            continues = len(group) == 1 and "order_id" in table.columns and not line.order_id
            hint = ", or --lines merge if the row continues the order above" if continues else ""
            blank(line, "ordered_at", f"its date{hint}")
        elif not _has_deadline(line, table):
            name = "ship_by" if "ship_by" in table.columns else "promised_at"
            blank(line, name, "a deadline, and --due-in 3d gives one to such rows")
    if not table.repeats_total and sum(line.price or 0 for line in group) > MAX_AMOUNT:
        problems.add(group[0].row, "", "", Unreadable(f"belongs to an order of over {MAX_AMOUNT:,} cents"))


def _names(column: Column) -> list[str]:
    """Names that look the same are the same, however their accents and spaces are encoded."""
    return [
        " ".join((text if text.isascii() else unicodedata.normalize("NFC", _INVISIBLE.sub("", text))).split())
        for text in column.cells
    ]


def _order(line: Line) -> OrderRow:
    """Only for a line that has passed `_check`."""
    category = unicodedata.normalize("NFKC", line.category).lower().strip() or DEFAULT_CATEGORY
    return OrderRow(
        line.row,
        line.order_id,
        line.seller,
        line.buyer,
        category,
        cast(int, line.price),
        cast(int, line.ordered_at),
        line.ship_by,
        line.shipped_at,
        line.promised_at,
        line.delivered_at,
    )


def _content(order: OrderRow) -> tuple[int | str, ...]:
    times = (order.ship_by or 0, order.shipped_at or 0, order.promised_at or 0, order.delivered_at or 0)
    return order.ordered_at, order.order_id, order.seller, order.buyer, order.category, order.price, *times
