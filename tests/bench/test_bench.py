"""The benchmark runs and checks its own work. Its figures are for `keptword bench` to show, not for tests."""

import os
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from keptword.errors import KeptwordError
from keptword_devnet.launcher import Devnet
from keptword_devnet.launcher.processes import _is_alive
from keptword_devnet.research.bench import measures
from keptword_devnet.research.bench.anvil import anvil_rate, find_tools
from keptword_devnet.research.bench.hosts import distant_hosts
from keptword_devnet.research.bench.measures import MEASURES
from keptword_devnet.research.bench.rig import Figure, Settings, market_on
from keptword_devnet.research.bench.workload import Traders, deals
from tests.shared_data import ROOT
from tests.support import KEPTWORD, cli_json, eventually, run_cli

SMALL = ["--orders", 20, "--repeats", 1, "--seconds", 0.02, "--large-orders", 40, "--no-anvil"]


def test_every_measure_gives_figures(tmp_path):
    run_cli(tmp_path, "sample", tmp_path / "orders.csv", "--orders", 30)
    report = cli_json(
        tmp_path, "bench", *MEASURES.keys() - {"distant"}, *SMALL, "--history", tmp_path / "orders.csv"
    )
    figures = {figure["name"]: figure["value"] for figure in report["figures"]}
    assert len(figures) == 36
    assert all(
        value > 0 for name, value in figures.items() if not name.startswith(("idle", "processor time"))
    )


@pytest.fixture
def namespaces():
    try:
        with distant_hosts(0, 0):
            pass
    except KeptwordError as error:
        pytest.skip(error.detail)


def test_distant_validators_wait_for_their_links(namespaces, tmp_path):
    report = cli_json(tmp_path, "bench", "distant", *SMALL)
    rate, round_trip_ms, median_ms, longest_ms = (figure["value"] for figure in report["figures"])
    assert rate > 0
    assert round_trip_ms >= 200
    # A block takes a proposal and two votes, one after the other.
    assert longest_ms >= median_ms >= 300


def test_links_without_their_delay_void_the_run_and_leave_nothing_behind(namespaces, monkeypatch):
    def held():
        tuns = [
            each
            for each in Path("/proc/self/fd").iterdir()
            if each.resolve().name.startswith(("tun", "net:"))
        ]
        carriers = [each for each in threading.enumerate() if "_carry" in each.name]
        return os.readlink("/proc/thread-self/ns/net"), tuns, carriers

    def noting(settings, hosts):
        with market_on(settings, hosts) as traders:
            nodes.extend(psutil.Process(node.pid) for node in traders.net.status().nodes)
            yield traders

    before, nodes = held(), []
    monkeypatch.setattr(measures, "distant_hosts", lambda *_: distant_hosts(2, 0))
    monkeypatch.setattr(measures, "market_on", contextmanager(noting))
    monkeypatch.setattr(measures, "DELAY_MS", 60_000)
    with pytest.raises(KeptwordError, match="void: a round trip took only"):
        next(measures.distant(Settings("embedded", 1, 1, 1, 20, False, None, print)))
    assert held() == before
    assert len(nodes) == 2
    assert not any(map(_is_alive, nodes))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has network namespaces")
@pytest.mark.parametrize(("user", "cause"), [(1000, "need Linux and root"), (0, "install iproute2")])
def test_distant_hosts_say_what_they_lack(monkeypatch, user, cause):
    monkeypatch.setattr(os, "geteuid", lambda: user)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(KeptwordError, match=cause), distant_hosts(4, 0.1):
        pass


def test_a_run_with_a_failed_or_missing_order_is_void(start_devnet):
    traders = Traders(start_devnet(nodes=1))
    traders.raise_quotas(2)
    [(opens, accepts, confirms)] = traders.sign(deals(5))
    with pytest.raises(KeptwordError, match="only 9 of 10"):
        traders.drive([[opens[:4], accepts[:4], confirms[:1], confirms[4:]]])
    with pytest.raises(KeptwordError, match="void"):
        traders.check()


def test_a_killed_benchmark_leaves_no_node_and_no_folder(tmp_path):
    def running():
        nets = [Devnet(record.parent) for record in tmp_path.glob("*/devnet.json")]
        return [psutil.Process(node.pid) for net in nets for node in net.status().nodes if node.pid]

    command = [KEPTWORD, "bench", "reads", "--orders", "1", "--seconds", "60"]
    with subprocess.Popen(command, env={**os.environ, "TMPDIR": str(tmp_path)}) as bench:
        try:
            started = eventually(running)
        finally:
            bench.terminate()
    assert not any(map(_is_alive, started))
    assert not any(tmp_path.glob("keptword-bench-*"))


def test_anvil_completes_the_same_orders(monkeypatch):
    monkeypatch.setenv("KEPTWORD_TOOLS", str(ROOT / ".tools"))
    try:
        find_tools()
    except KeptwordError as error:
        pytest.skip(error.detail)
    assert anvil_rate(deals(20)) > 0


def test_a_figure_is_judged_by_its_own_target():
    assert [Figure("", 2, "", at_least=bound).met for bound in (2, 2.1, None)] == [True, False, None]
    assert [Figure("", value, "", at_most=0).met for value in (-1, 0, 1)] == [True, True, False]
