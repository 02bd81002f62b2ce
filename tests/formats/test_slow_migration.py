"""A devnet of the first release resumes, however long its migration takes."""

from keptword_devnet.launcher import devnet as launcher
from keptword_devnet.launcher.processes import migration_steps
from tests.formats.record import unpack
from tests.support import eventually, run_cli

# Stands for a long chain: the node keeps reporting its first block until the test lets it go on.
SLOW_MIGRATION = """
import time
from pathlib import Path
from keptword.ledger import rebuild

rebuild.PROGRESS_SECONDS = 0
report = rebuild._logging_progress()

def slowly(height, last):
    while not Path(__file__).with_name("go").exists():
        report(height, last)
        time.sleep(0.05)

rebuild._logging_progress = lambda: slowly
"""


def test_a_devnet_waits_for_a_migration_that_outlasts_its_limit_and_resumes_on_rules_1(tmp_path, monkeypatch):
    expected, home = unpack("format-1", tmp_path / "home"), tmp_path / "home"
    (tmp_path / "sitecustomize.py").write_text(SLOW_MIGRATION)
    node, real_wait, limits_passed = home / "devnet/node0", launcher.wait_until, []

    def wait(condition, timeout_s):
        """The first two limits run out as soon as the node has logged one more block."""
        if len(limits_passed) == 2:
            (tmp_path / "go").touch()
            return real_wait(condition, timeout_s)
        before = migration_steps(node)
        eventually(lambda: migration_steps(node) > before)
        limits_passed.append(timeout_s)
        return condition()

    monkeypatch.setattr(launcher, "wait_until", wait)
    net = launcher.Devnet(home)
    try:
        net.up(port=0, env={"PYTHONPATH": str(tmp_path)})
        assert (limits_passed, net.converge()["app_hash"]) == (
            [launcher.START_SECONDS] * 2,
            expected["app_hash"],
        )
        assert "is on rules 1. `keptword upgrade` moves it" in run_cli(home, "devnet", "up").stderr
    finally:
        net.down()
