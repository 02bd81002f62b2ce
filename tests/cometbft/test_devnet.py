"""One devnet of four real CometBFT validators, put through crashes, lost disks and a newcomer."""

import copy
import re
import shutil
import time
from itertools import count
from pathlib import Path

import psutil
import pytest

from keptword import Client, Key
from keptword.client.light import signed_summary
from keptword.engines.cometbft.application import MAX_CLOCK_DRIFT_MS
from keptword.errors import Refusal
from keptword.operator.home import Home
from keptword.protocol.cometbft import short_address
from tests.cometbft_binary import cometbft_binary
from tests.support import cli_json, eventually, get

NAMES = (f"member{number}" for number in count())


@pytest.fixture(scope="module")
def plans(tmp_path_factory):
    return tmp_path_factory.mktemp("plans")


@pytest.fixture(scope="module")
def env(plans):
    hook = Path(__file__).with_name("crashes")
    return {"PYTHONPATH": str(hook), "CRASH_PLANS": str(plans), "KEPTWORD_COMETBFT": str(cometbft_binary())}


@pytest.fixture(scope="module")
def net(start_module_devnet, env):
    return start_module_devnet(engine="cometbft", env=env)


def client_of(net, *names):
    return Client([net.node(name).url for name in names] or net.urls, genesis=net.genesis, timeout_s=120)


def member(net, client, role, balance=0):
    key = Key.generate()
    client.add_member(net.admin, key, next(NAMES), [role])
    if balance:
        client.mint(net.admin, key.address, balance)
    return key


def open_order(net, client):
    buyer, seller = member(net, client, "buyer", 1000), member(net, client, "seller")
    arbiter, now = member(net, client, "arbiter"), client.status()["market_time"]
    terms = {"seller": seller.address, "arbiter": arbiter.address, "deliver_by": now + 86_400}
    return buyer, seller, client.open_order(buyer, price=1000, accept_by=now + 3600, **terms)


def cometbft_of(node):
    return get(f"{node.url}/v1/validators")["cometbft"]


def rpc(node, route):
    return get(f"http://{Home(node.home).config().cometbft.rpc}/{route}")["result"]


def votes(net, client, node):
    """Whether `node` is among those who sign a new block."""
    height = client.add_category(net.admin, next(NAMES))["height"]
    commit = rpc(node, f"commit?height={height}")["signed_header"]["commit"]
    return short_address(node.key).upper() in [vote["validator_address"] for vote in commit["signatures"]]


def test_every_listener_is_on_loopback(net):
    for node in net.status().nodes:
        for pid, expected in ((node.pid, 1), (cometbft_of(node)["pid"], 2)):
            listeners = [each for each in psutil.Process(pid).net_connections() if each.status == "LISTEN"]
            assert [each.laddr.ip for each in listeners] == ["127.0.0.1"] * expected


def test_the_chain_rests_until_a_timer_is_due_and_then_rests_again(net):
    with client_of(net) as client:
        buyer, _, opened = open_order(net, client)
        warped = client.advance_clock(net.admin, 3597)
        eventually(lambda: client.account(buyer.address)["balance"] == 1000)
        fired = client.order(opened["id"])["timeline"][-1]["height"]
        eventually(lambda: net.converge()["height"] > fired)
        time.sleep(1)
        # The block that proves the warp, the timer's block, and the one that proves that.
        assert net.converge()["height"] == fired + 1 <= warped["height"] + 3


