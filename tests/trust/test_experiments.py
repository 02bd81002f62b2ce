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
from keptword_devnet.research.experiments.cheats import KNOWN_CHEATS, RUNS, SCENARIOS, compare_rules
from keptword_devnet.research.experiments.market import RULES, run_market
from tests.trust.support import PLUMBER, PRICE_BANDS, WEIGHTINGS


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


def test_under_guarded_cheats_take_at_most_a_fifth_and_newcomers_still_trade():
    plain, guarded = compare_rules(SCENARIOS["all_six"], range(RUNS), ["global_laplace", "guarded"]).values()
    assert plain["traded"] == guarded["traded"]
    assert 0 < guarded["defrauded"] <= plain["defrauded"] / 5
    assert guarded["newcomer_share"] > 0.75 * plain["newcomer_share"] > 0.05


@pytest.mark.parametrize("name", KNOWN_CHEATS)
def test_every_cheat_still_finds_some_victims_under_guarded(name):
    assert run_market(RULES["guarded"], [KNOWN_CHEATS[name]()], seed=0).defrauded > 0


def test_without_matplotlib_the_same_results_are_still_printed(document, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    args = ["--only", "market", "--scenario", "cheap_then_dear", "--runs", "1", "--figures", str(tmp_path)]
    outcome = CliRunner().invoke(experiments, args, catch_exceptions=False)
    assert f"{document['market']['cheap_then_dear']['guarded']['defrauded'] / 100:,.0f}" in outcome.stdout
    assert "pip install matplotlib" in outcome.stderr
    assert not any(tmp_path.iterdir())
