"""Every open deadline moves by the time that the chain was down, to within a heartbeat."""

import random

import pytest

from keptword.protocol.encoding import unpack
from keptword.rules import slots
from keptword.rules.terms import DEFAULT_HEARTBEAT_SECONDS as HEARTBEAT
from keptword.rules.versions import VERSIONS
from tests.escrow.test_time import live_until
from tests.market import DAY, Market

HOUR = 3600


def deadlines(market, order):
    shown = market.order(order)
    return [shown["ship_by"], shown["deliver_by"], shown["next"]["by"]]


def soon(market, hours):
    due = market.now + hours * HOUR
    return {"carried": True, "accept_by": market.now, "ship_by": due, "deliver_by": due + 2 * HOUR}


@pytest.mark.parametrize("seed", range(6))
def test_outages_of_random_start_and_length(seed):
    rng, market = random.Random(seed), Market(pinned_clock=None)
    orders = []
    for _ in range(5):
        orders.append(market.accepted(**soon(market, 6)))
        before = [deadlines(market, order) for order in orders]
        # The chain dies at some moment between two blocks.
        fell = market.now + rng.randrange(HOUR)
        while (due_ms := market.ledger.block_due_ms()) <= fell * 1000:
            market.block(after_ms=due_ms - market.ledger.tip.time_ms)
        assert [deadlines(market, order) for order in orders] == before
        lost = int(10 ** rng.uniform(1, 6))
        market.block(after_ms=(fell + lost) * 1000 - market.ledger.tip.time_ms)
        [moved] = {
            new - old
            for order, earlier in zip(orders, before, strict=True)
            for old, new in zip(earlier, deadlines(market, order), strict=True)
        }
        assert abs(moved - lost) <= HEARTBEAT and (moved >= lost or moved == 0)
    # What the view showed before anyone touched the order is what the escrow then enforces.
    ship_by = market.order(orders[0])["ship_by"]
    live_until(market, ship_by)
    assert deadlines(market, orders[0]) == [ship_by, ship_by + 2 * HOUR, ship_by]
    live_until(market, ship_by + 1)
    assert market.order(orders[0])["next"]["awaiting"] == "shipping_report"


@pytest.mark.parametrize("back_after", [0, 1, 50, 70])
def test_an_outage_that_ends_just_after_a_deadline_gives_the_time_back(back_after):
    market = Market(pinned_clock=None)
    due = market.now + 2 * HOUR
    order = market.accepted(accept_by=market.now, deliver_by=due)
    market.block(after_ms=(2 * HOUR + back_after) * 1000)
    assert market.order(order)["deliver_by"] == market.now + 2 * HOUR
    market.step("seller", "deliver", order)
    market.step("buyer", "confirm", order)
    assert market.marks()["seller"]


def test_a_short_restart_of_a_quiet_chain_gives_no_more_than_a_heartbeat():
    market = Market(pinned_clock=None)
    due = market.now + 5 * HOUR
    order = market.accepted(accept_by=market.now, deliver_by=due)
    live_until(market, due)
    market.block(after_ms=62_000)
    assert 62 <= market.order(order)["deliver_by"] - due <= 62 + HEARTBEAT


@pytest.mark.parametrize(("gap", "moved"), [(HEARTBEAT, 0), (HEARTBEAT + 1, HEARTBEAT + 1)])
def test_a_gap_is_an_outage_once_it_is_longer_than_a_heartbeat(gap, moved):
    market = Market(pinned_clock=None)
    order = market.accepted()
    due = market.order(order)["deliver_by"]
    market.block(after_ms=gap * 1000)
    assert market.order(order)["deliver_by"] == due + moved


def test_only_a_live_chain_with_a_timer_has_a_heartbeat():
    live, pinned = Market(pinned_clock=None), Market()
    assert live.ledger.block_due_ms() is None
    live.block(after_ms=10**9)
    order = live.accepted()
    pinned.accepted()
    assert pinned.ledger.block_due_ms() is None
    assert live.ledger.block_due_ms() - live.ledger.tip.time_ms == (HEARTBEAT - 60) * 1000
    assert len(live.block(after_ms=(HEARTBEAT - 60) * 1000).run.results) == 1
    assert not live.block().run.results
    live.step("buyer", "confirm", order)
    assert live.ledger.block_due_ms() is None


@pytest.mark.parametrize("rules", [1, 2])
@pytest.mark.parametrize(("late", "is_outage"), [(60, False), (61, True)])
def test_a_timer_that_is_over_a_minute_late_shows_an_outage(rules, late, is_outage):
    market = Market(rules=rules, pinned_clock=None)
    order = market.open(accept_by=market.now + 100)
    market.block(after_ms=(101 + late) * 1000)
    assert market.order(order)["state"] == ("opened" if is_outage else "expired")


