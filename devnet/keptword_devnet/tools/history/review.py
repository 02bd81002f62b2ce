"""What a user should know about orders that could be read. Nothing here changes an order."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from keptword.lookalikes import lookalike_groups
from keptword_devnet.tools.history.lines import is_rounded
from keptword_devnet.tools.history.model import DAY, OrderRow
from keptword_devnet.tools.history.problems import counted, listed, quoted, row_list

MAX_GROUPS_SHOWN = 50
MAX_SPELLINGS_SHOWN = 10
YEAR = 365 * DAY

ODDITIES = {
    "opened_early": "shipped, delivered or due before it was ordered",
    "deliver_by_raised": "ship_by is after the promised day",
    "delivery_delayed": "delivered before it was shipped",
    "never_shipped": "delivered but never shipped",
    "term_shortened": "a deadline over a year away",
    "price_raised": "a price of 0",
    "still_open": "not performed, and due after the file's last event",
}
"""Implausible rows, under the codes of the adjustments that a replay makes to them."""
_COMMENTS = {
    "still_open": ", so it may be still open, yet it counts as failed",
    "term_shortened": ". A spreadsheet may have mangled a date, as when it takes the 9 of 9/4/13 for the year",
}


def blank_failures(orders: Sequence[OrderRow]) -> list[int]:
    """The rows that count as failed only because the cell for the seller's performance is blank."""
    return [order.row for order in orders if order.performed_at is None]


def review(orders: Sequence[OrderRow]) -> Iterator[str]:
    yield from _repeats(orders)
    yield from _lookalikes("Sellers", {order.seller for order in orders})
    yield from _lookalikes("Categories", {order.category for order in orders})
    yield from _oddities(orders)
    rows = blank_failures(orders)
    fields = {"shipped_at" if it.ship_by else "delivered_at" for it in orders if it.performed_at is None}
    where = f": {' or '.join(sorted(fields))} in {row_list(rows)}" if rows else ""
    yield f"{counted(len(rows), 'row')} counted as failed only because a cell was blank{where}."


def _repeats(orders: Sequence[OrderRow]) -> Iterator[str]:
    if rounded := [order.row for order in orders if is_rounded(order.order_id)]:
        yield f"A spreadsheet has rounded the order_id in {row_list(rounded)}: each counts as its own order."
    identities = Counter(
        (it.order_id, it.seller) for it in orders if it.order_id and not is_rounded(it.order_id)
    )
    if repeats := identities.total() - len(identities):
        yield (
            f"The same order_id and seller come again in {counted(repeats, 'row')}: each row counts. "
            "If they are the lines of one order, use --lines merge."
        )


def _lookalikes(what: str, names: set[str]) -> Iterator[str]:
    if groups := lookalike_groups(names):
        shown = [listed([_spelled(name, it) for name in it], MAX_SPELLINGS_SHOWN, " and ") for it in groups]
        yield f"{what} with similar names were kept apart: {listed(shown, MAX_GROUPS_SHOWN, '; ')}."


def _spelled(name: str, group: list[str]) -> str:
    """With escapes too, where they show how names that print alike differ."""
    if name.isascii() or not any(map(str.isascii, group)):
        return quoted(name)
    return f"{quoted(name)} ({name[:60]!a})"


def _oddities(orders: Sequence[OrderRow]) -> Iterator[str]:
    last_event = max(max(it.ordered_at, it.shipped_at or 0, it.delivered_at or 0) for it in orders)
    tests: dict[str, Callable[[OrderRow], object]] = {
        "opened_early": lambda it: min(it.deadline, it.performed_at or it.deadline) < it.ordered_at,
        "deliver_by_raised": lambda it: it.promised_at and it.ship_by and it.promised_at < it.ship_by,
        "delivery_delayed": lambda it: it.shipped_at and it.delivered_at and it.delivered_at < it.shipped_at,
        "never_shipped": lambda it: it.ship_by and it.delivered_at and not it.shipped_at,
        "term_shortened": lambda it: max(it.ship_by or 0, it.promised_at or 0) > it.ordered_at + YEAR,
        "price_raised": lambda it: not it.price,
        "still_open": lambda it: it.performed_at is None and it.deadline > last_event,
    }
    for code, test in tests.items():
        if rows := [order.row for order in orders if test(order)]:
            yield f"Check {row_list(rows)}: {ODDITIES[code]}{_COMMENTS.get(code, '')}."
