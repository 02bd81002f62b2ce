"""The escrow. It holds a buyer's money until an order ends, and records who kept their word.

Five rules govern it.

1. No dead ends. An order always awaits one step, with a deadline and a default. If everyone falls silent, the
   money still leaves.
2. Each party is scored on what it controls. With a carrier, the seller answers for `ship_by` and the carrier for
   `deliver_by`. Without one, the seller answers for `deliver_by`.
3. Nobody marks another down on their own word, and nobody escapes a mark by staying silent.
4. Whoever stands to lose money or a mark can reach an arbiter.
5. Nothing is erased. A correction is a further event.

STEPS, below, is the whole procedure, and the functions after it carry it out. Deadlines are inclusive: an act in
the deadline's own second is in time. A failure is marked as soon as it is known, and a kept word when the order ends.

A dispute does not stop the order. Its step goes on beside the arbiter's, so scans still count and deadlines are
still missed, but the order cannot end by default until the arbiter's time is up.
"""

from typing import Any, TypedDict

from keptword.builtin_host import admins, correct_mark, failed_mark, first_setting, resumed_at
from keptword.host import (
    Table,
    admins_agree,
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
    outages,
    pay,
    postponed,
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

# ---- The procedure


class Step(TypedDict):
    state: str  # what the order is called meanwhile
    role: str  # who must act
    action: str
    deadline: str
    otherwise: str  # the default
    then: str  # the step or the ending to which the default leads
    may: dict[str, str]  # who may make which call, and the steps or endings to which it can lead


# What is allowed at every step, at every step after acceptance, and until the handover.
ALWAYS = {"seller refund": "", "arbiter recuse": "", "buyer name_arbiter": "", "seller name_arbiter": ""}
AGREED = {
    **ALWAYS,
    "buyer confirm": "completed",
    "buyer call_off": "called_off",
    "seller call_off": "called_off",
    "buyer amend": "",
    "seller amend": "",
    "seller dispute": "ruling",
}
UNSHIPPED = {
    **AGREED,
    "seller withdraw": "withdrawn",
    "carrier ship": "arrival",
    "carrier attempt": "collection",
    "carrier deliver": "review",
}
# A scan is taken at any later step too, because scans come twice and out of order.
SHIPPED = {
    **AGREED,
    "carrier ship": "",
    "carrier attempt": "",
    "carrier deliver": "",
    "carrier dispute": "ruling",
}

LATE_SELLER = "the seller is marked as failed, and may still perform during the grace period"
# What happens to a dispute without a ruling: the buyer's dispute of a delivery that a carrier or the secret proves,
# the buyer's dispute of a delivery without such proof, and any other dispute.
UNRULED = {
    "proved": "the money goes to the seller",
    "unproved": "the money is halved",
    "other": "the order goes on as if nobody had disputed it",
}

STEPS: dict[str, Step] = {
    "acceptance": {
        "state": "opened",
        "role": "seller",
        "action": "accept or decline",
        "deadline": "accept_by",
        "otherwise": "the buyer is refunded in full, and nobody is scored",
        "then": "expired",
        "may": {
            **ALWAYS,
            "seller accept": "shipping delivery",
            "seller decline": "declined",
            "buyer cancel": "cancelled",
        },
    },
    # Without a carrier
    "delivery": {
        "state": "accepted",
        "role": "seller",
        "action": "deliver",
        "deadline": "deliver_by",
        "otherwise": LATE_SELLER,
        "then": "late_delivery",
        "may": {**AGREED, "seller deliver": "review", "seller withdraw": "withdrawn"},
    },
    "late_delivery": {
        "state": "accepted",
        "role": "seller",
        "action": "deliver",
        "deadline": "deliver_by + grace",
        "otherwise": "the buyer is refunded in full",
        "then": "defaulted",
        "may": {**AGREED, "seller deliver": "review", "seller withdraw": "withdrawn", "buyer cancel": ""},
    },
    # With a carrier
    "shipping": {
        "state": "accepted",
        "role": "seller",
        "action": "hand the goods to the carrier",
        "deadline": "ship_by",
        "otherwise": "unless the carrier attests a handover in time, " + LATE_SELLER,
        "then": "shipping_report",
        "may": UNSHIPPED,
    },
    "shipping_report": {
        "state": "accepted",
        "role": "carrier",
        "action": "attest the handover",
        "deadline": "ship_by + report",
        "otherwise": LATE_SELLER,
        "then": "late_shipping",
        "may": UNSHIPPED,
    },
    "late_shipping": {
        "state": "accepted",
        "role": "seller",
        "action": "hand the goods to the carrier",
        "deadline": "ship_by + grace",
        "otherwise": "the buyer is refunded in full",
        "then": "defaulted",
        "may": {**UNSHIPPED, "buyer cancel": ""},
    },
    "arrival": {
        "state": "shipped",
        "role": "carrier",
        "action": "report delivery",
        "deadline": "the carrier's deadline + report",
        "otherwise": "the carrier is marked as failed, and may still deliver during the grace period",
        "then": "late_arrival",
        "may": {**SHIPPED, "carrier attempt": "collection", "carrier deliver": "review"},
    },
    "late_arrival": {
        "state": "shipped",
        "role": "carrier",
        "action": "report delivery",
        "deadline": "the carrier's deadline + grace",
        "otherwise": "the buyer is refunded in full, and the carrier has failed",
        "then": "lost",
        "may": {**SHIPPED, "carrier attempt": "collection", "carrier deliver": "review"},
    },
    "collection": {
        "state": "shipped",
        "role": "buyer",
        "action": "take the goods from the carrier, or dispute",
        "deadline": "the report of the attempt + grace",
        "otherwise": "the buyer is refunded less the fee, and is marked as failed",
        "then": "unclaimed",
        "may": {**SHIPPED, "carrier deliver": "review", "buyer dispute": "ruling"},
    },
    # After delivery
    "review": {
        "state": "delivered",
        "role": "buyer",
        "action": "confirm or dispute",
        "deadline": "the report of delivery + review",
        "otherwise": "the seller is paid",
        "then": "completed",
        "may": {**SHIPPED, "seller deliver": "", "buyer dispute": "ruling"},
    },
    # In a dispute, beside the step at which the order stands
    "ruling": {
        "state": "disputed",
        "role": "arbiter",
        "action": "rule",
        "deadline": "the dispute + ruling",
        "otherwise": "the arbiter is marked as failed, and {unruled}",
        "then": "unruled",
        "may": {"arbiter rule": "ruled", "arbiter recuse": "naming", "seller withdraw": "withdrawn"},
    },
    "naming": {
        "state": "disputed",
        "role": "buyer",
        "action": "name another arbiter together with the seller, or have the admins name one,",
        "deadline": "the dispute + ruling",
        "otherwise": "{unruled}",
        "then": "unruled",
        "may": {
            "buyer name_arbiter": "ruling",
            "seller name_arbiter": "ruling",
            "seller withdraw": "withdrawn",
        },
    },
}

# How each state is shown, and what it means. A state that no step names is an ending.
STATES = {
    "opened": ("busy", "The buyer has paid in, and the seller has not yet accepted."),
    "accepted": ("busy", "The seller has given its word."),
    "shipped": ("busy", "The carrier has the goods."),
    "delivered": ("busy", "Delivery is reported, and the buyer may review it."),
    "disputed": ("warn", "A party objects, and the arbiter must rule."),
    "completed": ("good", "The buyer confirmed or let the review pass, and the seller was paid."),
    "declined": ("", "The seller turned the order down. Nobody is scored."),
    "cancelled": ("", "The buyer took the order back before it was accepted. Nobody is scored."),
    "expired": ("", "The seller did not accept in time. Nobody is scored."),
    "withdrawn": ("bad", "The seller gave up after accepting."),
    "defaulted": ("bad", "The seller missed its deadline, and the grace period ran out."),
    "lost": ("bad", "The goods were shipped, but never delivered."),
    "unclaimed": ("bad", "The carrier tried to deliver, and the buyer never took the goods."),
    "ruled": ("warn", "The arbiter's ruling ended the order."),
    "unruled": ("warn", "The arbiter did not rule in time, so the escrow's default ended the order."),
    "called_off": ("", "Buyer and seller agreed to end the order."),
}

# The table's columns, which are quicker to look up than the table itself.
STATE_AT = {name: step["state"] for name, step in STEPS.items()}
DEFAULT_OF = {name: step["then"] for name, step in STEPS.items()}
ALLOWED = {name + move.split(" ")[1]: True for name, step in STEPS.items() for move in step["may"]}

DAY = 86_400
LONGEST_TERM = 10 * 366 * DAY
LONGEST_REVIEW = 366 * DAY
TIME_TO_EXCUSE = 90 * DAY
MOST_OFFERS = 32
MOST_REFUNDS = 32
MOST_NEW_ARBITERS = 3

# ---- What is kept about an open order


class Unusual(TypedDict):
    """What most orders never need, and so do not store."""

    offer: str  # what buyer or seller has proposed and the other has not yet matched
    offers: int
    refunds: int
    new_arbiters: int
    recused: bool
    claimants: list[str]  # the roles that have disputed
    rule_by: int  # 0 unless a dispute is open
    alarm: int  # in a dispute, the first deadline that has an effect
    downtime: int  # the seconds lost to outages
    stretch: int  # those of them that fell between ship_by and deliver_by
    attempted: bool
    blamed: bool  # whether anyone has been marked as failed
    untimed: bool  # whether the carrier got the goods late and was given no transit time
    review_after_deadline: bool


class Order(TypedDict):
    outages: int  # how many the deadlines already allow for; the node's views read this first field too
    buyer: str
    seller: str
    carrier: str  # empty if there is none
    arbiter: str
    category: str
    lock: str  # the hash of the secret, if there is one
    held: int
    opened_at: int
    # The fee and the windows, as they stood at the opening.
    fee: int
    report: int
    grace: int
    review: int
    ruling: int
    # The deadlines, which outages move. Without a carrier, ship_by equals deliver_by.
    accept_by: int
    ship_by: int
    deliver_by: int
    arrive_by: int  # the carrier's own: deliver_by, unless a late handover or an amendment sets it apart
    report_by: int  # the end of the carrier's window for reporting that
    owed_ship_by: int  # what the seller is judged by: once it is marked, no amendment changes these two
    owed_deliver_by: int
    # What the carrier has attested.
    handover: int | None
    door: int | None  # when the goods first came to the buyer's door
    counted: int  # the time that counts for the carrier itself, which is later if its report was late
    step: str
    due: int
    judged: str  # the roles that have their mark
    unusual: Unusual | None
    id: str


orders: Table[Any] = Table("orders")  # each as the row of its fields' values
references: Table[str] = Table("references")
arbiters: Table[str] = Table("arbiters")  # of ended orders with a failed mark, which they may still excuse


# ---- Making the deal. Every call takes `evidence`: the SHA-256 of a document that is kept off the chain.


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
    review_after_deadline: bool = False,
    evidence: str | None = None,
) -> None:
    """The buyer offers an order and pays its price into escrow."""
    buyer, order, seen = sender(), tx_id(), outages()
    moment = _present(seen)
    _check_parties(buyer, seller, arbiter, carrier)
    require(is_category(category), "unknown_category", f"{category} is not a registered category")
    require(price > 0, "bad_amount", "the price must be at least one cent")
    require(carrier is not None or ship_by is None, "bad_terms", "ship_by needs a carrier to attest it")
    ship_by = deliver_by if ship_by is None else ship_by
    in_order = moment <= accept_by <= ship_by <= deliver_by
    require(
        in_order, "bad_deadlines", f"market time {moment} <= accept_by <= ship_by <= deliver_by must hold"
    )
    require(deliver_by <= moment + LONGEST_TERM, "bad_deadlines", "deliver_by is more than ten years away")
    review = setting("review") if review_seconds is None else review_seconds
    require(0 <= review <= LONGEST_REVIEW, "bad_terms", "the review may last from no time to 366 days")
    if secret_hash is not None:
        require(_is_digest(secret_hash), "bad_terms", "secret_hash must be a SHA-256 digest in lowercase hex")
    if min_trust_bps or min_orders:
        _check_record(seller, category, price, min_trust_bps, min_orders)
    if reference is not None:
        require(0 < len(reference) <= 128, "bad_terms", "a reference has 1 to 128 characters")
        taken = references.get(buyer + reference)
        require(taken is None, "duplicate_reference", f"order {taken} already has this reference")
        references.put(buyer + reference, order)
    report = setting("report")
    deal = Order(
        outages=seen, buyer=buyer, seller=seller, carrier=carrier or "", arbiter=arbiter, category=category,
        lock=secret_hash or "", held=price, opened_at=moment, fee=_fee(price, setting("fee_bps")),
        report=report, grace=setting("grace"), review=review, ruling=setting("ruling"),
        accept_by=accept_by, ship_by=ship_by, deliver_by=deliver_by, arrive_by=deliver_by,
        report_by=deliver_by + report, owed_ship_by=ship_by, owed_deliver_by=deliver_by,
        handover=None, door=None, counted=0, step="acceptance", due=accept_by, judged="", unusual=None, id=order,
    )  # fmt: skip
    opened = {
        "order": order,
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
    }
    if review_after_deadline:
        _unusual(deal)["review_after_deadline"] = True
        opened["review_after_deadline"] = True
    hold(order, price)
    set_timer(accept_by + 1, order)
    _save(deal)
    emit("opened", opened)
    _attach(order, evidence)


