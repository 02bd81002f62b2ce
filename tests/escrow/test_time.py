import pytest

from keptword.rules.versions import NEWEST
from tests.market import DAY, Market


def live_until(market, moment):
    """A healthy chain: a block whenever a timer is due."""
    while (due_ms := market.ledger.block_due_ms()) is not None and due_ms <= moment * 1000:
        market.block(after_ms=max(1, due_ms - market.ledger.tip.time_ms))
    market.block(after_ms=max(1, moment * 1000 - market.ledger.tip.time_ms))


@pytest.mark.parametrize(("rules", "later_ones_move"), [(1, 0), (2, 60 * DAY)])
def test_a_chain_halted_across_a_deadline_defaults_nobody(rules, later_ones_move):
    market = Market(rules=rules, pinned_clock=None)
    unaccepted, undelivered, unshipped = market.open(), market.accepted(), market.accepted(carried=True)
    undisputed = market.accepted()
    market.step("seller", "deliver", undisputed)
    untouched = market.accepted(deliver_by=market.now + 200 * DAY)
    before = market.order(untouched)
    market.block(after_ms=60 * DAY * 1000)
    assert market.marks() == {}
    assert market.order(untouched)["deliver_by"] == before["deliver_by"] + later_ones_move
    assert market.order(undelivered)["deliver_by"] == market.now + 10 * DAY
    market.step("seller", "accept", unaccepted)
    market.step("carrier", "ship", unshipped)
    market.step("buyer", "dispute", undisputed)
    for order in (unaccepted, undelivered, unshipped):
        market.step("buyer", "confirm", order)
    assert market.counts(market.seller) == (3, 3)


def test_a_carrier_can_still_attest_a_handover_from_before_an_outage():
    market = Market(pinned_clock=None)
    order = market.accepted(carried=True)
    ship_by = market.order(order)["ship_by"]
    live_until(market, ship_by + 10)
    market.block(after_ms=5 * DAY * 1000)
    market.step("carrier", "ship", order, at=ship_by)
    market.step("buyer", "confirm", order)
    assert market.marks()["seller"]


def test_an_extended_deadline_can_still_be_missed():
    market = Market(pinned_clock=None)
    order = market.accepted()
    market.block(after_ms=11 * DAY * 1000)
    live_until(market, market.order(order)["deliver_by"] + 1)
    assert market.marks() == {"seller": False}


def test_neither_idleness_nor_a_moved_clock_is_an_outage():
    idle, moved = Market(pinned_clock=None), Market(pinned_clock=None)
    for market in (idle, moved):
        market.accepted()
    live_until(idle, idle.now + 11 * DAY)
    moved.advance(11 * DAY)
    assert idle.marks() == moved.marks() == {"seller": False}


def test_one_jump_ends_the_same_as_that_time_passing():
    def timelines(steps):
        market = Market()
        orders = [market.open(), market.accepted(), *(market.accepted(carried=True) for _ in range(2))]
        market.step("carrier", "ship", orders[3])
        for _ in range(steps):
            market.advance(40 * DAY // steps)
        events = [
            [(step["event"], step["time"]) for step in market.order(each)["timeline"]] for each in orders
        ]
        return events, market.ledger.tip.summary.trust_root

    assert timelines(1) == timelines(80)


def test_a_pinned_clock_stands_still():
    market = Market(pinned_clock=None)
    market.accepted()
    market.call(market.admin, "clock", "pin")
    pinned = market.now
    market.block(after_ms=30 * DAY * 1000)
    market.advance(5)
    assert (market.now, market.marks(), market.ledger.block_due_ms()) == (pinned + 5, {}, None)


def test_ten_thousand_timers_due_at_once_all_fire_and_transactions_still_get_in():
    market = Market(pinned_clock=None)
    terms = market.terms(price=100)
    opens = [market.sign(market.buyer, "escrow", "open", **terms) for _ in range(10_000)]
    for tx in opens:
        tx.verified = True
    market.send(opens)
    live_until(market, terms["accept_by"])
    market.block(after_ms=999)
    last = max(tx.id for tx in opens).hex()
    fired = 0
    while market.ledger.block_due_ms() is not None:
        transfer = market.sign(market.buyer, "token", "transfer", to=market.seller.address, amount=1)
        too_late = market.sign(market.seller, "escrow", "accept", order=last)
        outcome = market.block([transfer, too_late])
        *timers, paid, accepted = sorted(outcome.run.results, key=lambda result: result.tx_id is not None)
        assert (paid.error, accepted.error, len(timers) <= NEWEST.limits.block_timers) == (
            None,
            "no_open_order",
            True,
        )
        fired += len(timers)
    assert (fired, market.supply()["held"]) == (10_000, 0)
