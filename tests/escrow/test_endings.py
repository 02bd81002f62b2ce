"""Every way in which an order ends: who is paid, and who is scored."""

from functools import cache
from hashlib import sha256

import pytest

from keptword.protocol.summary import Result
from tests.market import DAY, FUNDS, Market

SECRET = {"secret_hash": sha256(b"sesame").hexdigest()}
CARRIED = {"carried": True}
ACCEPT, CONFIRM, DISPUTE = ("seller", "accept"), ("buyer", "confirm"), ("buyer", "dispute")
DELIVER, SHIP, ARRIVE = ("seller", "deliver"), ("carrier", "ship"), ("carrier", "deliver")
SILENCE = 100 * DAY
ALL_KEPT = {"seller": True, "buyer": True, "carrier": True}


def rule(refund, fault):
    return "arbiter", "rule", {"refund": refund, "fault": fault}


# terms, steps (a number is time passing), final state, cents refunded, cents to the seller, marks
ENDINGS = {
    "never accepted": ({}, [SILENCE], "expired", 10_000, 0, {}),
    "declined": ({}, [("seller", "decline")], "declined", 10_000, 0, {}),
    "cancelled": ({}, [("buyer", "cancel")], "cancelled", 10_000, 0, {}),
    "confirmed": ({}, [ACCEPT, DELIVER, CONFIRM], "completed", 0, 9900, {"seller": True, "buyer": True}),
    "confirmation proves delivery": ({}, [ACCEPT, CONFIRM], "completed", 0, 9900, {"seller": True, "buyer": True}),
    "accepted and delivered in the last seconds": (
        {}, [DAY, ACCEPT, 9 * DAY, DELIVER, SILENCE], "completed", 0, 9900, {"seller": True, "buyer": True}),
    "carried": (CARRIED, [ACCEPT, SHIP, ARRIVE, SILENCE], "completed", 0, 9900, ALL_KEPT),
    "a carrier that never took the job": (
        CARRIED, [ACCEPT, CONFIRM], "completed", 0, 9900, {"seller": True, "buyer": True}),
    "one second late": (
        {}, [ACCEPT, 10 * DAY + 1, DELIVER, CONFIRM], "completed", 0, 9900, {"seller": False, "buyer": True}),
    "a late seller cannot backdate": (
        {}, [ACCEPT, 10 * DAY + 1, (*DELIVER, {"at": 0}), CONFIRM], "completed", 0, 9900,
        {"seller": False, "buyer": True}),
    "grace runs out": ({}, [ACCEPT, SILENCE], "defaulted", 10_000, 0, {"seller": False}),
    "never shipped": (CARRIED, [ACCEPT, SILENCE], "defaulted", 10_000, 0, {"seller": False}),
    "shipped late and arrived in time": (
        CARRIED, [ACCEPT, 3 * DAY + 1, SHIP, ARRIVE, CONFIRM], "completed", 0, 9900, ALL_KEPT | {"seller": False}),
    "a carrier that got it late and lost it": (
        CARRIED, [ACCEPT, 9 * DAY, SHIP, SILENCE], "lost", 10_000, 0, {"seller": False, "carrier": False}),
    "arrived late": (
        CARRIED, [ACCEPT, SHIP, 10 * DAY + 1, ARRIVE, CONFIRM], "completed", 0, 9900, ALL_KEPT | {"carrier": False}),
    "a silent late carrier": (
        CARRIED, [ACCEPT, SHIP, 12 * DAY, CONFIRM], "completed", 0, 9900, ALL_KEPT | {"carrier": False}),
    "withdrawn": ({}, [ACCEPT, ("seller", "withdraw")], "withdrawn", 10_000, 0, {"seller": False}),
    "withdrawn when late": ({}, [ACCEPT, 11 * DAY, ("seller", "withdraw")], "withdrawn", 10_000, 0, {"seller": False}),
    "never delivered": (CARRIED, [ACCEPT, SHIP, SILENCE], "lost", 10_000, 0, {"seller": True, "carrier": False}),
    "seller at fault": (
        {}, [ACCEPT, DELIVER, DISPUTE, rule(4000, "seller")], "ruled", 4000, 5900,
        {"seller": False, "buyer": True, "arbiter": True}),
    "buyer at fault": (
        {}, [ACCEPT, DELIVER, DISPUTE, rule(0, "buyer")], "ruled", 0, 9900,
        {"seller": True, "buyer": False, "arbiter": True}),
    "carrier at fault": (
        CARRIED, [ACCEPT, SHIP, ARRIVE, DISPUTE, rule(10_000, "carrier")], "ruled", 10_000, 0,
        ALL_KEPT | {"carrier": False, "arbiter": True}),
    "no fault does not excuse lateness": (
        {}, [ACCEPT, 11 * DAY, DELIVER, DISPUTE, rule(9950, "none")], "ruled", 9950, 0,
        {"seller": False, "buyer": True, "arbiter": True}),
    "silent arbiter": ({}, [ACCEPT, DELIVER, DISPUTE, SILENCE], "unruled", 5000, 4900, {"arbiter": False}),
    "silent arbiter and a carrier": (
        CARRIED, [ACCEPT, SHIP, ARRIVE, DISPUTE, SILENCE], "unruled", 0, 9900,
        {"seller": True, "carrier": True, "arbiter": False}),
    "silent arbiter and a secret": (
        SECRET, [ACCEPT, (*DELIVER, {"secret": "sesame"}), DISPUTE, SILENCE], "unruled", 0, 9900,
        {"seller": True, "arbiter": False}),
    "called off": ({}, [ACCEPT, ("buyer", "call_off"), ("seller", "call_off")], "called_off", 10_000, 0, {}),
    "one party cannot call off": (
        {}, [ACCEPT, ("seller", "call_off"), ("seller", "call_off"), SILENCE], "defaulted", 10_000, 0,
        {"seller": False}),
}  # fmt: skip


