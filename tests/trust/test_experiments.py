import json
import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import psutil
import pytest
from click.testing import CliRunner

from keptword_devnet.commands.experiments import experiments
from keptword_devnet.research.experiments import search
from keptword_devnet.research.experiments.accounts import Course
from keptword_devnet.research.experiments.cheats import compare_plans
from keptword_devnet.research.experiments.market import RULES, run_market
from keptword_devnet.research.experiments.mirror import differences
from keptword_devnet.research.experiments.search import BEST_FOUND
from keptword_devnet.research.experiments.sellers import OPENING_DAY, Cheat, Plan
from tests.trust.support import PLUMBER, PRICE_BANDS, WEIGHTINGS

MIRROR_RUNS = int(os.environ.get("KEPTWORD_MIRROR_RUNS", "0"))
"""At the full rate of orders. Without it there is one thinner run."""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiments")
    (folder / "tmp").mkdir()
    return folder


@pytest.fixture(scope="module")
def document(folder):
    command = [Path(sys.executable).with_name("keptword"), "experiments", "--json"]
    command += ["--scenario", "cheap_then_dear", "--runs", "1"]
    env = {**os.environ, "TMPDIR": str(folder / "tmp"), "KEPTWORD_HOME": str(folder / "home")}
    return json.loads(subprocess.check_output(command, cwd=folder, env=env))


@pytest.mark.parametrize(("name", "expected"), [("price_bands", PRICE_BANDS), ("plumber", PLUMBER)])
def test_escrows_on_a_chain_give_the_papers_segments(document, name, expected):
    assert [(score["n"], score["k"], score["trust"]) for score in document[name]] == expected
    assert all(float(Fraction(score["paper"])) == score["trust"] for score in document[name])


def test_escrows_on_a_chain_give_the_discounted_values(document):
    even, uneven = document["discounting"]["even"], document["discounting"]["uneven"]
    assert [even["undiscounted"], uneven["undiscounted"]] == pytest.approx([0.724252, 0.751825], abs=5e-7)
    for left, right, (_, both, *each) in zip(
        even["weightings"], uneven["weightings"], WEIGHTINGS, strict=True
    ):
        found = [left["pooled"], left["averaged"], right["pooled"], right["averaged"]]
        assert found == pytest.approx([both, both, *each], abs=5e-7)


def test_simulated_urns_converge_to_the_prediction(document):
    result = document["convergence"]
    low, high = result["interval"]
    # One future has a standard deviation of 5.1, so this is three standard errors.
    assert result["mean_after"]["1000"] == pytest.approx(result["expected_successes"], abs=0.5)
    assert 930 < sum(low <= count <= high for count in result["simulated"]) < 985


def test_it_leaves_its_figures_and_nothing_else(document, folder):
    assert len(document["figures"]) == 5
    assert all((folder / name).read_bytes().startswith(b"\x89PNG") for name in document["figures"])
    assert sorted(path.name for path in folder.iterdir()) == ["figures", "tmp"]
    assert not any((folder / "tmp").iterdir())
    commands = [" ".join(process.info["cmdline"] or []) for process in psutil.process_iter(["cmdline"])]
    assert not [command for command in commands if str(folder) in command]


def test_segments_stop_the_cheat_that_the_paper_designed_them_for(document):
    lost = {rule: result["defrauded"] for rule, result in document["market"]["cheap_then_dear"].items()}
    assert max(lost["segmented_laplace"], lost["guarded"]) < lost["global_laplace"] / 10


def test_the_best_cheat_takes_at_most_two_fifths_under_guarded_and_newcomers_still_trade():
    plans = {rule: BEST_FOUND[rule] for rule in ("global_laplace", "guarded")}
    plain, guarded = compare_plans(plans, range(100, 102)).values()
    assert plain["traded"] == guarded["traded"]
    assert 0 < guarded["taken"] <= 0.4 * plain["taken"]
    assert guarded["newcomer_share"] > plain["newcomer_share"]


def test_the_search_finds_a_plan_that_pays_better_than_the_one_it_began_with(monkeypatch):
    monkeypatch.setattr(search, "CHOICES", {"washes": (0, 1000)})
    monkeypatch.setattr(search, "STARTS", (Plan(listings=10),))
    assert search.search("global_laplace") == Plan(listings=10, washes=1000)


def test_a_cheat_pays_for_every_name_and_every_staged_order():
    cheat = Cheat(Plan(listings=10, ring=10, drop_at=0.85))
    run_market(RULES["guarded"], [cheat], seed=0, days=OPENING_DAY + 20)
    sellers = len(cheat.accounts)
    assert sellers > 1
    assert (cheat.names, cheat.wash_fees) == (sellers + 10, sellers * 10 * 500)


@pytest.mark.parametrize("seed", range(MIRROR_RUNS or 1))
def test_the_simulation_counts_as_the_real_escrow_does(seed):
    plans = [
        Plan(ring=3, washes=5, aged_weeks=2, listings=10, drop_at=0.5, course=Course.LATE_CLAIM),
        Plan(head_start=True, listings=3, course=Course.EARLY_CLAIM),
        Plan(ring=2, crowd=4, listings=10, drop_at=0.4),
    ]
    cheats, days = [Cheat(plan, number) for number, plan in enumerate(plans)], OPENING_DAY + 30
    accounts = run_market(
        RULES["guarded"], cheats, seed, days=days, orders_a_day=40 if MIRROR_RUNS else 8
    ).accounts
    assert {order.course for account in accounts for order, _ in account.orders} == set(Course)
    assert differences(accounts, days) == []


def test_without_matplotlib_the_same_results_are_still_printed(document, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    args = ["--only", "market", "--scenario", "cheap_then_dear", "--runs", "1", "--figures", str(tmp_path)]
    outcome = CliRunner().invoke(experiments, args, catch_exceptions=False)
    assert f"{document['market']['cheap_then_dear']['guarded']['taken'] / 100:,.0f}" in outcome.stdout
    assert "pip install matplotlib" in outcome.stderr
    assert not any(tmp_path.iterdir())
