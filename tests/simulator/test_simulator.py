import json
import os
import subprocess
import sys
from contextlib import nullcontext
from itertools import islice
from random import Random

import pytest
from click.testing import CliRunner

from keptword_devnet.commands.simulate import simulate as command
from keptword_devnet.research.simulator import simulate, simulation
from keptword_devnet.research.simulator.scenario import BEHAVIOURS, FAULTS, draw_scenario
from tests.simulator.bugs import BUGS

SEEDS = 300


def run_cli(*arguments, **environment):
    program = [sys.executable, "-c", "from keptword.cli.main import main; main()", "simulate", "--json"]
    done = subprocess.run(
        [*program, *arguments], capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout), done.stderr


def test_a_few_hundred_seeds_keep_every_promise():
    summary, _ = run_cli("--seed", "0", "--seeds", str(SEEDS), "--workers", "2")
    assert (summary["seeds"], summary["failures"]) == (SEEDS, [])
    assert min(summary["blocks"], summary["faults"]) > 3 * SEEDS
    assert summary["highest_round"] >= 3
    assert 1000 < summary["slowest_height_with_liar_ms"] <= summary["slowest_height_ms"] <= 30_000


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(3978, id="a clock drifts during a step that its process started in"),
        pytest.param(6466, id="a small proposal queues behind much gossip on a slow link"),
    ],
)
def test_a_rare_seed_keeps_every_promise(seed):
    summary, _ = run_cli("--seed", str(seed))
    assert (summary["seeds"], summary["failures"]) == (1, [])


def test_those_seeds_meet_every_fault_and_every_liar():
    scenarios = [draw_scenario(Random(seed)) for seed in range(SEEDS)]
    assert {fault for scenario in scenarios for fault in scenario.faults} == set(FAULTS)
    assert {liar for scenario in scenarios for _, liar in scenario.byzantine} == set(BEHAVIOURS)
    assert {scenario.spare for scenario in scenarios} == {None, "observer", "validator"}
    assert {(scenario.rules, scenario.upgrade) for scenario in scenarios} >= {
        (1, False),
        (1, True),
        (2, False),
    }
    assert {scenario.mbit for scenario in scenarios} == {0, 5, 10}


@pytest.mark.parametrize("behaviour", BEHAVIOURS)
def test_each_liar_is_also_survived_with_real_signatures(monkeypatch, behaviour):
    monkeypatch.setattr(simulation, "economies", nullcontext)
    seeds = (
        seed for seed in range(SEEDS) if behaviour in dict(draw_scenario(Random(seed)).byzantine).values()
    )
    assert [report.detail for report in map(simulate, islice(seeds, 2))] == [None, None]


def test_a_seed_repeats_exactly_in_another_process():
    first, second = (run_cli("--seed", "16", "--trace", PYTHONHASHSEED=salt) for salt in "12")
    assert first == second
    assert "commits block 1" in first[1]
    assert first[0]["fingerprint"] == simulate(16).fingerprint != simulate(17).fingerprint


@pytest.mark.parametrize("name", BUGS)
def test_a_planted_bug_is_caught(name):
    plant, caught_by, needs = BUGS[name]
    scenarios = ((seed, draw_scenario(Random(seed)).describe()) for seed in range(5000))
    seeds = islice((seed for seed, words in scenarios if all(word in words for word in needs)), 100)
    with plant():
        report = next((report for report in map(simulate, seeds) if report.check in caught_by), None)
        assert report is not None
        assert simulate(report.seed) == report
    assert simulate(report.seed).check is None


def test_a_failure_names_its_seed_and_sets_the_exit_status():
    with BUGS["gossip_reverses_a_batch"][0]():
        done = CliRunner().invoke(command, ["--seed", "0", "--seeds", "6", "--workers", "1"])
    assert done.exit_code == 1
    assert "FAILED the check 'order'" in done.output
    assert "--trace" in done.output
