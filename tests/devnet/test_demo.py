import json
import shlex
from datetime import timedelta

import pytest

from keptword import Client, key_path, load_key
from keptword_devnet.launcher import Devnet
from tests.support import cli_json, run_cli


@pytest.fixture
def net(tmp_path):
    yield Devnet(tmp_path)
    Devnet(tmp_path).down()


def counts(seller):
    return {(each["category"], each["band"]): (each["k"], each["n"]) for each in seller["segments"]}


def test_the_demo_trades_repeats_and_suggests_commands_that_work(net):
    shown = run_cli(net.home, "demo", "--port", 0).stdout
    assert "0.98  48/48" in shown and shown.count("0.58  28/48") == 8 and "NODE3" in shown
    commands = [
        shlex.split(line)[1:] for line in shown.partition("Try next")[2].splitlines() if "keptword " in line
    ]
    assert len(commands) == 5 and commands[-1] == ["devnet", "down"]
    for command in commands:
        run_cli(net.home, *command)
    assert not net.running()

    views = cli_json(net.home, "demo")["scores"]
    assert [*views] == ["node0", "node1", "node2", "node3"]
    for sellers in views.values():
        assert {*counts(sellers["honest-hana"]).values()} == {(24, 24)}
        assert {*counts(sellers["late-leo"]).values()} == {(14, 24)}
        cheap, dear = [("general", 0), ("electronics", 0)], [("general", 1), ("electronics", 3)]
        assert counts(sellers["budget-bo"]) == dict.fromkeys(cheap, (24, 24)) | dict.fromkeys(dear, (4, 24))


def test_on_a_running_devnet_it_spares_open_orders(start_devnet):
    net = start_devnet(nodes=1, clock=1_500_000_000)
    pids = [node.pid for node in net.status().nodes]
    run_cli(net.home, "demo")
    buyer = load_key(key_path("buyer-bea", net.home))
    with Client(net.urls) as client:
        terms = {
            "seller": "late-leo",
            "arbiter": "arbiter-ada",
            "price": 100,
            "deliver_by": timedelta(days=1),
        }
        order = client.open_order(buyer, **terms)["id"]
        again = cli_json(net.home, "demo")
        assert client.order(order)["state"] == "opened"
    assert [node["pid"] for node in again["nodes"]] == pids
    assert again["scores"]["node0"]["late-leo"]["k"] == 56

    key_path("late-leo", net.home).unlink()
    assert json.loads(run_cli(net.home, "demo", "--json", check=False).stdout)["code"] == "name_taken"
