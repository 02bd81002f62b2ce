"""Fits each row of a history to terms that the escrow accepts, and says what had to give."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Literal, NamedTuple

from keptword.protocol.names import is_name
from keptword_devnet.tools.history import OrderRow
from keptword_devnet.tools.history.model import DAY
from keptword_devnet.tools.history.review import ODDITIES

LONGEST_TERM_SECONDS = 3650 * DAY
"""Just inside the escrow's own limit."""
LONGEST_WAIT_SECONDS = 365 * DAY
"""Waiting out one mistyped deadline would leave the clock years on, and every discounted score faded."""


class Party(NamedTuple):
    """Someone who needs a key. `kind` keeps a made-up party apart from a member of the same name."""

    kind: Literal["named", "own_buyer", "stand_in"]
    name: str


CARRIER = Party("stand_in", "replay carrier")
ARBITER = Party("stand_in", "replay arbiter")
UNNAMED_BUYER = Party("stand_in", "replay buyer")

_ADJUSTMENTS = {
    "opened_early": f"{ODDITIES['opened_early']}: opened at that earlier time",
    "deliver_by_raised": f"{ODDITIES['deliver_by_raised']}: the carrier's deadline became ship_by",
    "deliver_by_assumed": "no promised_at: the carrier's deadline became ship_by plus the grace period",
    "delivery_delayed": f"{ODDITIES['delivery_delayed']}: delivery reported at the time of shipping",
    "never_shipped": f"{ODDITIES['never_shipped']}: no carrier took it, so no delivery was reported",
    "term_shortened": f"{ODDITIES['term_shortened']}: brought forward, with the same outcome",
    "price_raised": f"{ODDITIES['price_raised']}: raised to one cent",
    "buyer_assumed": f"no buyer: bought by {UNNAMED_BUYER.name!r}",
    "own_buyer": "buyer and seller are the same: bought by a second member, 'NAME (as buyer)'",
    "category_renamed": "a category that the chain cannot name: shortened",
    "still_open": f"{ODDITIES['still_open']}: played out to its deadline",
}


@dataclass(frozen=True, slots=True)
class Deal:
    """A row as the chain will see it. `ship_by` is None exactly when there is no carrier."""

    row: int
    reference: str
    seller: Party
    buyer: Party
    category: str
    price: int
    opened_at: int
    ship_by: int | None
    shipped_at: int | None
    deliver_by: int
    delivered_at: int | None

    @property
    def deadline(self) -> int:
        return self.deliver_by if self.ship_by is None else self.ship_by

    def shifted(self, seconds: int) -> "Deal":
        if not seconds:
            return self
        names = ("opened_at", "ship_by", "shipped_at", "deliver_by", "delivered_at")
        moments = {name: getattr(self, name) for name in names}
        return replace(self, **{name: at + seconds for name, at in moments.items() if at is not None})


class Adjustment(NamedTuple):
    code: str
    description: str
    rows: int
    first_row: int


def make_deals(orders: Iterable[OrderRow], windows: Mapping[str, int]) -> tuple[list[Deal], list[Adjustment]]:
    """One deal for each order. No adjustment moves a seller's performance across its deadline."""
    orders = list(orders)
    last_event = max(max(it.ordered_at, it.shipped_at or 0, it.delivered_at or 0) for it in orders)
    adjusted: dict[str, list[int]] = {code: [] for code in _ADJUSTMENTS}
    seen: Counter[str] = Counter()
    deals = []
    for order in orders:
        deal = _deal(order, _reference(order, seen), windows["grace"])
        deals.append(deal)
        for code, applies in _differences(order, deal, last_event).items():
            if applies:
                adjusted[code].append(order.row)
    found = [(code, rows) for code, rows in adjusted.items() if rows]
    return deals, [Adjustment(code, _ADJUSTMENTS[code], len(rows), min(rows)) for code, rows in found]


def fitted_name(text: str) -> str:
    """`text` if the chain accepts it as a name; else its start, and a digest that keeps it distinct."""
    if is_name(text):
        return text
    start = "".join(character for character in text if is_name(f"a{character}a"))[:48].strip()
    return f"{start}~{sha256(text.encode(errors='backslashreplace')).hexdigest()[:8]}"


def _reference(order: OrderRow, seen: Counter[str]) -> str:
    """The same for the same order in any file, so that the chain itself remembers what was replayed.

    Chains keep these, so the recipe must never change.
    """
    content = [] if order.order_id else [order.ordered_at, order.price]
    identity = json.dumps([1, order.order_id, order.seller, order.buyer, *content])
    seen[identity] += 1
    digest = sha256(f"{identity}{seen[identity]}".encode()).hexdigest()[:16]
    return f"{order.order_id[:64]}#{digest}"


def _deal(order: OrderRow, reference: str, grace_seconds: int) -> Deal:
    shipped_at, delivered_at = None, order.delivered_at
    deliver_by = order.deadline
    if order.ship_by is not None:
        shipped_at = order.shipped_at
        deliver_by = max(order.ship_by, order.promised_at or order.ship_by + grace_seconds)
        delivered_at = shipped_at and delivered_at and max(shipped_at, delivered_at)
    opened_at = min(order.ordered_at, order.deadline, order.performed_at or order.deadline)
    # An order performed over ten years on has to open later, or a shortened deadline would make it late.
    opened_at = max(opened_at, min(order.deadline, order.performed_at or 0) - LONGEST_TERM_SECONDS)
    ship_by = order.ship_by and _nearer(order.ship_by, opened_at, shipped_at)
    return Deal(
        row=order.row,
        reference=reference,
        seller=Party("named", order.seller),
        buyer=_buyer(order),
        category=fitted_name(order.category),
        price=max(order.price, 1),
        opened_at=opened_at,
        ship_by=ship_by,
        shipped_at=shipped_at,
        deliver_by=_nearer(deliver_by, opened_at, delivered_at or shipped_at),
        delivered_at=delivered_at,
    )


def _nearer(deadline: int, opened_at: int, met_at: int | None) -> int:
    """`deadline`, brought within a year of the opening unless that would put it before `met_at`."""
    return min(deadline, max(opened_at + LONGEST_WAIT_SECONDS, met_at or 0), opened_at + LONGEST_TERM_SECONDS)


def _buyer(order: OrderRow) -> Party:
    if order.buyer == order.seller:
        return Party("own_buyer", f"{order.buyer} (as buyer)")
    return Party("named", order.buyer) if order.buyer else UNNAMED_BUYER


def _differences(order: OrderRow, deal: Deal, last_event: int) -> dict[str, bool]:
    carried = order.ship_by is not None
    return {
        "opened_early": deal.opened_at < order.ordered_at,
        "deliver_by_raised": order.promised_at is not None and order.promised_at < order.deadline,
        "deliver_by_assumed": order.promised_at is None,
        "delivery_delayed": deal.delivered_at not in (None, order.delivered_at),
        "never_shipped": carried and order.shipped_at is None and order.delivered_at is not None,
        "term_shortened": deal.deliver_by < max(order.deadline, order.promised_at or 0),
        "price_raised": deal.price != order.price,
        "buyer_assumed": deal.buyer == UNNAMED_BUYER,
        "own_buyer": deal.buyer.kind == "own_buyer",
        "category_renamed": deal.category != order.category,
        "still_open": order.performed_at is None and order.deadline > last_event,
    }
