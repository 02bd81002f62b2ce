"""kill -9 before, in and after the activating block; and a backup from either side of it."""

import shutil
from pathlib import Path

from keptword import Client
from keptword.operator.audit import audit
from keptword.rules.versions import NEWEST
from tests.e2e.test_engines import Deals
from tests.support import devnet_in, eventually, get, run_cli

STEPS = ("after approving", "before activating", "after activating", "before following")


def test_nodes_that_die_around_the_activating_block_end_in_one_app_hash(engine, tmp_path):
    plans = tmp_path / "plans"
    plans.mkdir()
    env = {"PYTHONPATH": str(Path(__file__).with_name("crashes")), "CRASH_PLANS": str(plans)}
    with devnet_in(tmp_path / "home", engine=engine, rules=1, env=env) as net:
        deals = Deals(net)
        deals.trade(3)
        net.converge()
        nodes = net.status().nodes
        run_cli(net.home, "node", "backup", tmp_path / "backup", "--home", nodes[0].home)
        for node, step in zip(nodes, STEPS, strict=True):
            (plans / str(node.pid)).write_text(step)
        manifest = NEWEST.manifest(net.genesis.hash.hex())
        with Client(nodes[3].url) as client:
            client.call(net.admin, "market", "deploy", {"name": manifest.name(), "source": manifest.source})
            client.call(net.admin, "market", "approve", {"name": manifest.name()})
        # Each node is started again once it has died, as the others may need its vote to reach their own step.
        for node in nodes[:3]:
            eventually(lambda node=node: not net.node(node.name).pid)
            net.start(node.name, wait=False)
        net.up()
        deals.url = net.urls[0]
        deals.trade(3)
        eventually(lambda: not net.node("3").pid)
        assert not any(plans.iterdir())
        net.up()

        net.stop("0")
        shutil.rmtree(nodes[0].home / "data/ledger")
        run_cli(net.home, "node", "restore", tmp_path / "backup", "--home", nodes[0].home)
        net.start("0")
        tip = net.converge(120)
        assert {get(url + "/v1/status")["rules"] for url in net.urls} == {NEWEST.version}
        assert deals.counts() == (6, 6)
        run_cli(net.home, "node", "backup", tmp_path / "later", "--home", nodes[1].home)
    shutil.rmtree(nodes[1].home / "data/ledger")
    run_cli(net.home, "node", "restore", tmp_path / "later", "--home", nodes[1].home)
    run_cli(net.home, "node", "rebuild", "--home", nodes[2].home)
    assert {audit(node.home).app_hash for node in nodes} == {tip["app_hash"]}
