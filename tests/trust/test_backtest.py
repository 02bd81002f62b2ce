import json
import math
import sys
from bisect import bisect_right
from dataclasses import replace
from random import Random

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from keptword.errors import Refusal
from keptword_devnet.commands.backtest import backtest
from keptword_devnet.research.backtest.metrics import measure
from keptword_devnet.research.backtest.report import report
from keptword_devnet.research.backtest.walk import BAND_EDGES, MODELS, walk
from keptword_devnet.tools.history import OrderRow, ReadOptions, read_history
from tests.shared_data import shared
from tests.trust.bazaar import Bazaar, crowd
from tests.trust.support import seeded

DAY = 86_400
FILE = """seller,price,ordered_at,ship_by,shipped_at
ann,10.00,2024-01-01 10:00,2024-01-03 10:00,2024-01-02 10:00
ann,10.00,2024-01-05 10:00,2024-01-07 10:00,
"""


def order(seller, ordered_at, ship_by, shipped_at, price=1000):
    return OrderRow(0, "", seller, "", "general", price, ordered_at, ship_by, shipped_at, None, None)


def answers(orders, model):
    return [trial.answers[MODELS.index(model)] for trial in walk(orders).trials]


def run(tmp_path, *args):
    (tmp_path / "orders.csv").write_text(FILE)
    return CliRunner().invoke(backtest, [str(tmp_path / "orders.csv"), *args], catch_exceptions=False)


@pytest.mark.parametrize(
    ("name", "orders", "market", "laplace", "most"),
    [
        ("olist-orders", 51_238, 0.317, 0.310, 0.279),
        ("truck-trips", 6101, 0.652, 0.459, 0.275),
        ("flights", 50_000, 0.582, 0.576, 0.576),
    ],
)
def test_on_real_markets_the_forecast_beats_the_baselines_and_is_calibrated(
    name, orders, market, laplace, most
):
    document = report(read_history(shared(f"data/{name}.csv.gz"), ReadOptions()).orders)
    models = document["models"]
    assert document["orders"] == orders
    baselines = [models["market"]["log_loss"], models["laplace"]["log_loss"]]
    assert baselines == pytest.approx([market, laplace], abs=0.001)
    assert models["forecast"]["log_loss"] <= min(most, *baselines)
    assert models["forecast"]["calibration_gap"] <= 0.03
    if name == "olist-orders":
        assert document["fulfilled"] == 46_298
        assert models["guarded"]["auc"] >= 0.72


times = st.integers(0, 20).map(lambda days: days * DAY)


@seeded
@given(
    st.lists(
        st.builds(order, st.sampled_from("ab"), times, times, st.none() | times), min_size=1, max_size=25
    ),
    times,
    st.randoms(use_true_random=True),
)
def test_rewriting_the_future_changes_no_earlier_answer(orders, now, random):
    def another_future(row):
        if row.ordered_at < now and row.shipped_at is not None and row.shipped_at < now:
            return row
        # An order not yet placed may even turn out to have been shipped before it was ordered.
        earliest = now if row.ordered_at < now else 0
        if row.ordered_at < now and row.ship_by >= now:
            return replace(row, shipped_at=random.choice([None, now, row.ship_by, row.ship_by + 1]))
        return replace(row, shipped_at=random.choice([None, earliest, earliest + 9 * DAY]))

    asked = sum(row.ordered_at <= now for row in orders)
    rewritten = [another_future(row) for row in orders if row.ordered_at <= now]
    assert [trial.answers for trial in walk(rewritten).trials] == [
        trial.answers for trial in walk(orders).trials[:asked]
    ]


def test_an_outcome_is_known_one_second_after_shipping_or_after_the_deadline():
    later = [order("ann", second, 999, None) for second in (10, 11, 20, 21)]
    orders = [order("ann", 0, 10, 10), order("ann", 0, 20, 500), *later]
    assert answers(orders, "laplace") == [1 / 2, 1 / 2, 1 / 2, 2 / 3, 2 / 3, 2 / 4]


def test_a_price_on_an_edge_belongs_to_the_band_above():
    orders = [order("ann", 0, 9, 1, 5000), order("ann", 5, 9, 9, 4999), order("ann", 6, 9, 9, 14_999)]
    assert answers(orders, "segmented_laplace") == [1 / 2, 1 / 2, 2 / 3]