@export
def accept(order: str, evidence: str | None = None) -> None:
    """The seller gives its word. Only from here on can it be scored."""
    deal = _order_for(order, "seller", "accept")
    obligation(order, deal["seller"], "open")
    _await(deal, "accepted", "shipping" if deal["carrier"] else "delivery", deal["ship_by"])
    _attach(order, evidence)


@export
@settles
def decline(order: str, evidence: str | None = None) -> None:
    """The seller turns the order down. Nobody is scored."""
    deal = _order_for(order, "seller", "decline")
    _close(deal, "declined", deal["held"])
    _attach(order, evidence)


@export
@settles
def cancel(order: str, evidence: str | None = None) -> None:
    """The buyer takes back an order that has not been accepted, or cuts a late seller's grace short."""
    deal = _order_for(order, "buyer", "cancel")
    if deal["step"] == "acceptance":
        _close(deal, "cancelled", deal["held"])
    else:
        # However short a review the buyer chose, a seller that depends on a scan or a secret has time to dispute.
        least = deal["report"] if deal["carrier"] or deal["lock"] else 0
        last_chance = _present(deal["outages"]) + max(deal["review"], least)
        if last_chance >= deal["due"]:
            return
        _await(deal, "grace_cut", deal["step"], last_chance)
    _attach(order, evidence)


