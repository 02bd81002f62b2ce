"""The escrow. It holds a buyer's money until an order ends, and records who kept their word.

Three rules govern it.

1. No dead ends. An order is always awaiting one step, with a deadline and a default. If everyone falls
   silent, the money still leaves.
2. Each party is scored on what it controls, at most once, as soon as that outcome is final. With a carrier,
   the seller answers for `ship_by` and the carrier for `deliver_by`. Without one, the seller answers for
   `deliver_by`.
3. Nobody can mark another down on their own word, and nobody escapes a mark by staying silent.

Deadlines are inclusive: an act in the deadline's own second is in time.
"""

from typing import TypedDict

from keptword.host import (
    Table,
    cancel_timer,
    emit,
    export,
    fail,
    feedback,
    has_role,
    hold,
    is_category,
    now,
    obligation,
    outage,
    pay,
    reputation,
    require,
    sender,
    set_timer,
    setting,
    settles,
    sha256,
    timer,
    tx_id,
    unhex,
)

LONGEST_TERM = 10 * 366 * 86_400
LONGEST_REVIEW = 366 * 86_400
MOST_OFFERS = 32


class Order(TypedDict):
    id: str
    buyer: str
    seller: str
    carrier: str  # empty if there is none
    arbiter: str
    category: str
    price: int
    accept_by: int
    ship_by: int  # the seller's deadline; without a carrier it equals deliver_by
    deliver_by: int
    review: int
    secret_hash: str
    state: str
    awaiting: str
    due: int
    downtime: int  # outages, by which the carrier may report later than usual
    judged: str  # the roles whose outcome is final
    offer: str  # what one party has proposed and the other has not yet matched
    offers: int


orders: Table[Order] = Table("orders")
references: Table[str] = Table("references")


# ---- Making the deal


@export
def open(
    seller: str,
    price: int,
    category: str,
    accept_by: int,
    deliver_by: int,
    arbiter: str,
    carrier: str | None = None,
    ship_by: int | None = None,
    review_seconds: int | None = None,
    secret_hash: str | None = None,
    reference: str | None = None,
    min_trust_bps: int = 0,
    min_orders: int = 0,
) -> None:
    """The buyer offers an order and pays its price into escrow."""
    buyer = sender()
    _check_parties(buyer, seller, arbiter, carrier)
    require(is_category(category), "unknown_category", f"{category} is not a registered category")
    require(price > 0, "bad_amount", "the price must be at least one cent")
    require(carrier is not None or ship_by is None, "bad_terms", "ship_by needs a carrier to attest it")
    ship_by = deliver_by if ship_by is None else ship_by
    _check_deadlines(accept_by, ship_by, deliver_by)
    review = setting("review") if review_seconds is None else review_seconds
    require(0 <= review <= LONGEST_REVIEW, "bad_terms", "the review may last from no time to 366 days")
    if secret_hash is not None:
        is_hash = len(secret_hash) == 64 and unhex(secret_hash) is not None
        require(is_hash, "bad_terms", "secret_hash must be a SHA-256 digest in lowercase hex")
    if min_trust_bps or min_orders:
        _check_record(seller, category, price, min_trust_bps, min_orders)
    order = Order(
        id=tx_id(),
        buyer=buyer,
        seller=seller,
        carrier=carrier or "",
        arbiter=arbiter,
        category=category,
        price=price,
        accept_by=accept_by,
        ship_by=ship_by,
        deliver_by=deliver_by,
        review=review,
        secret_hash=secret_hash or "",
        state="opened",
        awaiting="acceptance",
        due=accept_by,
        downtime=0,
        judged="",
        offer="",
        offers=0,
    )
    if reference is not None:
        require(0 < len(reference) <= 128, "bad_terms", "a reference has 1 to 128 characters")
        taken = references.get(buyer + reference)
        require(taken is None, "duplicate_reference", f"order {taken} already has this reference")
        references.put(buyer + reference, order["id"])
    hold(order["id"], price)
    set_timer(accept_by + 1, order["id"])
    orders.put(order["id"], order)
    emit(
        "opened",
        {
            "order": order["id"],
            "state": "opened",
            "awaiting": "acceptance",
            "due": accept_by,
            "buyer": buyer,
            "seller": seller,
            "carrier": carrier,
            "arbiter": arbiter,
            "category": category,
            "price": price,
            "accept_by": accept_by,
            "ship_by": ship_by if carrier else None,
            "deliver_by": deliver_by,
            "review_seconds": review,
            "secret_hash": secret_hash,
            "reference": reference,
        },
    )


