"""The benchmark runs and checks its own work. Its figures are for `keptword bench` to show, not for tests."""

import pytest

from keptword.errors import KeptwordError
from keptword_devnet.research.bench.anvil import anvil_rate, find_tools
from keptword_devnet.research.bench.measures import MEASURES
from keptword_devnet.research.bench.rig import Figure
from keptword_devnet.research.bench.workload import Traders, deals
from tests.shared_data import ROOT
from tests.support import cli_json, run_cli

SMALL = ["--orders", 20, "--repeats", 1, "--seconds", 0.02, "--large-orders", 40, "--no-anvil"]


def test_every_measure_gives_figures(tmp_path):
    run_cli(tmp_path, "sample", tmp_path / "orders.csv", "--orders", 30)
    report = cli_json(tmp_path, "bench", *MEASURES, *SMALL, "--history", tmp_path / "orders.csv")
    figures = {figure["name"]: figure["value"] for figure in report["figures"]}
    assert len(figures) == 32
    assert all(
        value > 0 for name, value in figures.items() if not name.startswith(("idle", "processor time"))
    )


def test_a_run_with_a_failed_or_missing_order_is_void(start_devnet):
    traders = Traders(start_devnet(nodes=1))
    [(opens, accepts, confirms)] = traders.sign(deals(5))
    with pytest.raises(KeptwordError, match="only 9 of 10"):
        traders.drive([[opens[:4], accepts[:4], confirms[:1], confirms[4:]]])
    with pytest.raises(KeptwordError, match="void"):
        traders.check()


def test_anvil_completes_the_same_orders(monkeypatch):
    monkeypatch.setenv("KEPTWORD_TOOLS", str(ROOT / ".tools"))
    try:
        find_tools()
    except KeptwordError as error:
        pytest.skip(error.detail)
    assert anvil_rate(deals(20)) > 0


def test_a_figure_is_judged_by_its_own_target():
    assert [Figure("", 2, "", at_least=bound).met for bound in (2, 2.1, None)] == [True, False, None]
    assert [Figure("", value, "", at_most=0).met for value in (0, 1)] == [True, False]