# ---- Performing it


@export
@settles
def withdraw(order: str, evidence: str | None = None) -> None:
    """The seller gives up after accepting, or gives in during a dispute. It has failed, and the buyer is refunded."""
    deal = _order_for(order, "seller", "withdraw")
    _blame(deal, "seller", "withdrew")
    _close(deal, "withdrawn", deal["held"])
    _attach(order, evidence)


@export
@settles
def ship(order: str, at: int | None = None, evidence: str | None = None) -> None:
    """The carrier attests that the seller handed the goods over, and thereby takes the job."""
    deal = _order_for(order, "carrier", "ship")
    moment, earlier, door = _attested_time(deal, at), deal["handover"], deal["door"]
    if door is not None and (at is None or moment > door):
        return  # It says nothing about a handover, which must have come first.
    if earlier is not None:
        if not moment <= deal["owed_ship_by"] < earlier:
            return  # A second scan counts only if it shows that the seller was in time after all.
        deal["report_by"] += deal["deliver_by"] - deal["arrive_by"]
        deal["arrive_by"] = deal["deliver_by"]
        _unusual(deal)["untimed"] = False
        _announce_deadlines(deal)
    deal["handover"] = moment
    emit("handover", {"order": order, "at": moment})
    _judge_seller(deal)
    if moment > deal["ship_by"]:
        _allow_transit(deal, moment)
    if door is not None:
        _judge_carrier(deal)
        _await(deal, "rescanned", deal["step"], deal["due"])
    elif _is_untimed(deal):
        _await(deal, "shipped", "late_arrival", _present(deal["outages"]) + deal["grace"])
    else:
        _await(deal, "shipped", "arrival", deal["report_by"])
        if now() > deal["report_by"]:
            _apply_default(deal)
    _attach(order, evidence)


@export
@settles
def attempt(order: str, at: int | None = None, evidence: str | None = None) -> None:
    """The carrier reports that the buyer was away, or withheld the secret. That stops the carrier's clock."""
    deal = _order_for(order, "carrier", "attempt")
    moment, door, unusual = _attested_time(deal, at), deal["door"], _unusual(deal)
    # The scan of a late delivery may have overtaken that of the first attempt, which had stopped the clock.
    looks_late = deal["counted"] > deal["arrive_by"]
    if door is not None and moment < door and looks_late and not unusual["attempted"]:
        deal["counted"] = min(deal["counted"], _time_that_counts(deal, moment))
        mark = failed_mark(order, "carrier")
        # A mark from before the present deadline is for an earlier one, and stands.
        if mark is not None and deal["counted"] <= deal["arrive_by"] < mark["marked_at"]:
            _clear(deal, "carrier", "the carrier attested an attempt in time")
    elif door is not None and not _clears_seller(deal, moment):
        return
    unusual["attempted"] = True
    _came_to_door(deal, moment)
    emit("attempt", {"order": order, "at": moment})
    if door is None:
        _await(deal, "attempted", "collection", _present(deal["outages"]) + deal["grace"])
    else:
        _await(deal, "rescanned", deal["step"], deal["due"])
    _attach(order, evidence)