@export
def accept(order: str) -> None:
    """The seller gives its word. Only from here on can it be scored."""
    deal = _order_for(order, "seller", "opened")
    obligation(order, deal["seller"], "open")
    _move(deal, "accepted", "accepted", "shipping" if deal["carrier"] else "delivery", deal["ship_by"])


@export
@settles
def decline(order: str) -> None:
    """The seller turns the order down. Nobody is scored."""
    deal = _order_for(order, "seller", "opened")
    _close(deal, "declined", deal["price"])


@export
@settles
def cancel(order: str) -> None:
    """The buyer takes back an order that has not been accepted. Nobody is scored."""
    deal = _order_for(order, "buyer", "opened")
    _close(deal, "cancelled", deal["price"])


# ---- Performing it


@export
@settles
def withdraw(order: str) -> None:
    """The seller gives up after accepting. The buyer is refunded, and the seller has failed."""
    deal = _order_for(order, "seller", "accepted")
    _score(deal, "seller", False, "withdrew")
    _close(deal, "withdrawn", deal["price"])


@export
@settles
def ship(order: str, at: int | None = None) -> None:
    """The carrier attests that the seller handed the goods over, and thereby takes the job."""
    deal = _order_for(order, "carrier", "accepted")
    at = _attested_time(deal, at)
    emit("handover", {"order": order, "at": at})
    if at <= deal["ship_by"] and "seller" not in deal["judged"]:
        obligation(order, deal["seller"], "met")
        _move(deal, "shipped", "shipped", "arrival", deal["deliver_by"] + setting("report"))
    else:
        _score(deal, "seller", False, "shipped late")
        obligation(order, deal["seller"], "closed")
        last_chance = max(deal["deliver_by"], now()) + setting("grace")
        _move(deal, "shipped", "shipped", "late_arrival", last_chance)


@export
@settles
def deliver(order: str, at: int | None = None, secret: str | bytes | None = None) -> None:
    """The carrier, or without one the seller, reports delivery. The buyer's whole review starts now."""
    deal = _current(order)
    if deal["carrier"]:
        _check_turn(deal, "carrier", "shipped")
        at = _attested_time(deal, at)
        if at > deal["deliver_by"]:
            _carrier_is_late(deal)
    else:
        _check_turn(deal, "seller", "accepted")
        # A seller cannot vouch for its own punctuality, so its report counts from when it is made.
        require(at is None or at <= now(), "bad_time", "`at` lies in the future")
        at = now()
        obligation(order, deal["seller"], "closed" if "seller" in deal["judged"] else "met")
    if deal["secret_hash"]:
        require(_unlocks(deal, secret), "wrong_secret", "delivery must reveal the preimage of secret_hash")
    emit("arrival", {"order": order, "at": at})
    _move(deal, "delivered", "delivered", "review", now() + deal["review"])


@export
@settles
def confirm(order: str) -> None:
    """The buyer is satisfied, which is itself proof of delivery. The seller is paid."""
    _complete(_order_for(order, "buyer", "accepted, shipped or delivered"), "confirmed")


# ---- Disagreeing


@export
@settles
def dispute(order: str) -> None:
    """The buyer objects during the review, and the arbiter must rule."""
    deal = _order_for(order, "buyer", "delivered")
    _move(deal, "disputed", "disputed", "ruling", now() + setting("ruling"))


