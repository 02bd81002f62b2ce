"""An open auction that ends in an escrow order, so that the sale is protected and scored like any other.

A bid is held until it is beaten. With it the bidder signs the terms of the order, and that consent lets anyone close
the auction: the winner cannot back out by staying silent, and nobody can bind it to other terms.

No money can be stranded. A lot that nobody closes within two days refunds its bid, by a timer that was set when the
lot was offered, or else by `close`. The contract scores nobody itself, so it needs no approval.
"""

from typing import Any, TypedDict

from keptword.host import (
    Table,
    cancel_timer,
    emit,
    export,
    fail,
    has_role,
    held,
    hold,
    is_category,
    now,
    open_order,
    pay,
    require,
    sender,
    set_timer,
    settles,
    timer,
    tx_id,
)

DAY = 86_400
YEAR = 366 * DAY
TIME_TO_CLOSE = 2 * DAY


class Lot(TypedDict):
    ends: int
    least: int  # the lowest bid that is taken now
    bidder: str  # empty until the first bid
    order_terms: dict[str, Any]


lots: Table[Lot] = Table("lots")


@export
def offer(title: str, category: str, arbiter: str, reserve: int, seconds: int, delivery_seconds: int) -> str:
    """A seller takes bids for `seconds`, and has `delivery_seconds` after the time to close. Returns the lot's id."""
    require(has_role(sender(), "seller"), "missing_role", "only a seller may offer a lot")
    require(
        has_role(arbiter, "arbiter") and arbiter != sender(), "missing_role", "name another member as arbiter"
    )
    require(is_category(category), "unknown_category", f"{category} is not a registered category")
    require(
        len(title) <= 200 and reserve > 0, "bad_terms", "give a short title and a reserve of a cent or more"
    )
    in_range = 0 < seconds <= YEAR and DAY <= delivery_seconds <= YEAR
    require(in_range, "bad_terms", "bidding lasts up to a year, and delivery from a day to a year")
    ends = now() + seconds
    order_terms = {
        "seller": sender(),
        "arbiter": arbiter,
        "category": category,
        "accept_by": ends + TIME_TO_CLOSE + DAY,
        "deliver_by": ends + TIME_TO_CLOSE + delivery_seconds,
    }
    lots.put(tx_id(), Lot(ends=ends, least=reserve, bidder="", order_terms=order_terms))
    set_timer(ends + TIME_TO_CLOSE + 1, tx_id())
    emit("offered", {"lot": tx_id(), "title": title, "reserve": reserve, "ends": ends})
    return tx_id()


@export
def terms(lot: str) -> dict[str, Any]:
    """The `order_terms` that a bid for this lot must carry. It changes nothing, so it can be read without a key."""
    return _load(lot)["order_terms"]


@export
def bid(lot: str, amount: int, order_terms: dict[str, Any]) -> None:
    """A buyer bids, and consents to an escrow order on `order_terms` if it wins. The last bidder is refunded."""
    sale = _load(lot)
    require(now() <= sale["ends"], "too_late", "the bidding has ended")
    require(has_role(sender(), "buyer"), "missing_role", "only a buyer may bid")
    require(order_terms == sale["order_terms"], "bad_terms", "sign exactly the terms that `terms` gives")
    is_party = sender() in (order_terms["seller"], order_terms["arbiter"])
    require(not is_party, "same_party", "the seller and the arbiter may not bid")
    require(amount >= sale["least"], "bid_too_low", f"bid at least {sale['least']} cents")
    _refund(lot, sale)
    hold(lot, amount)
    sale["bidder"] = sender()
    sale["least"] = amount + 1
    lots.put(lot, sale)
    emit("bid", {"lot": lot, "bidder": sender(), "amount": amount})


@export
@settles
def close(lot: str) -> str | None:
    """Any member ends a lot after the bidding. Returns the winner's order, or None if there is no sale."""
    sale = _load(lot)
    require(now() > sale["ends"], "too_early", f"the bidding goes on until {sale['ends']}")
    # The pot is empty if nobody bid, or if the admins have returned it.
    is_sold = held(lot) > 0 and now() <= sale["ends"] + TIME_TO_CLOSE
    order = open_order(lot) if is_sold else None
    _end(lot, sale, order)
    return order


@timer
def nobody_closed(key: str) -> None:
    _end(key, _load(key), None)


def _end(lot: str, sale: Lot, order: str | None) -> None:
    _refund(lot, sale)
    cancel_timer(sale["ends"] + TIME_TO_CLOSE + 1, lot)
    lots.delete(lot)
    emit("ended", {"lot": lot, "order": order})


def _refund(lot: str, sale: Lot) -> None:
    if held(lot):
        pay(lot, sale["bidder"], held(lot))


def _load(lot: str) -> Lot:
    sale = lots.get(lot)
    if sale is None:
        fail("unknown_lot", "no open lot has this id")
    return sale
