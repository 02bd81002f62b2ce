"""The one list of scores, the rankings that follow it, and the forecast's track record."""

import math
import re

import pytest

from keptword.trust.scores import SCORES
from tests.shared_data import ROOT
from tests.trust.bazaar import DAY, Bazaar, crowd


def test_the_explorer_explains_exactly_the_listed_scores():
    source = (ROOT / "node/keptword/api/explorer/parts/scores.js").read_text()
    assert re.findall(r"^  (\w+):", source, re.MULTILINE) == [*SCORES]


async def test_equal_scores_are_ranked_by_trust_and_an_unknown_score_is_refused(store, start_api):
    bazaar = Bazaar(store)
    # A refunded order counts in trust alone, so these two are level on guarded.
    bazaar.trade("busy", ["bea"] * 2)
    bazaar.trade("busy", ["bea"] * 2, "withdrawn")
    bazaar.trade("lucky", ["bea"])
    bazaar.trade("lucky", ["bea"], "withdrawn")
    bazaar.trade("lucky", ["bea"], "refunded")
    api = await start_api(bazaar)
    first, second = (await api.get("/v1/rankings"))["rankings"]
    assert (first["name"], first["guarded"], first["n"] < second["n"]) == ("lucky", second["guarded"], True)
    await api.refused("/v1/rankings?order=stars", 400, "bad_parameter")


@pytest.mark.parametrize("order", SCORES)
async def test_a_kept_table_follows_every_step_that_changes_a_score(order, store, start_api):
    bazaar = Bazaar(store)
    bazaar.trade("ann", crowd(4))
    bazaar.trade("bob", crowd(3))
    (failed,) = bazaar.trade("ann", "bea", "withdrawn")
    (shipped,) = bazaar.trade("ann", "bea", "shipped")
    bazaar.step("post", "deliver", shipped)
    api, leaders = await start_api(bazaar), set()
    for step in (
        lambda: None,
        lambda: bazaar.step("judge", "excuse", failed, role="seller"),
        lambda: bazaar.step("bea", "dispute", shipped),
        lambda: bazaar.step("judge", "rule", shipped, refund=10_000, fault="none"),
    ):
        step()
        rows = (await api.get("/v1/rankings", order=order))["rankings"]
        assert rows[0][order] >= rows[1][order]
        leaders.add(rows[0]["name"])
    assert leaders == {"ann", "bob"}


async def test_the_track_record_scores_what_was_served_when_each_order_was_placed(store, start_api):
    bazaar, served = Bazaar(store), []
    api = await start_api(bazaar)
    assert (await api.get("/v1/forecast"))["models"] == {}
    bazaar.key("ann")
    for number, buyer in enumerate(crowd(12)):
        kept = number % 4 > 0
        answer = await api.get("/v1/reputation/ann", category="general", price=10_000)
        served.append([chance if kept else 1 - chance for chance in (answer["forecast"], answer["trust"])])
        bazaar.trade("ann", buyer, "paid" if kept else "withdrawn")
        bazaar.advance(DAY)
    record = await api.get("/v1/forecast")
    assert (record["orders"], record["kept"]) == (12, 9)
    for model, chances in zip(("forecast", "laplace"), zip(*served, strict=True), strict=True):
        assert record["models"][model]["log_loss"] == pytest.approx(-sum(map(math.log, chances)) / 12)
