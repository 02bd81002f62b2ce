"""A released database is left alone until a node first starts on it, and that migration survives kill -9."""

import subprocess
import sys
from contextlib import closing

import pytest

from keptword import load_genesis
from keptword.ledger.ledger import Ledger
from keptword.ledger.leveldb import LevelStore
from keptword.operator.audit import audit
from tests.formats.record import unpack
from tests.released import released, run_released

START_THE_DEVNET = """
import sys
import keptword
from keptword_devnet.launcher import Devnet

net = Devnet(sys.argv[1])
try:
    net.up(port=0)
    print(keptword.__file__, net.converge()["app_hash"], net.warp(1), sep="\\n")
finally:
    net.down()
"""
# The parent only forks: LevelDB's background thread would not survive into a child.
KILL_AFTER_EACH_WRITE = """
import itertools, os, shutil, signal, sys
from pathlib import Path
from keptword import load_genesis
from keptword.ledger.ledger import Ledger
from keptword.ledger.leveldb import LevelStore

node, copies = map(Path, sys.argv[1:])
genesis = load_genesis(node / "genesis.json")

class Doomed(LevelStore):
    def write(self, *changes, **options):
        super().write(*changes, **options)
        if next(writes) == fatal:
            os.kill(os.getpid(), signal.SIGKILL)

for fatal in itertools.count(1):
    copy, writes = shutil.copytree(node / "data/ledger", copies / str(fatal)), itertools.count(1)
    if not os.fork():
        Ledger(genesis, Doomed(copy))
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.wait()[1])
    if status != -signal.SIGKILL:
        copy.rename(copies / "whole")
        sys.exit(status)
"""


def entries(folder, migrate_to=None):
    with closing(LevelStore(folder)) as store:
        if migrate_to:
            Ledger(migrate_to, store)
        return dict(store.scan(b"", b"\xff" * 256))


def python(program, *args):
    command = [sys.executable, "-c", program, *args]
    done = subprocess.run(command, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("name", "folder"),
    [
        ("format-1", "devnet/node0"),
        ("networks/release-1-cometbft", "devnet/node0"),
        ("networks/release-1-four-validators", "backup"),
    ],
)
def test_an_audit_changes_no_entry(name, folder, tmp_path):
    unpack(name, tmp_path)
    before = entries(tmp_path / folder / "data/ledger")
    audit(tmp_path / folder)
    assert entries(tmp_path / folder / "data/ledger") == before


def test_the_released_node_runs_on_a_database_that_this_release_has_audited(tmp_path):
    expected = unpack("format-1", tmp_path / "home")
    audit(tmp_path / "home/devnet/node0")
    code, app_hash, _ = run_released(
        tmp_path, "python", "-c", START_THE_DEVNET, tmp_path / "home"
    ).splitlines()
    assert code.startswith(str(released().parent))
    assert app_hash == expected["app_hash"]


def test_a_migration_killed_after_any_write_ends_the_same_at_the_next_start(tmp_path):
    unpack("format-1", tmp_path)
    node, copies = tmp_path / "devnet/node0", tmp_path / "copies"
    python(KILL_AFTER_EACH_WRITE, node, copies)
    genesis, whole = load_genesis(node / "genesis.json"), entries(copies / "whole")
    assert whole != entries(node / "data/ledger")
    killed = [*copies.glob("[0-9]*")]
    # Only the kill after the last write finds the work done.
    assert sum(entries(copy) != whole for copy in killed) == len(killed) - 1 > 2
    assert [copy.name for copy in killed if entries(copy, genesis) != whole] == []
