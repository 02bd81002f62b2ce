"""Four nodes of the first release are updated one at a time while orders flow, and then change their rules."""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import pytest

from keptword import Client, KeptwordError, key_path, load_key
from keptword.operator.audit import audit
from keptword.rules.versions import NEWEST
from keptword_devnet.launcher import Devnet
from keptword_devnet.tools.demo import cast
from tests.released import released, run_released
from tests.support import await_reports, cli_json, eventually, get, run_cli

DAY = 86_400
SCORE = ("n", "k", "trust", "height")


class Trader:
    def __init__(self, home):
        self._stop, self._log = home / "stop", home / "acknowledged"
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [released() / "python", "-P", Path(__file__).with_name("trader.py"), self._stop],
                env={**os.environ, "KEPTWORD_HOME": str(home)},
                stdout=log,
            )

    @property
    def acknowledged(self):
        return dict(map(json.loads, self._log.read_text().split("\n")[:-1]))

    def flows(self):
        before = len(self.acknowledged)
        eventually(lambda: self.process.poll() is not None or len(self.acknowledged) >= before + 6, 120)
        assert self.process.poll() is None

    def finish(self):
        self._stop.touch()
        assert self.process.wait(120) == 0


@contextmanager
def trading(home):
    trader = Trader(home)
    try:
        trader.flows()
        yield trader
        trader.flows()
        trader.finish()
    finally:
        trader.process.kill()
        trader.process.wait()


@pytest.fixture
def net(engine, tmp_path):
    net = Devnet(tmp_path)
    try:
        run_released(tmp_path, "keptword", "devnet", "up", "--engine", engine, "--port", "0")
        yield net
    finally:
        net.down()
        for log in sorted(tmp_path.glob("devnet/*/node.log")):
            print(*log.read_text(errors="replace").splitlines()[-25:], sep="\n")


def open_order(home):
    parties = ("--as", cast.BUYERS[0], "--seller", cast.LATE, "--arbiter", cast.ARBITER)
    opening = ("escrow", "open", *parties, "--price", "12.50", "--deliver-by", "3d", "--json")
    order = json.loads(run_released(home, "keptword", *opening))["id"]
    run_released(home, "keptword", "escrow", "accept", order)
    return order


@pytest.mark.timeout(600)
def test_a_released_network_is_updated_and_upgraded_while_orders_flow(net):
    home = net.home
    run_released(home, "keptword", "demo")
    finished, abandoned = open_order(home), open_order(home)
    saved = ("trust", cast.BUDGET, "--json")
    proved = json.loads(run_released(home, "keptword", *saved, "--save-proof", "proof.json"))
    with Client(net.urls) as client:
        events = [*client.events(follow=False)]

    with trading(home) as trader:
        for node in net.status().nodes:
            refusal = run_cli(home, "upgrade", check=False)
            assert refusal.returncode == 1 and "not every validator supports rules 2" in refusal.stderr
            net.stop(node.name)
            trader.flows()
            net.start(node.name)
            trader.flows()
        assert "`keptword upgrade` moves it" in run_cli(home, "devnet", "up").stderr
        await_reports(*net.urls)
        assert cli_json(home, "upgrade")["rules"] == NEWEST.version
        trader.flows()
        newcomer = net.add_node()

    with Client(net.urls) as client:
        client.confirm(load_key(key_path(cast.BUYERS[0], home)), finished)
        net.warp(40 * DAY)
        eventually(lambda: client.order(abandoned)["state"] == "defaulted")
        assert client.order(finished)["state"] == "completed"
    tip = net.converge(120)
    assert {get(url + "/v1/status")["rules"] for url in net.urls} == {NEWEST.version}
    with Client(newcomer.url) as client:
        assert {tx: client.receipt(tx)["height"] for tx in trader.acknowledged} == trader.acknowledged
        middle = len(events) // 2
        resumed = client.events(events[middle]["cursor"], follow=False)
        assert [*islice(resumed, len(events) - middle - 1)] == events[middle + 1 :]
    for again in (
        cli_json(home, *saved[:2], "--proof", home / "proof.json"),
        json.loads(run_released(home, "keptword", *saved, "--proof", "proof.json")),
    ):
        assert [again[field] for field in SCORE] == [proved[field] for field in SCORE]
    assert json.loads(run_released(home, "keptword", "trust", cast.LATE, "--verify", "--json"))["verified"]

    net.down()
    assert {audit(node.home).app_hash for node in (net.node("0"), newcomer)} == {tip["app_hash"]}
    refusal = subprocess.run(
        [released() / "keptword", "node", "audit", "--home", newcomer.home], capture_output=True, text=True
    )
    assert "upgrade keptword" in refusal.stderr


def test_a_released_node_that_is_left_behind_recovers_as_the_manual_says(net, engine):
    assert "They are a quorum" in run_cli(net.home, "upgrade", "--force", "--at", 99, check=False).stderr
    net.warp(1)
    for name in ("0", "1", "2"):
        net.stop(name)
        net.start(name)
    straggler = net.node("3")
    await_reports(net.urls[0])
    assert "node3 (not updated)" in run_cli(net.home, "upgrade", "--force", "--node", net.urls[0]).stderr
    with Client(net.urls[:3]) as client:
        client.add_category(net.admin, "later")
        (change,) = client.events(type="rules changed", follow=False)
    if engine == "cometbft":
        # Its log has errors from every restart of a peer, so they do not show that it has run the block.
        eventually(
            lambda: not net.node("3").pid or get(f"{straggler.url}/v1/status")["height"] >= change["height"]
        )
    else:
        eventually(lambda: not net.node("3").pid or "error" in net.logs("3"))
    net.stop("3")
    if engine == "cometbft":
        with pytest.raises(KeptwordError, match="an older release ran block"):
            net.start("3")
        shutil.rmtree(straggler.home / "data/ledger")
    net.start("3")
    assert net.converge(120)["rules"] == NEWEST.version and len(net.urls) == 4