@export
@settles
def rule(order: str, refund: int, fault: str) -> None:
    """The arbiter sends `refund` to the buyer and the rest to the seller, and says who was at fault."""
    deal = _order_for(order, "arbiter", "disputed")
    require(0 <= refund <= deal["price"], "bad_amount", "the refund must lie between nothing and the price")
    named = fault in ("seller", "buyer", "none") or (fault == "carrier" and deal["carrier"] != "")
    require(named, "bad_fault", "fault is seller, buyer, none, or carrier if the order has one")
    emit("ruling", {"order": order, "refund": refund, "fault": fault})
    if fault != "none":
        _score(deal, fault, False, "ruled at fault")
    _credit_performers(deal, "ruled not at fault")
    _score(deal, "buyer", True, "ruled not at fault")
    _score(deal, "arbiter", True, "ruled in time")
    _close(deal, "ruled", refund)


# ---- Changing it by agreement: each party sends the same call, before the seller's deadline passes


@export
@settles
def amend(order: str, deliver_by: int, ship_by: int | None = None) -> None:
    """Buyer and seller agree on new deadlines."""
    deal = _current(order)
    require(deal["carrier"] != "" or ship_by is None, "bad_terms", "ship_by needs a carrier to attest it")
    if ship_by is None:
        ship_by = deal["ship_by"] if deal["carrier"] else deliver_by
    _check_deadlines(now(), ship_by, deliver_by)
    if _both_agree(deal, "accepted", "amend", ship_by, deliver_by):
        deal["ship_by"] = ship_by
        deal["deliver_by"] = deliver_by
        _announce_deadlines(deal)
        _move(deal, "amended", "accepted", deal["awaiting"], ship_by)


@export
@settles
def call_off(order: str) -> None:
    """Buyer and seller agree to end the order. All is refunded; it is counted, but nobody is scored."""
    deal = _current(order)
    if _both_agree(deal, "accepted, shipped or delivered", "call_off", deal["ship_by"], deal["deliver_by"]):
        obligation(order, deal["seller"], "called_off")
        _close(deal, "called_off", deal["price"])


# ---- What happens when nobody acts


@timer
def deadline_passed(key: str) -> None:
    deal = orders.get(key)
    if deal is not None:
        _apply_default(deal)