@pytest.mark.parametrize("rules", [1, 2])
def test_outages_are_remembered_for_members_contracts(rules):
    market = Market(rules=rules, pinned_clock=None)
    start = market.now
    for _ in range(2):
        market.open(accept_by=market.now + 100)
        market.block(after_ms=1_000_000)
    assert unpack(market.ledger.store.get(slots.OUTAGES)) == [
        [start, start + 1000],
        [start + 1000, start + 2000],
    ]


def test_a_chain_that_rests_is_not_down():
    idle, pinned = Market(pinned_clock=None), Market()
    pinned.accepted()
    for market in (idle, pinned):
        assert not market.block(after_ms=10**9).run.results


def test_a_short_heartbeat_is_due_halfway():
    market = Market(pinned_clock=None)
    market.call(market.admin, "market", "configure", heartbeat_seconds=30)
    market.open()
    assert market.ledger.block_due_ms() - market.ledger.tip.time_ms == 15_000


def crowd(market, due):
    """More timers than two blocks can fire, so that market time stays at their second for two blocks."""
    count = 2 * VERSIONS[2].limits.block_timers + 1
    terms = market.terms(accept_by=due)
    market.send(
        [market.sign(market.buyer, "escrow", "open", **terms, reference=str(n)) for n in range(count)]
    )


def test_no_window_is_used_up_while_market_time_crosses_an_outage():
    market = Market(pinned_clock=None)
    deputy, start = market.member("deputy", "arbiter"), market.now
    delivered, disputed, renamed, amended = (market.accepted() for _ in range(4))
    attempted = market.accepted(carried=True)
    cancelled, untimed = (
        market.accepted(carried=True, accept_by=start, ship_by=start, deliver_by=start + days * DAY)
        for days in (10, 0)
    )
    for order in (disputed, renamed):
        market.step("seller", "deliver", order)
    market.step("buyer", "dispute", renamed)
    market.advance(DAY + 1)
    crowd(market, market.now + HOUR)
    back = market.now + 30 * DAY
    windows = [
        (market.seller, "deliver", delivered, {}, 3),
        (market.buyer, "dispute", disputed, {}, 14),
        (market.admin, "name_arbiter", renamed, {"arbiter": deputy.address}, 14),
        (market.carrier, "attempt", attempted, {}, 14),
        (market.buyer, "cancel", cancelled, {}, 3),
        (market.carrier, "ship", untimed, {}, 14),
    ]
    market.block(after_ms=30 * DAY * 1000)
    txs = [market.sign(key, "escrow", call, order=order, **args) for key, call, order, args, _ in windows]
    txs.append(
        market.sign(market.buyer, "escrow", "open", **market.terms(accept_by=back - 1, deliver_by=back))
    )
    txs.append(market.sign(market.buyer, "escrow", "amend", order=amended, deliver_by=back - 1))
    results = [result for result in market.block(txs).run.results if result.tx_id]
    assert [result.error for result in results] == [None] * len(windows) + ["bad_deadlines"] * 2
    assert results[-1].market_time < back - 29 * DAY
    market.send([])
    for _, call, order, _, days in windows:
        assert market.order(order)["next"]["by"] == back + days * DAY, call


def test_a_deadline_that_passed_before_an_outage_stays_passed_though_its_timer_was_queued():
    market = Market(pinned_clock=None)
    due = market.now + 100
    order = market.accepted(carried=True, accept_by=due, ship_by=due + 1)
    deliver_by = market.order(order)["deliver_by"]
    crowd(market, due)
    market.block(after_ms=110_000)
    assert market.order(order)["next"]["awaiting"] == "shipping"
    market.block(after_ms=2 * DAY * 1000)
    market.send([])
    assert deadlines(market, order) == [due + 1, deliver_by + 2 * DAY, due + 1 + 3 * DAY]


def test_a_scan_corrects_a_mark_whose_timer_was_still_queued():
    market = Market(pinned_clock=None)
    terms, count = market.terms(carried=True), VERSIONS[2].limits.block_timers + 1
    opening = [market.sign(market.buyer, "escrow", "open", **terms, reference=str(n)) for n in range(count)]
    orders = [receipt["id"] for receipt in market.send(opening)]
    market.send([market.sign(market.seller, "escrow", "accept", order=order) for order in orders])
    market.advance(terms["ship_by"] + DAY - market.now)
    scan = market.sign(market.carrier, "escrow", "ship", order=max(orders), at=terms["ship_by"])
    market.block([scan], after_ms=1000)
    timeline = market.order(max(orders))["timeline"]
    by_scan = [entry["event"] for entry in timeline if entry["tx"] == scan.id.hex()]
    assert {"feedback", "mark corrected"} <= {*by_scan}
    assert market.counts(market.seller) == (count, 1)