def test_a_busy_newcomer_stays_near_the_markets_rate_in_a_file_that_names_no_buyers():
    old = [
        order("old", day * DAY, (day + 8) * DAY, (day + 7 + 2 * (day % 10 == 0)) * DAY) for day in range(100)
    ]
    hours = range(100 * DAY, 105 * DAY, 7200)
    new = [order("new", placed, placed + 8 * DAY, placed + 7 * DAY) for placed in hours]
    assert answers(old + new, "forecast")[100:] == pytest.approx([0.9] * 60, abs=0.05)


def test_the_backtest_gives_the_scores_that_a_chain_would_have_served():
    bazaar, random, orders = Bazaar(), Random(1), []
    for number in range(60):
        placed = bazaar.now + 1000 + number * 30_011
        delivered = random.choice([None, placed + 5 * DAY, *[placed + random.randrange(1, 3 * DAY)] * 4])
        parties = random.choice(["ann", "bob"]), random.choice(crowd(9))
        terms = "general", random.choice([1000, 9000]), placed, None, None, placed + 3 * DAY, delivered
        orders.append(OrderRow(0, "", *parties, *terms))
    steps = [(row.ordered_at, index) for index, row in enumerate(orders)]
    steps += [(row.delivered_at, index) for index, row in enumerate(orders) if row.delivered_at]
    ids, served = {}, {"forecast": [], "guarded": []}
    for now, index in sorted(steps):
        bazaar.advance(now - bazaar.now)
        row = orders[index]
        if index in ids:
            bazaar.step(row.seller, "deliver", ids[index])
            continue
        for score, given_so_far in served.items():
            given_so_far.append(
                bazaar.score(score, row.seller, row.category, bisect_right(BAND_EDGES, row.price))
            )
        (ids[index],) = bazaar.trade(row.seller, row.buyer, "open", row.price)
    for score, scores in served.items():
        assert scores == pytest.approx(answers(orders, score), abs=1e-5)


@seeded
@given(st.lists(st.tuples(st.sampled_from([0.1, 0.5, 0.6, 0.9]), st.booleans()), min_size=1))
def test_the_measures_match_their_definitions(guesses):
    measures = measure(guesses)
    pairs = [(p > q) + (p == q) / 2 for p, kept in guesses if kept for q, other in guesses if not other]
    likelihood = math.prod(p if kept else 1 - p for p, kept in guesses)
    assert measures["auc"] == (pytest.approx(sum(pairs) / len(pairs)) if pairs else None)
    assert measures["log_loss"] == pytest.approx(-math.log(likelihood) / len(guesses))
    assert sum(tenth["orders"] for tenth in measures["calibration"]) == len(guesses)


def test_the_command_prints_its_measures_and_draws(tmp_path):
    document = json.loads(run(tmp_path, "--json", "--plot", str(tmp_path / "plot.png")).stdout)
    laplace = document["models"]["laplace"]
    assert document["orders"] == 2
    assert [laplace["log_loss"], laplace["brier"], laplace["auc"]] == pytest.approx(
        [math.log(6) / 2, 25 / 72, 0]
    )
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert "0.8959" in run(tmp_path).stdout


def test_a_history_without_failures_can_be_fitted_and_has_no_auc():
    document = report([order(name, day, day + 9, day + 1) for name in "ab" for day in range(30)], True)
    assert document["fit"]["held_out"]["models"]["refitted_with_lead"]["auc"] is None
    assert all(0 <= weight <= 1 for weight in document["fit"]["weights"].values())


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["--fit"], "at least two"),
        (["--plot", "plot.bmp"], ".png"),
        (["--plot", "no/such/plot.png"], "folder"),
    ],
)
def test_the_command_refuses_what_it_cannot_do(tmp_path, args, cause):
    with pytest.raises(Refusal, match=cause):
        run(tmp_path, *args)


def test_only_drawing_needs_matplotlib(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert run(tmp_path).exit_code == 0
    with pytest.raises(Refusal, match="pip install matplotlib"):
        run(tmp_path, "--plot", str(tmp_path / "plot.png"))