def _apply_default(deal: Order) -> None:
    awaited = deal["awaiting"]
    downtime = outage(deal["due"])
    if downtime:
        _extend(deal, downtime)
    elif awaited == "acceptance":
        _close(deal, "expired", deal["price"])
    elif awaited == "shipping":
        # The goods may have left in time. The carrier still has its window in which to say so.
        obligation(deal["id"], deal["seller"], "overdue")
        _move(deal, "overdue", "accepted", "shipping_report", deal["due"] + setting("report"))
    elif awaited in ("delivery", "shipping_report"):
        obligation(deal["id"], deal["seller"], "overdue")
        _score(deal, "seller", False, "missed ship_by" if deal["carrier"] else "missed deliver_by")
        late = "late_shipping" if deal["carrier"] else "late_delivery"
        _move(deal, "missed", "accepted", late, deal["ship_by"] + setting("grace") + deal["downtime"])
    elif awaited in ("late_shipping", "late_delivery"):
        _close(deal, "defaulted", deal["price"])
    elif awaited == "arrival":
        _score(deal, "carrier", False, "missed deliver_by")
        _move(
            deal,
            "missed",
            "shipped",
            "late_arrival",
            deal["deliver_by"] + setting("grace") + deal["downtime"],
        )
    elif awaited == "late_arrival":
        _score(deal, "seller", True, "shipped in time")
        _score(deal, "carrier", False, "never delivered")
        _close(deal, "lost", deal["price"])
    elif awaited == "review":
        _complete(deal, "review passed")
    else:
        _score(deal, "arbiter", False, "did not rule")
        if deal["carrier"] or deal["secret_hash"]:
            _credit_performers(deal, "delivery proved")
            _close(deal, "unruled", 0)
        else:
            _close(deal, "unruled", deal["price"] - deal["price"] // 2)


def _extend(deal: Order, downtime: int) -> None:
    """An outage is nobody's fault: every deadline that fell in it moves by its length."""
    due = deal["due"]
    if deal["accept_by"] >= due:
        deal["accept_by"] += outage(deal["accept_by"])
    if deal["ship_by"] >= due:
        deal["ship_by"] = max(deal["ship_by"] + outage(deal["ship_by"]), deal["accept_by"])
    deal["deliver_by"] = max(deal["deliver_by"] + outage(deal["deliver_by"]), deal["ship_by"])
    deal["downtime"] += downtime
    _announce_deadlines(deal)
    _move(deal, "extended", deal["state"], deal["awaiting"], due + downtime)


# ---- Scores and money


def _score(deal: Order, role: str, kept: bool, reason: str) -> None:
    """The first verdict on a party stands."""
    if role not in deal["judged"]:
        deal["judged"] += role + " "
        counterparty = deal["seller"] if role == "buyer" else deal["buyer"]
        feedback(deal["id"], _party(deal, role), role, counterparty, deal["category"], kept, reason)


def _credit_performers(deal: Order, reason: str) -> None:
    """Whoever missed a deadline has been judged already, so those who are left kept their word."""
    _score(deal, "seller", True, reason)
    if deal["carrier"] and deal["state"] != "accepted":
        _score(deal, "carrier", True, reason)


def _carrier_is_late(deal: Order) -> None:
    if deal["awaiting"] == "arrival":
        _score(deal, "carrier", False, "delivered late")
    elif "carrier" not in deal["judged"]:
        # It got the parcel late, so it is excused.
        deal["judged"] += "carrier "


def _complete(deal: Order, reason: str) -> None:
    if deal["awaiting"] == "late_arrival" and now() > deal["deliver_by"]:
        _carrier_is_late(deal)
    _credit_performers(deal, reason)
    _score(deal, "buyer", True, reason)
    _close(deal, "completed", 0)


def _close(deal: Order, ending: str, refund: int) -> None:
    """Every order ends here, and all its money leaves. The fee comes out of the seller's share."""
    order = deal["id"]
    if refund < deal["price"]:
        pay(order, deal["seller"], deal["price"] - refund)
    if refund:
        pay(order, deal["buyer"], refund)
    cancel_timer(deal["due"] + 1, order)
    orders.delete(order)
    emit(ending, {"order": order, "state": ending, "refund": refund})


# ---- Bookkeeping


def _move(deal: Order, event: str, state: str, awaiting: str, due: int) -> None:
    """Await the next step, and arrange for its default."""
    order = deal["id"]
    due = max(due, now())
    cancel_timer(deal["due"] + 1, order)
    set_timer(due + 1, order)
    deal["state"] = state
    deal["awaiting"] = awaiting
    deal["due"] = due
    deal["offer"] = ""
    orders.put(order, deal)
    emit(event, {"order": order, "state": state, "awaiting": awaiting, "due": due})


def _announce_deadlines(deal: Order) -> None:
    ship_by = deal["ship_by"] if deal["carrier"] else None
    emit(
        "deadlines",
        {
            "order": deal["id"],
            "accept_by": deal["accept_by"],
            "ship_by": ship_by,
            "deliver_by": deal["deliver_by"],
        },
    )


def _current(order: str) -> Order:
    """A missed deadline counts at once, even while its timer is queued behind others."""
    deal = orders.get(order)
    if deal is None:
        fail("no_open_order", "no open order has this id: it has ended, or was never opened")
    if now() > deal["due"]:
        _apply_default(deal)
        return _current(order)
    return deal


def _party(deal: Order, role: str) -> str:
    if role == "seller":
        return deal["seller"]
    if role == "buyer":
        return deal["buyer"]
    return deal["carrier"] if role == "carrier" else deal["arbiter"]


def _order_for(order: str, role: str, states: str) -> Order:
    deal = _current(order)
    _check_turn(deal, role, states)
    return deal


def _check_turn(deal: Order, role: str, states: str) -> None:
    require(sender() == _party(deal, role), "wrong_party", f"only the order's {role} may do this")
    state = deal["state"]
    require(state in states, "wrong_state", f"the order is {state}, and must be {states} for this")


def _both_agree(deal: Order, states: str, change: str, ship_by: int, deliver_by: int) -> bool:
    require(sender() in (deal["buyer"], deal["seller"]), "wrong_party", "only buyer and seller may do this")
    own, other = ("buyer", "seller") if sender() == deal["buyer"] else ("seller", "buyer")
    _check_turn(deal, own, states)
    require(now() <= deal["ship_by"], "too_late", "the seller's deadline has passed")
    if deal["offer"] == f"{other} {change} {ship_by} {deliver_by}":
        return True
    require(deal["offers"] < MOST_OFFERS, "too_many_offers", f"an order takes {MOST_OFFERS} offers at most")
    deal["offer"] = f"{own} {change} {ship_by} {deliver_by}"
    deal["offers"] += 1
    orders.put(deal["id"], deal)
    emit("offer", {"order": deal["id"], "by": own, "change": change, "terms": [ship_by, deliver_by]})
    return False


def _check_parties(buyer: str, seller: str, arbiter: str, carrier: str | None) -> None:
    require(has_role(buyer, "buyer"), "missing_role", "the sender does not have the buyer role")
    require(has_role(seller, "seller"), "missing_role", f"{seller} is not an active member who sells")
    require(has_role(arbiter, "arbiter"), "missing_role", f"{arbiter} is not an active arbiter")
    require(
        carrier is None or has_role(carrier, "carrier"), "missing_role", f"{carrier} is not an active carrier"
    )
    distinct = buyer != seller and buyer != arbiter and seller != arbiter
    distinct = distinct and (carrier is None or carrier not in (buyer, seller, arbiter))
    require(distinct, "same_party", "buyer, seller, carrier and arbiter must be different members")


def _check_deadlines(accept_by: int, ship_by: int, deliver_by: int) -> None:
    moment = now()
    in_order = moment <= accept_by <= ship_by <= deliver_by
    require(
        in_order, "bad_deadlines", f"market time {moment} <= accept_by <= ship_by <= deliver_by must hold"
    )
    require(deliver_by <= moment + LONGEST_TERM, "bad_deadlines", "deliver_by is more than ten years away")


def _check_record(seller: str, category: str, price: int, min_trust_bps: int, min_orders: int) -> None:
    sensible = 0 <= min_trust_bps <= 10_000 and min_orders >= 0
    require(sensible, "bad_terms", "min_trust_bps runs from 0 to 10000, and min_orders from 0")
    n, k = reputation(seller, "seller", category, price)
    require(n >= min_orders, "too_few_orders", f"the seller has {n} orders in this category and band")
    trusted = (k + 1) * 10_000 >= min_trust_bps * (n + 2)
    require(trusted, "trust_too_low", f"the seller fulfilled {k} of {n} in this category and band")


def _attested_time(deal: Order, at: int | None) -> int:
    if at is None:
        return now()
    earliest = now() - setting("report") - deal["downtime"]
    require(earliest <= at <= now(), "bad_time", f"`at` must lie between {earliest} and market time")
    return at


def _unlocks(deal: Order, secret: str | bytes | None) -> bool:
    """A secret given as text may be the text itself or the hex of its bytes."""
    if secret is None:
        return False
    spelled = unhex(secret) if isinstance(secret, str) else None
    return sha256(secret) == deal["secret_hash"] or (
        spelled is not None and sha256(spelled) == deal["secret_hash"]
    )
