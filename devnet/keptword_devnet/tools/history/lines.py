"""From the lines of a file to orders.

Shops write a line for each item, and many give the order's dates on one line only. Merging yields one order
for each seller in it, and that order is kept only if all of the seller's lines are. A line that its status
calls unshipped never takes another line's date, so merging cannot hide a failure that the file states.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from keptword_devnet.tools.history.model import DAY

_SHARED = ("ordered_at", "ship_by", "shipped_at", "promised_at", "delivered_at", "due_at", "cancelled_at")
_DONE = frozenset(("fulfilled", "shipped", "completed", "complete", "delivered"))
_WAITING = frozenset(("pending", "unfulfilled", "unshipped", "partial", "processing", "onhold"))
_UNPAID = frozenset(("", "pending", "unpaid", "voided", "expired", "no", "false"))
_ROUNDED_ID = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d+")


@dataclass(slots=True)
class Line:
    """A row's values, blank where the row leaves them so. `due_at` is the deadline that `--due-in` gives."""

    row: int
    order_id: str
    seller: str
    buyer: str
    category: str
    price: int | None
    ordered_at: int | None
    ship_by: int | None
    shipped_at: int | None
    promised_at: int | None
    delivered_at: int | None
    due_at: int | None
    cancelled_at: int | None
    status: str
    order_status: str
    cancelled: bool
    is_paid: bool
    is_summary: bool
    """The line sums up the order's other lines."""

    @property
    def performed_at(self) -> int | None:
        return self.delivered_at if self.ship_by is None else self.shipped_at

    @property
    def is_not_owed(self) -> bool:
        """A tip or a fee, or an item that was removed from an order which was then fulfilled."""
        return self.status == "noteligible" or (self.status in _WAITING and self.order_status in _DONE)

    @property
    def was_overdue_when_cancelled(self) -> bool:
        """Then the seller had failed already, whoever cancelled. Most orders that are never shipped end so."""
        deadline = self.ship_by or self.promised_at
        return bool(self.is_paid and self.cancelled_at and deadline and self.cancelled_at > deadline)

    @property
    def is_done_without_date(self) -> bool:
        return self.status in _DONE and self.performed_at is None


def shows_payment(word: str) -> bool:
    """For a cell in bare letters, which holds a date or a payment's status."""
    return word not in _UNPAID


def is_rounded(order_id: str) -> bool:
    """Whether a spreadsheet has shortened the id to something like 5.12E+12, which many orders share."""
    return "+" in order_id and _ROUNDED_ID.fullmatch(order_id) is not None


def by_order(lines: Iterable[Line]) -> list[list[Line]]:
    """A line without an id or a date continues the order above. An id may be used again for another order."""
    orders: list[list[Line]] = []
    latest: dict[str, list[Line]] = {}
    order: list[Line] | None = None
    for line in lines:
        if line.order_id or line.ordered_at is not None:
            order = None if is_rounded(line.order_id) else latest.get(line.order_id)
        if order is None or _is_another_order(order[0], line):
            orders.append(order := [])
            if line.order_id:
                latest[line.order_id] = order
        order.append(line)
    return orders


def dated_once(orders: Iterable[list[Line]], name: str) -> list[list[Line]]:
    """The orders with the time `name` on just one of several lines. Empty if any order has it on two."""
    found = []
    for order in orders:
        if len(order) > 1:
            dated = sum(getattr(line, name) is not None for line in order)
            if dated > 1:
                return []
            if dated and all(line.order_id for line in order):
                found.append(order)
    return found


def looks_spread(orders: Sequence[list[Line]]) -> bool:
    """Whether the file shows that it dates an order on one line only.

    A blank beside another seller's date shows nothing: that seller may never have shipped.
    """
    return bool(dated_once(orders, "ordered_at")) or any(
        len({line.seller for line in order}) < len(order)
        for name in ("shipped_at", "delivered_at")
        for order in dated_once(orders, name)
    )


def fill_blanks(order: list[Line]) -> None:
    """Give each line what the order's other lines state, preferring those of its own seller."""
    if len(order) == 1:
        return
    sellers = {line.seller for line in order} - {""}
    cancelled = any(line.cancelled for line in order)
    is_paid = any(line.is_paid for line in order)
    priced = any(line.price is not None for line in order)
    buyer = max(line.buyer for line in order)
    status = next((line.status for line in order if line.status), "")
    order_status = max(line.order_status for line in order)
    for line in order:
        line.order_id, line.buyer, line.cancelled = order[0].order_id, buyer, cancelled
        line.status, line.order_status, line.is_paid = line.status or status, order_status, is_paid
        if len(sellers) == 1:
            [line.seller] = sellers
        if priced and line.price is None:
            line.price = 0
    for name in _SHARED:
        stated: dict[str, int] = {}
        for line in order:
            if (moment := getattr(line, name)) is not None:
                stated[line.seller] = max(moment, stated.get(line.seller, moment))
        latest = max(stated.values(), default=None)
        for line in order:
            if getattr(line, name) is None:
                setattr(line, name, stated.get(line.seller, latest))


def apply_status(line: Line, void_statuses: frozenset[str]) -> None:
    """A status outranks a date, which may belong to the whole order or to its last change."""
    line.cancelled = line.cancelled or line.status in void_statuses
    if line.status in _WAITING or line.status in void_statuses:
        line.shipped_at = line.delivered_at = None


def merge(order: list[Line], repeats_total: bool) -> list[Line]:
    """One line for each seller: the sum of its prices, its dearest category, and its worst line's dates."""
    by_seller: dict[str, list[Line]] = {}
    for line in order:
        by_seller.setdefault(line.seller, []).append(line)
    merged = []
    for lines in by_seller.values():
        items = [line for line in lines if line.price and not line.is_summary] or lines
        prices = [line.price or 0 for line in items]
        worst = max(lines, key=_lateness)
        worst.category = max(items, key=lambda it: (bool(it.category), it.price or 0, it.category)).category
        worst.price = max(prices) if repeats_total else sum(prices)
        merged.append(worst)
    return merged


def _is_another_order(first: Line, line: Line) -> bool:
    if first.buyer and line.buyer and first.buyer != line.buyer:
        return True
    return bool(first.ordered_at and line.ordered_at and abs(first.ordered_at - line.ordered_at) > DAY)


def _lateness(line: Line) -> tuple[float, int, int]:
    deadline = line.ship_by or line.promised_at or 0
    late_seconds = math.inf if line.performed_at is None else line.performed_at - deadline
    return late_seconds, deadline, line.ordered_at or 0