def played(ending, rules, upgrade_before=None):
    terms, steps = ENDINGS[ending][:2]
    market = Market(rules=rules)
    order = market.open(**terms)
    for number, step in enumerate(steps):
        if number == upgrade_before:
            before = market.order(order)
            market.upgrade()
            assert market.order(order) == before
        assert market.order(order)["held"] == market.held("escrow", order) == 10_000
        if isinstance(step, int):
            market.advance(step)
        else:
            market.step(*step[:2], order, **(step[2] if step[2:] else {}))
    return market, market.order(order)


@pytest.mark.parametrize("ending", ENDINGS)
def test_ending(ending):
    """It is the same under rules 1, under rules 2, and with an upgrade before any step."""
    steps = ENDINGS[ending][1]
    courses = [
        played(ending, 1),
        played(ending, 2),
        *(played(ending, 1, number) for number in range(len(steps))),
    ]
    for market, shown in courses:
        check_ending(market, shown, *ENDINGS[ending][2:])
    for market, _ in courses[1:]:
        check_same_events(ending, market)


def escrow_events(market):
    ledger = market.ledger
    leaves = [leaf for height in range(ledger.tip.height + 1) for leaf in ledger.archive.results(height)]
    events = [(it.market_time, *event) for it in map(Result.decode, leaves) for event in it.events]
    return [(time, kind, data) for time, contract, kind, data in events if contract == "escrow"]


@cache
def events_under_rules_1(ending):
    return escrow_events(played(ending, 1)[0])


def check_same_events(ending, market):
    """Rules 2 only add fields. But a late handover now sets the carrier a deadline."""
    if SHIP in ENDINGS[ending][1] and ENDINGS[ending][-1].get("seller") is False:
        return
    for old, new in zip(events_under_rules_1(ending), escrow_events(market), strict=True):
        assert old[:2] == new[:2] and old[2].items() <= new[2].items()


def check_ending(market, shown, state, refund, earned, marks):
    assert (shown["state"], shown["held"], shown["next"]) == (state, 0, None)
    assert (market.balance(market.buyer) - FUNDS + 10_000, market.balance(market.seller)) == (refund, earned)
    assert market.marks() == marks
    assert market.supply()["held"] == 0
    record = market.ledger.reputation.standing(market.seller.address, "seller").record
    assert (record.open_value, record.overdue_value, record.fees_paid) == (0, 0, 10_000 - refund - earned)
    assert market.ledger.block_due_ms() is None