@export
@settles
def deliver(
    order: str, at: int | None = None, secret: str | bytes | None = None, evidence: str | None = None
) -> None:
    """The carrier, or without one the seller, reports delivery. The buyer's whole review is still to come."""
    deal = _current(order)
    _check_turn(deal, "carrier" if deal["carrier"] else "seller", "deliver")
    is_first = deal["step"] != "review"
    if deal["carrier"]:
        moment = _attested_time(deal, at)
        if not (is_first or _clears_seller(deal, moment)):
            return
        _came_to_door(deal, moment)
    elif is_first:
        # A seller cannot vouch for its own punctuality, so its report counts from when it is made.
        moment = now()
        require(at is None or at <= moment, "bad_time", "`at` lies in the future")
        require(
            moment <= deal["due"], "too_late", "the grace period is over, and a dispute does not extend it"
        )
        obligation(order, deal["seller"], "closed" if "seller" in deal["judged"] else "met")
    else:
        return
    emit("arrival", {"order": order, "at": moment})
    if is_first:
        if deal["lock"]:
            require(
                _unlocks(deal, secret), "wrong_secret", "delivery must reveal the preimage of secret_hash"
            )
        start, unusual = _present(deal["outages"]), deal["unusual"]
        if unusual:
            # A buyer who disputed an attempt may dispute the delivery too.
            unusual["claimants"] = [role for role in unusual["claimants"] if role != "buyer"]
            if unusual["review_after_deadline"]:
                start = max(start, deal["deliver_by"])
        _await(deal, "delivered", "review", start + deal["review"])
    else:
        _await(deal, "rescanned", "review", deal["due"])
    _attach(order, evidence)


@export
@settles
def confirm(order: str, evidence: str | None = None) -> None:
    """The buyer is satisfied, which is itself proof of delivery. The seller is paid, and any dispute is over."""
    deal = _order_for(order, "buyer", "confirm")
    if deal["judged"] and deal["carrier"] and deal["handover"] is None and now() <= deal["owed_deliver_by"]:
        _clear(deal, "seller", "confirmed in time")
    if deal["step"] == "late_arrival" and now() > deal["deliver_by"]:
        deal["judged"] += "carrier"  # It has its mark already, or had no deadline to miss.
    _complete(deal, "confirmed")
    _attach(order, evidence)


@export
@settles
def refund(order: str, amount: int, evidence: str | None = None) -> None:
    """The seller gives part of the price back, and the order goes on with the rest."""
    deal = _order_for(order, "seller", "refund")
    # The order keeps its band, so it must still pay that band's fee.
    most = deal["held"] - max(1, deal["fee"])
    require(0 < amount <= most, "bad_amount", f"a refund must leave the fee, so it is 1 to {most} cents")
    unusual = _unusual(deal)
    require(unusual["refunds"] < MOST_REFUNDS, "too_many", f"an order takes {MOST_REFUNDS} refunds at most")
    unusual["refunds"] += 1
    deal["held"] -= amount
    pay(order, deal["buyer"], amount)
    _announce(deal, "refunded", {"amount": amount})
    _attach(order, evidence)


# ---- Disagreeing


@export
@settles
def dispute(order: str, evidence: str | None = None) -> None:
    """A party that stands to lose money or a mark asks for a ruling, or joins a dispute that is open."""
    deal = _current(order)
    role = _role_of_sender(deal, ["buyer", "seller", "carrier"])
    unusual = _unusual(deal)
    require(role not in unusual["claimants"], "wrong_state", f"the {role} has disputed this order already")
    is_allowed = f"{role} dispute" in STEPS[deal["step"]]["may"]
    require(is_allowed, "wrong_state", f"the {role} has nothing to dispute at this step")
    if role == "buyer":
        require(now() <= deal["due"], "too_late", "the buyer's time to dispute is over")
    else:
        require(
            _stands_to_lose(deal, role), "wrong_state", f"the {role} has no failed mark, and faces no refund"
        )
    unusual["claimants"].append(role)
    rule_by = unusual["rule_by"]
    if role == "buyer" or not rule_by:
        rule_by = _present(deal["outages"]) + deal["ruling"]
    _hear(deal, "disputed", rule_by, {"by": role})
    _attach(order, evidence)


@export
@settles
def rule(order: str, refund: int, fault: str, evidence: str | None = None) -> None:
    """The arbiter sends `refund` to the buyer and the rest to the seller, and says who was at fault."""
    deal = _order_for(order, "arbiter", "rule")
    require(
        _can_serve(deal), "missing_role", "an arbiter that is suspended, or has lost the role, cannot rule"
    )
    require(0 <= refund <= deal["held"], "bad_amount", "the refund must lie between nothing and what is held")
    named = fault in ("seller", "buyer", "none") or (fault == "carrier" and deal["carrier"] != "")
    require(named, "bad_fault", "fault is seller, buyer, none, or carrier if the order has one")
    emit("ruling", {"order": order, "refund": refund, "fault": fault})
    if fault != "none":
        _score(deal, fault, False, "ruled at fault")
        _correct(deal, fault, ["kept", "excused"], "failed", "ruled at fault")
    # Only a mark that was disputed is before the arbiter. Another's complaint does not undo lateness.
    for role in _unusual(deal)["claimants"]:
        if role not in (fault, "buyer"):
            _score(deal, role, True, "ruled not at fault")
            _clear(deal, role, "ruled not at fault")
    _credit_performers(deal, "ruled not at fault")
    _score(deal, "buyer", True, "ruled not at fault")
    _score(deal, "arbiter", True, "ruled in time")
    _close(deal, "ruled", refund)
    _attach(order, evidence)


@export
@settles
def recuse(order: str, evidence: str | None = None) -> None:
    """The arbiter steps down, unscored. In a dispute it must leave half of its time for naming another."""
    deal = _order_for(order, "arbiter", "recuse")
    unusual = _unusual(deal)
    require(not unusual["recused"], "wrong_state", "the arbiter has stepped down already")
    in_time = not unusual["rule_by"] or 2 * (unusual["rule_by"] - now()) >= deal["ruling"]
    require(in_time, "too_late", "an arbiter may step down only in the first half of its time")
    unusual["recused"] = True
    _announce(deal, "recused", {})
    _attach(order, evidence)


