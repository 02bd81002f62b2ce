"""Real nodes are killed, paused and wiped under load. KEPTWORD_KILLS sets how many random kills there are."""

import os
import random
import shutil
import signal
import time
from pathlib import Path

import pytest

from tests.faults.load import under_load
from tests.support import eventually, get

KILLS = int(os.environ.get("KEPTWORD_KILLS", "20"))
STEPS = [
    "signed",
    "vote written",
    "vote synced",
    "vote sent",
    "decided",
    "block stored",
    "about to acknowledge",
]


def kill(net, nodes):
    for node in nodes:
        os.kill(node.pid, signal.SIGKILL)
    await_death(net, nodes)


def await_death(net, nodes):
    eventually(lambda: not any(net.node(node.name).pid for node in nodes))


@pytest.mark.timeout(300 + 5 * KILLS)
def test_kill_9_at_random_moments_loses_nothing(start_devnet):
    net, rng, kills = start_devnet(), random.Random(9), 0
    with under_load(net) as load:
        while kills < KILLS:
            time.sleep(rng.random() / 4)  # This picks the moment; it waits for nothing.
            victims = rng.sample(net.status().nodes, rng.choice([1, 1, 2, 4]) if kills else 4)
            kill(net, victims)
            kills += len(victims)
            if len(victims) == 1:
                load.flows()
            with load.trickling():
                net.up()
    print(f"{kills} kills, {len(load.acknowledged)} transactions acknowledged")


def test_kill_9_at_each_step_of_a_commit_loses_nothing(start_devnet, tmp_path):
    env = {"PYTHONPATH": str(Path(__file__).with_name("crashes")), "CRASH_PLANS": str(tmp_path)}
    net = start_devnet(env=env)
    with under_load(net) as load:
        for number, step in enumerate(STEPS):
            for chosen in (slice(number % 4, number % 4 + 1), slice(4)):
                victims = net.status().nodes[chosen]
                # The others are listed first, with no step of their own, so that they die in the same instant.
                for node in reversed(victims):
                    (tmp_path / str(node.pid)).write_text(step if node is victims[0] else "with the first")
                await_death(net, victims)
                for plan in tmp_path.iterdir():
                    plan.unlink()
                net.up(env=env)
                load.flows()


def test_a_paused_node_is_left_behind_and_returns(start_devnet):
    net = start_devnet()
    with under_load(net) as load:
        paused, *others = net.status().nodes
        urls = [node.url for node in others]
        os.kill(paused.pid, signal.SIGSTOP)
        try:
            height = max(load.heights(urls))
            eventually(lambda: min(load.heights(urls)) > height + 5, timeout_s=120)
        finally:
            os.kill(paused.pid, signal.SIGCONT)
        net.kill(others[0].name)
        load.flows()
        net.up()


def test_a_wiped_validator_catches_up_and_votes_again(start_devnet):
    net = start_devnet()
    with under_load(net) as load:
        net.kill("node1")
        shutil.rmtree(net.node("node1").home / "data")
        wiped = net.start("node1")
        eventually(lambda: get(wiped.url + "/v1/validators")["voting"])
        assert "no record of this key's votes" in net.logs("node1")
        net.kill("node2")
        load.flows()
        net.up()


def test_without_a_quorum_nothing_is_final_and_afterwards_blocks_resume(start_devnet):
    net = start_devnet()
    with under_load(net) as load:
        kill(net, net.status().nodes[2:])
        # One block may have been decided already. The outage lasts until several clients have given up waiting.
        height, timeouts = max(load.heights()) + 1, load.timeouts
        eventually(lambda: load.timeouts >= timeouts + 9)
        assert max(load.heights()) <= height
        net.up()
