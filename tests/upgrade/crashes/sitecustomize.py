"""Loaded into a devnet's nodes, so that one dies as it stores a block near the activating one.

The file CRASH_PLANS/PID says "before BLOCK" or "after BLOCK", where BLOCK is approving, activating or following.
"""

import os
import signal
from pathlib import Path

from keptword.ledger.ledger import Ledger
from keptword.rules import slots

# Signature workers need none of this.
del os.environ["PYTHONPATH"]
commit = Ledger.commit


def crash_if_planned(step):
    plan = Path(os.environ["CRASH_PLANS"], str(os.getpid()))
    if plan.exists() and plan.read_text() == step:
        plan.unlink()
        os.kill(os.getpid(), signal.SIGKILL)


def planned_commit(ledger, outcome, *rest):
    if slots.RULES in outcome.writes:
        block = "activating"
    elif any(tx.method == "approve" for tx in outcome.txs):
        block = "approving"
    else:
        block = "following" if outcome.txs and ledger.rules.version > 1 else "other"
    crash_if_planned(f"before {block}")
    commit(ledger, outcome, *rest)
    crash_if_planned(f"after {block}")


Ledger.commit = planned_commit