@export
@settles
def name_arbiter(order: str, arbiter: str, evidence: str | None = None) -> None:
    """Buyer and seller, each, or else the admins, name another arbiter. In a dispute it gets the whole time to rule."""
    deal = _current(order)
    unusual = _unusual(deal)
    by_admins = sender() not in (deal["buyer"], deal["seller"]) and sender() in admins()
    role = "admins" if by_admins else _role_of_sender(deal, ["buyer", "seller"])
    require(has_role(arbiter, "arbiter"), "missing_role", f"{arbiter} is not an active arbiter")
    is_new = arbiter not in (deal["buyer"], deal["seller"], deal["carrier"], deal["arbiter"])
    require(is_new, "same_party", "the new arbiter must have no part in the order yet")
    has_room = unusual["new_arbiters"] < MOST_NEW_ARBITERS
    require(has_room, "too_many", f"an order's arbiter is replaced {MOST_NEW_ARBITERS} times at most")
    if by_admins and not admins_agree():
        return
    if by_admins or _both_agree(deal, "name_arbiter", arbiter, [arbiter]):
        deal["arbiter"] = arbiter
        unusual["new_arbiters"] += 1
        unusual["recused"] = False
        rule_by = _present(deal["outages"]) + deal["ruling"] if unusual["rule_by"] else 0
        _hear(deal, "arbiter_named", rule_by, {"arbiter": arbiter, "by": role})
    _attach(order, evidence)


@export
def excuse(order: str, role: str, evidence: str | None = None) -> None:
    """The order's arbiter, or else the admins, withdraw a failed mark within 90 days. The order may have ended."""
    deal = _up_to_date(order)
    mark = failed_mark(order, role)
    if mark is None or mark["status"] != "failed":
        fail("no_failed_mark", "the order has no failed mark for this role")
    require(sender() != mark["account"], "wrong_party", "nobody may excuse their own mark")
    by_arbiter = sender() == (_serving_arbiter(deal) if deal else arbiters.get(order))
    by_arbiter = by_arbiter and has_role(sender(), "arbiter")
    require(
        by_arbiter or sender() in admins(),
        "wrong_party",
        "only the order's arbiter or the admins may do this",
    )
    require(now() <= mark["marked_at"] + TIME_TO_EXCUSE, "too_late", "a mark can be excused for 90 days")
    if by_arbiter or admins_agree():
        by = "arbiter" if by_arbiter else "admins"
        emit("excused", {"order": order, "role": role, "by": by})
        correct_mark(order, role, "excused", f"excused by the {by}")
        _attach(order, evidence)


# ---- Changing it by agreement: buyer and seller each send the same call. Marks already given stand.


@export
@settles
def amend(order: str, deliver_by: int, ship_by: int | None = None, evidence: str | None = None) -> None:
    """Buyer and seller agree on new deadlines."""
    deal = _current(order)
    require(deal["carrier"] != "" or ship_by is None, "bad_terms", "ship_by needs a carrier to attest it")
    moment, old_ship_by = _present(deal["outages"]), deal["ship_by"]
    if not deal["carrier"]:
        ship_by = deliver_by
    elif ship_by is None or _has_scan(deal):
        ship_by = old_ship_by  # Once the carrier has the goods, the seller's deadline is history.
    in_order = max(moment, ship_by) <= deliver_by and (ship_by >= moment or ship_by == old_ship_by)
    require(in_order, "bad_deadlines", f"market time {moment} <= ship_by <= deliver_by must hold")
    require(deliver_by <= moment + LONGEST_TERM, "bad_deadlines", "deliver_by is more than ten years away")
    if _both_agree(deal, "amend", f"{ship_by} {deliver_by}", [ship_by, deliver_by]):
        _set_deadlines(deal, ship_by, deliver_by)
    _attach(order, evidence)


@export
@settles
def call_off(order: str, evidence: str | None = None) -> None:
    """Buyer and seller agree to end the order. All is refunded; it is counted, but nobody is scored."""
    deal = _current(order)
    if _both_agree(deal, "call_off", "", [deal["ship_by"], deal["deliver_by"]]):
        obligation(order, deal["seller"], "called_off")
        _close(deal, "called_off", deal["held"])
    _attach(order, evidence)


def _both_agree(deal: Order, change: str, wording: str, terms: list[Any]) -> bool:
    own = _role_of_sender(deal, ["buyer", "seller"])
    other = "seller" if own == "buyer" else "buyer"
    _check_turn(deal, own, change)
    unusual = _unusual(deal)
    if unusual["offer"] == f"{other} {change} {wording}":
        return True
    require(
        unusual["offers"] < MOST_OFFERS, "too_many_offers", f"an order takes {MOST_OFFERS} offers at most"
    )
    unusual["offer"] = f"{own} {change} {wording}"
    unusual["offers"] += 1
    _save(deal)
    emit("offer", {"order": deal["id"], "by": own, "change": change, "terms": terms})
    return False


def _set_deadlines(deal: Order, ship_by: int, deliver_by: int) -> None:
    step, due = deal["step"], deal["due"]
    if "seller" not in deal["judged"]:
        deal["owed_ship_by"] = ship_by
        deal["owed_deliver_by"] = deliver_by
    # The carrier is no party to this, so once it has the goods it can only gain time.
    if not _has_scan(deal) or deliver_by > deal["arrive_by"]:
        deal["arrive_by"] = deliver_by
        deal["report_by"] = deliver_by + deal["report"]
    deal["ship_by"] = ship_by
    deal["deliver_by"] = deliver_by
    _unusual(deal)["stretch"] = 0
    _announce_deadlines(deal)
    if step == "review":
        due = max(due, deliver_by + deal["review"])
    elif step in ("arrival", "late_arrival") and not _is_untimed(deal):
        step, due = "arrival", deal["report_by"]
    elif STATE_AT[step] == "accepted" and ship_by >= now():
        obligation(deal["id"], deal["seller"], "open")
        step, due = "shipping" if deal["carrier"] else "delivery", ship_by
    elif step != "shipping_report":
        due = max(due, deliver_by)
    _await(deal, "amended", step, due)


# ---- What happens when nobody acts


@timer
def deadline_passed(key: str) -> None:
    _up_to_date(key)


def _apply_default(deal: Order) -> None:
    step, due = deal["step"], deal["due"]
    then = DEFAULT_OF[step]
    if step == "shipping":
        # The goods may have left in time. The carrier still has its window in which to say so.
        obligation(deal["id"], deal["seller"], "overdue")
        _await(deal, "overdue", then, due + deal["report"])
    elif step == "shipping_report":
        _score(deal, "seller", False, "missed ship_by")
        _await(deal, "missed", then, due - deal["report"] + deal["grace"])
    elif step == "delivery":
        obligation(deal["id"], deal["seller"], "overdue")
        _score(deal, "seller", False, "missed deliver_by")
        _await(deal, "missed", then, due + deal["grace"])
    elif step == "arrival":
        _score(deal, "carrier", False, "missed deliver_by")
        _await(deal, "missed", then, deal["report_by"] - deal["report"] + deal["grace"])
    elif step == "late_arrival":
        _score(deal, "seller", True, "shipped in time")
        _score(deal, "carrier", False, "never delivered")
        _close(deal, then, deal["held"])
    elif step == "collection":
        _credit_performers(deal, "delivery attempted")
        _score(deal, "buyer", False, "never took the goods")
        _close(deal, then, deal["held"] - deal["fee"])
    elif step == "review":
        _complete(deal, "review passed")
    else:
        _close(deal, then, deal["held"])


