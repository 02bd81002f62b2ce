"""Loaded into a devnet's nodes, so that a test can send SIGKILL at an exact step of a block.

The file CRASH_PLANS/PID says "victim step". It is removed when the step is reached with transactions waiting.
"""

import os
import signal
from pathlib import Path

from keptword.engines.cometbft.application import Application

# Signature workers need none of this.
del os.environ["PYTHONPATH"]
process_proposal, commit = Application.process_proposal, Application.commit


def crash_if_planned(application, step):
    plan = Path(os.environ["CRASH_PLANS"], str(os.getpid()))
    if plan.exists() and plan.read_text().endswith(step) and application._node.mempool:
        victim = plan.read_text().split()[0]
        plan.unlink()
        if victim != "application":
            os.kill(application._node.engine.health()["cometbft"]["pid"], signal.SIGKILL)
        if victim != "cometbft":
            os.kill(os.getpid(), signal.SIGKILL)


async def process_and_crash(self, request):
    reply = await process_proposal(self, request)
    crash_if_planned(self, "voting")
    return reply


async def commit_and_crash(self, request):
    crash_if_planned(self, "finalized")
    reply = await commit(self, request)
    crash_if_planned(self, "committed")
    return reply


Application.process_proposal, Application.commit = process_and_crash, commit_and_crash