@pytest.mark.parametrize("victim", ["application", "cometbft", "both"])
def test_kill_9_in_mid_block_loses_nothing(net, plans, env, victim):
    steps = {"node1": "voting", "node2": "finalized", "node3": "committed"}
    with client_of(net, "node0") as client:
        payer, payee = member(net, client, "buyer", 1200), member(net, client, "seller")
        txs = [
            client.sign(payer, "token", "transfer", {"to": payee.address, "amount": 1}) for _ in range(1200)
        ]
        net.converge()
        before = {name: cometbft_of(net.node(name))["pid"] for name in steps}
        for name, step in steps.items():
            (plans / f"{name}.draft").write_text(f"{victim} {step}")
            (plans / f"{name}.draft").rename(plans / str(net.node(name).pid))
        client.send_batch(txs, wait=False)

        def all_have_crashed():
            pending = [*plans.iterdir()]
            for node in net.status().nodes:
                if not node.pid:
                    net.start(node.name, wait=False, env=env)
            # A node that lags may miss its step, so there must be more blocks to come.
            if pending and not client.status()["mempool"]:
                client.send_batch(
                    [
                        client.sign(net.admin, "token", "mint", {"to": payer.address, "amount": 1})
                        for _ in range(600)
                    ],
                    wait=False,
                )
            return not pending and all(
                cometbft_of(net.node(name))["pid"] not in (None, pid) for name, pid in before.items()
            )

        eventually(all_have_crashed, 200)
        receipts = client.send_batch(txs)
        assert {receipt["status"] for receipt in receipts} == {"ok"}
        places = [(receipt["height"], receipt["index"]) for receipt in receipts]
        assert places == sorted(places)
        eventually(lambda: not client.status()["mempool"])
    net.converge()
    assert [get(f"{url}/v1/accounts/{payee.address}")["balance"] for url in net.urls] == [1200] * 4
    assert not any(
        psutil.pid_exists(pid) and psutil.Process(pid).status() != "zombie" for pid in before.values()
    )


@pytest.mark.parametrize("lost", ["data/cometbft", "data and the marker"])
def test_a_validator_that_lost_its_disk_abstains_and_then_votes_again(net, env, lost):
    with client_of(net, "node3") as client:
        eventually(lambda: time.time_ns() // 10**6 > client.block(1)["time_ms"] + MAX_CLOCK_DRIFT_MS)
        net.stop("node3")
        logged = len(net.logs("node3"))
        shutil.rmtree(net.node("node3").home / lost.split()[0])
        if "marker" in lost:
            (marker,) = net.node("node3").home.glob("has-signed.*")
            marker.unlink()
        node = net.start("node3", env=env)
        eventually(lambda: "we abstain" in net.logs("node3")[logged:] and get(f"{node.url}/healthz"))
        # Without the marker, only the first block can be voted on before the chain's age is known.
        assert set(re.findall(r"vote from ourselves.*height=(\d+)", net.logs("node3")[logged:])) <= {"1"}
        eventually(lambda: votes(net, client, node))
        buyer = member(net, client, "buyer")
        assert client.reputation(buyer.address, role="buyer", verify=True)["verified"]


def test_a_fifth_node_joins_by_state_sync_and_serves_verified_reputation(net, env):
    with client_of(net) as client:
        buyer, seller, opened = open_order(net, client)
        client.accept(seller, opened["id"])
        client.confirm(buyer, opened["id"])
        passing = {"key": Key.generate().address}
        client.call(net.admin, "members", "add_validator", {**passing, "name": "passing", "power": 1})
        changed = client.call(net.admin, "members", "remove_validator", passing)["height"]
        eventually(lambda: net.converge()["height"] > changed)
    node = net.add_node("validator", env=env)
    assert int(rpc(node, "status")["sync_info"]["earliest_block_height"]) > opened["height"] + 1
    answer = cli_json(net.home, "trust", seller.address, "--verify", "--node", node.url)
    assert (answer["verified"], answer["n"], answer["k"]) == (True, 1, 1)

    proof = get(f"{node.url}/v1/txs/{opened['id']}/proof")
    assert signed_summary(proof, "receipt", net.genesis).height == opened["height"]
    proof = get(f"{node.url}/v1/reputation/{seller.address}/proof")
    assert len(proof["validator_changes"]) == 3
    tampered = copy.deepcopy(proof)
    tampered["anchor"]["header"]["time"] = "2020-01-01T00:00:00Z"
    with pytest.raises(Refusal, match="not the one that was voted for"):
        signed_summary(tampered, "reputation", net.genesis)

    net.kill(node.name)
    net.start(node.name, wait=False, env=env)
    with client_of(net, node.name) as client:
        eventually(lambda: votes(net, client, node))
    net.stop(node.name)
    cli_json(net.home, "node", "audit", "--home", node.home)
