"""Loaded into a devnet's nodes, so that a test can have one die at an exact step of a commit.

The file CRASH_PLANS/PID names the step. Reaching it kills every node that has such a file.
"""

import os
import signal
from pathlib import Path

from keptword.engines.embedded.driver import Driver
from keptword.engines.embedded.journal import FileDisk
from keptword.ledger.leveldb import LevelStore
from keptword.node.node import Node

# Signature workers need none of this.
del os.environ["PYTHONPATH"]
PLANS = Path(os.environ["CRASH_PLANS"])


def crash_if_planned(step):
    own = PLANS / str(os.getpid())
    if own.exists() and own.read_text() == step:
        for plan in sorted(PLANS.iterdir(), key=lambda plan: plan == own):
            try:
                os.kill(int(plan.name), signal.SIGKILL)
            except ProcessLookupError:
                continue


def around(owner, name, before, after):
    original = getattr(owner, name)

    def wrapped(*args, **options):
        crash_if_planned(before)
        result = original(*args, **options)
        crash_if_planned(after)
        return result

    setattr(owner, name, wrapped)


around(Driver, "_release", "signed", "vote sent")
around(FileDisk, "sync", "vote written", "vote synced")
around(LevelStore, "write", "decided", "block stored")
around(Node, "commit", None, "about to acknowledge")