def _do_without_ruling(deal: Order) -> None:
    if _can_serve(deal):
        _score(deal, "arbiter", False, "did not rule")
    if deal["step"] != "review" or "buyer" not in _unusual(deal)["claimants"]:
        # The order goes on as if nobody had disputed it, which may mean that it ends at once.
        _hear(deal, "dispute_lapsed", 0, {})
    elif deal["carrier"] or deal["lock"]:
        _credit_performers(deal, "delivery proved")
        _close(deal, "unruled", 0)
    else:
        _close(deal, "unruled", deal["held"] - deal["held"] // 2)


def _allow_for_outages(deal: Order) -> None:
    """An outage is nobody's fault: every deadline that had not passed when it began moves by its length."""
    seen, unusual, before = deal["outages"], _unusual(deal), _alarm(deal)
    lost = postponed(before, seen) - before
    transit = deal["deliver_by"] - deal["ship_by"]
    deal["accept_by"] = postponed(deal["accept_by"], seen)
    deal["ship_by"] = postponed(deal["ship_by"], seen)
    deal["deliver_by"] = postponed(deal["deliver_by"], seen)
    deal["arrive_by"] = postponed(deal["arrive_by"], seen)
    deal["report_by"] = postponed(deal["report_by"], seen)
    deal["owed_ship_by"] = postponed(deal["owed_ship_by"], seen)
    deal["owed_deliver_by"] = postponed(deal["owed_deliver_by"], seen)
    unusual["downtime"] += lost
    unusual["stretch"] += deal["deliver_by"] - deal["ship_by"] - transit
    deal["outages"] = outages()
    _announce_deadlines(deal)
    if unusual["rule_by"]:
        unusual["rule_by"] = postponed(unusual["rule_by"], seen)
    deal["due"] = postponed(deal["due"], seen)
    _store(deal, before, "extended", {"seconds": lost, "offer_stands": unusual["offer"] != ""})


def _present(outages_seen: int) -> int:
    """When a party's time starts. Market time needs some blocks to cross a long outage, and must not use that up."""
    return max(now(), resumed_at(outages_seen)) if outages_seen else now()


# ---- Who was in time


def _seller_in_time(deal: Order, door: int | None) -> bool:
    """By the carrier's scans. With no handover attested, goods at the door by `deliver_by` are proof enough."""
    handover = deal["handover"]
    if handover is None:
        return door is not None and door <= deal["owed_deliver_by"]
    return handover <= deal["owed_ship_by"] or (door is not None and door <= deal["owed_ship_by"])


def _clears_seller(deal: Order, door: int) -> bool:
    return _seller_in_time(deal, door) and not _seller_in_time(deal, deal["door"])


def _judge_seller(deal: Order) -> None:
    if _seller_in_time(deal, deal["door"]):
        if deal["judged"]:
            _clear(deal, "seller", "the carrier attested that it was in time")
        obligation(deal["id"], deal["seller"], "met")
    else:
        if deal["handover"] is not None:
            _blame(deal, "seller", "shipped late")
        obligation(deal["id"], deal["seller"], "closed")


def _time_that_counts(deal: Order, moment: int) -> int:
    """A report that comes after its window counts for the carrier as if the goods had come that much later."""
    by_report = now() - deal["report_by"] + deal["arrive_by"]
    return moment if moment >= by_report else by_report


def _came_to_door(deal: Order, moment: int) -> None:
    if deal["door"] is None:
        deal["counted"] = _time_that_counts(deal, moment)
    if deal["door"] is None or moment < deal["door"]:
        deal["door"] = moment
    if deal["judged"] or deal["handover"] is None:
        _judge_seller(deal)
    # Until the handover is attested or the order ends, it is not known how long the carrier had.
    if deal["handover"] is not None:
        _judge_carrier(deal)


def _judge_carrier(deal: Order) -> None:
    if deal["counted"] > deal["arrive_by"]:
        if _is_untimed(deal):
            deal["judged"] += "carrier"
        else:
            _score(deal, "carrier", False, "delivered late")


def _allow_transit(deal: Order, handover: int) -> None:
    """A carrier that gets the goods late has the transit time that the order gave it, from the handover."""
    transit, unusual = deal["deliver_by"] - deal["ship_by"], _unusual(deal)
    if not transit:
        unusual["untimed"] = True
        return
    if unusual["stretch"] and handover >= resumed_at(deal["outages"]):
        transit -= unusual["stretch"]  # The outages were over by then, so they cost the carrier nothing.
    # The chain's own downtime may be why this scan comes after its window.
    held_up = unusual["downtime"] if now() > handover + deal["report"] else 0
    deal["arrive_by"] = max(deal["arrive_by"], handover + transit)
    deal["report_by"] = max(deal["report_by"], deal["arrive_by"] + deal["report"] + held_up)
    _announce_deadlines(deal)


def _has_scan(deal: Order) -> bool:
    return deal["handover"] is not None or deal["door"] is not None


def _is_untimed(deal: Order) -> bool:
    return deal["unusual"] is not None and deal["unusual"]["untimed"]


def _stands_to_lose(deal: Order, role: str) -> bool:
    step, mark = deal["step"], failed_mark(deal["id"], role)
    if step == "late_arrival" or (mark is not None and mark["status"] == "failed"):
        return True
    if role == "carrier":
        return "carrier" not in deal["judged"] and deal["counted"] > deal["arrive_by"]
    if step == "delivery":
        return deal["lock"] != ""
    if step == "arrival":
        return now() > deal["arrive_by"]
    return step not in ("shipping", "review")


def _serving_arbiter(deal: Order) -> str:
    return "" if _unusual(deal)["recused"] else deal["arbiter"]


def _can_serve(deal: Order) -> bool:
    return has_role(_serving_arbiter(deal), "arbiter")


# ---- Marks and money


def _score(deal: Order, role: str, kept: bool, reason: str) -> None:
    """A party gets one mark. Only a correction changes it."""
    if role not in deal["judged"]:
        deal["judged"] += role
        counterparty = deal["seller"] if role == "buyer" else deal["buyer"]
        feedback(deal["id"], _party(deal, role), role, counterparty, deal["category"], kept, reason)
        if not kept:
            _unusual(deal)["blamed"] = True


def _correct(deal: Order, role: str, wrong: list[str], right: str, reason: str) -> None:
    mark = failed_mark(deal["id"], role)
    if mark is not None and mark["status"] in wrong:
        correct_mark(deal["id"], role, right, reason)


def _blame(deal: Order, role: str, reason: str) -> None:
    _correct(deal, role, ["kept"], "failed", reason)
    _score(deal, role, False, reason)


def _clear(deal: Order, role: str, reason: str) -> None:
    _correct(deal, role, ["failed", "excused"], "kept", reason)


def _credit_performers(deal: Order, reason: str) -> None:
    """Whoever missed a deadline has been judged already, so those who are left kept their word."""
    _score(deal, "seller", True, reason)
    if _has_scan(deal):
        _judge_carrier(deal)
        _score(deal, "carrier", True, reason)


def _complete(deal: Order, reason: str) -> None:
    _credit_performers(deal, reason)
    _score(deal, "buyer", True, reason)
    _close(deal, "completed", 0)


def _fee(price: int, rate: int) -> int:
    return (price * rate // 10_000 or 1) if rate else 0


def _close(deal: Order, ending: str, refund: int) -> None:
    """Every order ends here, and all its money leaves. The fee comes out of the seller's share."""
    order = deal["id"]
    _judge_carrier(deal)
    if refund < deal["held"]:
        pay(order, deal["seller"], deal["held"] - refund)
    if refund:
        pay(order, deal["buyer"], refund)
    cancel_timer(_alarm(deal) + 1, order)
    orders.delete(order)
    if deal["unusual"] and deal["unusual"]["blamed"]:
        arbiters.put(order, _serving_arbiter(deal))
    emit(ending, {"order": order, "state": ending, "refund": refund})


# ---- Bookkeeping


def _await(deal: Order, event: str, step: str, due: int) -> None:
    """Await the next step, and arrange for its default."""
    before = _alarm(deal)
    deal["step"] = step
    # In a dispute a step may outlast its deadline, and staying at it must not revive it.
    deal["due"] = due if due >= now() or due == deal["due"] else now()
    if deal["unusual"]:
        deal["unusual"]["offer"] = ""
    _store(deal, before, event, None)


def _hear(deal: Order, event: str, rule_by: int, details: dict[str, Any]) -> None:
    """Give the arbiter until `rule_by`, or with 0 go on without a dispute."""
    before, unusual = _alarm(deal), _unusual(deal)
    unusual["rule_by"] = rule_by
    unusual["offer"] = ""
    _store(deal, before, event, details)


def _announce(deal: Order, event: str, details: dict[str, Any]) -> None:
    _hear(deal, event, _unusual(deal)["rule_by"], details)


def _store(deal: Order, old_alarm: int, event: str, details: dict[str, Any] | None) -> None:
    order, step, due, unusual = deal["id"], deal["step"], deal["due"], deal["unusual"]
    alarm = due
    if unusual and unusual["rule_by"]:
        details = {**(details or {}), "beside": step, "beside_due": due}
        alarm = min(due, unusual["rule_by"]) if DEFAULT_OF[step] in STATE_AT else unusual["rule_by"]
        step, due = _hearing(unusual), unusual["rule_by"]
        unusual["alarm"] = alarm
    cancel_timer(old_alarm + 1, order)
    if alarm >= now():  # Otherwise the caller applies the default at once.
        set_timer(alarm + 1, order)
    _save(deal)
    data = {"order": order, "state": STATE_AT[step], "awaiting": step, "due": due}
    if details:
        data.update(details)
    emit(event, data)


def _alarm(deal: Order) -> int:
    """The deadline that the order's one timer watches."""
    unusual = deal["unusual"]
    return unusual["alarm"] if unusual and unusual["rule_by"] else deal["due"]


def _hearing(unusual: Unusual) -> str:
    return "naming" if unusual["recused"] else "ruling"


def _announce_deadlines(deal: Order) -> None:
    deadlines = {
        "order": deal["id"],
        "accept_by": deal["accept_by"],
        "ship_by": deal["ship_by"] if deal["carrier"] else None,
        "deliver_by": deal["deliver_by"],
    }
    if deal["arrive_by"] != deal["deliver_by"]:
        deadlines["arrive_by"] = deal["arrive_by"]
    emit("deadlines", deadlines)


def _attach(order: str, evidence: str | None) -> None:
    if evidence is not None:
        require(_is_digest(evidence), "bad_evidence", "evidence must be a SHA-256 digest in lowercase hex")
        emit("evidence", {"order": order, "from": sender(), "evidence": evidence})


def _up_to_date(order: str) -> Order | None:
    """An outage or a missed deadline counts at once, even while the order's timer is queued behind others."""
    stored = orders.get(order)
    if stored is None:
        return None
    deal = _from_row(order, stored) if isinstance(stored, list) else _from_rules_1(stored)
    alarm, seen = _alarm(deal), deal["outages"]
    if seen != outages() and postponed(alarm, seen) != alarm:
        _allow_for_outages(deal)
    elif now() <= alarm:
        return deal
    elif deal["unusual"] and alarm == deal["unusual"]["rule_by"]:
        _do_without_ruling(deal)
    else:
        _apply_default(deal)
    return _up_to_date(order)


def _current(order: str) -> Order:
    deal = _up_to_date(order)
    if deal is None:
        fail("no_open_order", "no open order has this id: it has ended, or was never opened")
    return deal


def _unusual(deal: Order) -> Unusual:
    unusual = deal["unusual"] or Unusual(
        offer="",
        offers=0,
        refunds=0,
        new_arbiters=0,
        recused=False,
        claimants=[],
        rule_by=0,
        alarm=0,
        downtime=0,
        stretch=0,
        attempted=False,
        blamed=False,
        untimed=False,
        review_after_deadline=False,
    )
    deal["unusual"] = unusual
    return unusual


def _save(deal: Order) -> None:
    """A row is half the size of the same fields by name, and every step of every order writes one."""
    orders.put(deal["id"], [
        deal["outages"], deal["buyer"], deal["seller"], deal["carrier"], deal["arbiter"], deal["category"],
        deal["lock"], deal["held"], deal["opened_at"], deal["fee"], deal["report"], deal["grace"], deal["review"],
        deal["ruling"], deal["accept_by"], deal["ship_by"], deal["deliver_by"], deal["arrive_by"], deal["report_by"],
        deal["owed_ship_by"], deal["owed_deliver_by"], deal["handover"], deal["door"], deal["counted"],
        deal["step"], deal["due"], deal["judged"], deal["unusual"],
    ])  # fmt: skip


def _from_row(order: str, row: list[Any]) -> Order:
    return Order(
        outages=row[0], buyer=row[1], seller=row[2], carrier=row[3], arbiter=row[4], category=row[5],
        lock=row[6], held=row[7], opened_at=row[8], fee=row[9], report=row[10], grace=row[11], review=row[12],
        ruling=row[13], accept_by=row[14], ship_by=row[15], deliver_by=row[16], arrive_by=row[17], report_by=row[18],
        owed_ship_by=row[19], owed_deliver_by=row[20], handover=row[21], door=row[22], counted=row[23],
        step=row[24], due=row[25], judged=row[26], unusual=row[27], id=order,
    )  # fmt: skip


def _from_rules_1(old: dict[str, Any]) -> Order:
    """An order that was open at the upgrade. Rules 1 kept no scans, but its state and marks say how they fell."""
    step, due, ship_by, deliver_by = old["awaiting"], old["due"], old["ship_by"], old["deliver_by"]
    report, handover, door = first_setting("report"), None, None
    if old["carrier"] and old["state"] not in ("opened", "accepted"):
        handover = ship_by + 1 if "seller" in old["judged"] else ship_by
        door = None if old["state"] == "shipped" else max(deliver_by, handover)
    deal = Order(
        outages=0, buyer=old["buyer"], seller=old["seller"], carrier=old["carrier"], arbiter=old["arbiter"],
        category=old["category"], lock=old["secret_hash"], held=old["price"],
        opened_at=max(1, old["accept_by"] - LONGEST_TERM), fee=_fee(old["price"], first_setting("fee_bps")),
        report=report, grace=first_setting("grace"), review=old["review"], ruling=first_setting("ruling"),
        accept_by=old["accept_by"], ship_by=ship_by, deliver_by=deliver_by, arrive_by=deliver_by,
        report_by=due if step == "arrival" else deliver_by + report, owed_ship_by=ship_by, owed_deliver_by=deliver_by,
        handover=handover, door=door, counted=0, step="review" if step == "ruling" else step, due=due,
        judged=old["judged"], unusual=None, id=old["id"],
    )  # fmt: skip
    unusual, offer = _unusual(deal), old["offer"]
    unusual["offer"] = offer.split(" ")[0] + " call_off " if " call_off " in offer else offer
    unusual["offers"] = old["offers"]
    unusual["downtime"] = old["downtime"]
    unusual["blamed"] = old["judged"] != ""
    unusual["untimed"] = step == "late_arrival" and "carrier" not in old["judged"]
    if step == "ruling":
        unusual["claimants"] = ["buyer"]
        unusual["rule_by"] = unusual["alarm"] = due
    return deal


def _party(deal: Order, role: str) -> str:
    if role == "seller":
        return deal["seller"]
    if role == "buyer":
        return deal["buyer"]
    return deal["carrier"] if role == "carrier" else deal["arbiter"]


def _role_of_sender(deal: Order, roles: list[str]) -> str:
    own = [role for role in roles if sender() == _party(deal, role)]
    require(own, "wrong_party", "only the order's " + " or ".join(roles) + " may do this")
    return own[0]


def _order_for(order: str, role: str, call: str) -> Order:
    deal = _current(order)
    _check_turn(deal, role, call)
    return deal


def _check_turn(deal: Order, role: str, call: str) -> None:
    require(sender() == _party(deal, role), "wrong_party", f"only the order's {role} may do this")
    if deal["step"] + call not in ALLOWED:
        unusual = _unusual(deal)
        step = _hearing(unusual) if unusual["rule_by"] else deal["step"]
        is_allowed = step + call in ALLOWED
        require(is_allowed, "wrong_state", f"the order is {STATE_AT[step]}, so the {role} cannot {call} now")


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


def _check_record(seller: str, category: str, price: int, min_trust_bps: int, min_orders: int) -> None:
    sensible = 0 <= min_trust_bps <= 10_000 and min_orders >= 0
    require(sensible, "bad_terms", "min_trust_bps runs from 0 to 10000, and min_orders from 0")
    n, k = reputation(seller, "seller", category, price)
    require(n >= min_orders, "too_few_orders", f"the seller has {n} orders in this category and band")
    trusted = (k + 1) * 10_000 >= min_trust_bps * (n + 2)
    require(trusted, "trust_too_low", f"the seller fulfilled {k} of {n} in this category and band")


def _attested_time(deal: Order, at: int | None) -> int:
    moment = now()
    if at is not None:
        earliest = min(deal["opened_at"], moment - deal["report"])
        require(earliest <= at <= moment, "bad_time", f"`at` must lie between {earliest} and market time")
        moment = at
    in_grace = moment <= deal["due"] or deal["step"] == "review"
    require(in_grace, "too_late", "the grace period was over by then, and a dispute does not extend it")
    return moment


def _is_digest(text: str) -> bool:
    return len(text) == 64 and unhex(text) is not None


def _unlocks(deal: Order, secret: str | bytes | None) -> bool:
    """A secret given as text may be the text itself or the hex of its bytes."""
    if secret is None:
        return False
    spelled = unhex(secret) if isinstance(secret, str) else None
    return sha256(secret) == deal["lock"] or (spelled is not None and sha256(spelled) == deal["lock"])
