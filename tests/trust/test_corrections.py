"""Corrected marks: counts, history and scores must all tell the same story."""

from collections import Counter
from random import Random

import pytest

from keptword.ledger.rebuild import rebuild
from keptword.rules.supplement import WEEK
from tests.trust.bazaar import DAY, Bazaar, crowd


def tangle(seed, store):
    """Ann's marks over some weeks, of which the older ones were given under rules 1. Returns how each stands now."""
    bazaar, random, marks = Bazaar(store, rules=1), Random(seed), {}
    for week in range(7):
        if week == 3:
            bazaar.upgrade()
        for _ in range(random.randrange(1, 5)):
            how, price = random.choice(["paid", "withdrawn", "withdrawn"]), random.choice([100, 60_000])
            (order,) = bazaar.trade("ann", random.choice(crowd(3)), how, price)
            marks[order] = [bazaar.now // WEEK, 3 * (price > 100), "kept" if how == "paid" else "failed"]
        failed = [order for order, mark in marks.items() if mark[2] == "failed"]
        for order in random.sample(failed, len(failed) // 2) if week >= 3 else ():
            bazaar.call(bazaar.admin, "escrow", "excuse", order=order, role="seller")
            marks[order][2] = "excused"
        bazaar.advance(WEEK)
    return bazaar, marks


def counts(marks, band=None, first=0):
    tally = Counter(status for epoch, its, status in marks.values() if band in (None, its) and epoch >= first)
    return {"n": tally["kept"] + tally["failed"], "k": tally["kept"], "excused": tally["excused"]}


@pytest.mark.parametrize("seed", range(4))
async def test_counts_epochs_history_and_rebuilds_follow_excuses(seed, store, start_api):
    bazaar, marks = tangle(seed, store)
    api = await start_api(bazaar)
    assert counts(marks)["excused"]
    for band in (None, 0, 3):
        for first in {mark[0] for mark in marks.values()}:
            filters = {"from_epoch": first} | ({} if band is None else {"band": band})
            answer = await api.get("/v1/reputation/ann", **filters)
            assert counts(marks, band, first).items() <= answer.items()
    history = (await api.get("/v1/reputation/ann/history", limit=100))["history"]
    excused = {order for order, mark in marks.items() if mark[2] == "excused"}
    assert {entry["order"] for entry in history if entry.get("corrected_to") == "excused"} == excused
    assert {entry["order"] for entry in history if entry.get("corrected")} == excused
    assert len(history) == len(marks) + len(excused)
    before = dict(store.scan(b"z", b"{"))
    rebuild(store, bazaar.ledger.genesis)
    assert dict(store.scan(b"z", b"{")) == before


def test_an_excused_failure_leaves_the_scores_as_if_it_had_never_been():
    bazaar = Bazaar()
    bazaar.trade("ann", crowd(6))
    before = bazaar.snapshot()
    (order,) = bazaar.trade("ann", "buyer0", "open")
    bazaar.advance(30 * DAY)
    assert bazaar.score("guarded", "ann") < before(bazaar.now)["ann", "seller", "guarded", (None, None)]
    bazaar.step("judge", "excuse", order, role="seller")
    assert bazaar.snapshot()(bazaar.now) == pytest.approx(before(bazaar.now))


def test_a_late_scan_turns_a_failure_into_a_success_once_it_is_paid():
    late, timely = Bazaar(), Bazaar()
    for bazaar in (late, timely):
        bazaar.key("ann")
        terms = {
            role: bazaar.key(name).address for role, name in {"carrier": "post", "arbiter": "judge"}.items()
        }
        terms |= {"seller": bazaar.key("ann").address, "price": 900, "category": "general"}
        start = bazaar.now
        terms |= {"accept_by": start, "ship_by": start + DAY, "deliver_by": start + 9 * DAY}
        order = bazaar.call(bazaar.key("bea"), "escrow", "open", **terms)["id"]
        bazaar.step("ann", "accept", order)
        if bazaar is late:
            bazaar.advance(3 * DAY)
            assert bazaar.counts(bazaar.key("ann")) == (1, 0)
        bazaar.step("post", "ship", order, at=start)
        assert bazaar.score("guarded", "ann") == 1 / 3
        bazaar.advance(start + 3 * DAY + 1 - bazaar.now)
        bazaar.step("post", "deliver", order)
        bazaar.step("bea", "confirm", order)
    assert late.counts(late.key("ann")) == (1, 1)
    assert late.score("guarded", "ann") == timely.score("guarded", "ann") > 1 / 3
    assert late.score("forecast", "ann") == pytest.approx(timely.score("forecast", "ann"), abs=0.02)
    assert late.ledger.reputation.market("seller").track.kept == 1
