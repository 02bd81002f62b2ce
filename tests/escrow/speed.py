"""Processor time for each step of an order that goes well, through the whole ledger.

    python -m tests.escrow.speed [PYTHON]

PYTHON is an interpreter with another release of Keptword, to compare with. The contestants take short turns on one
core, so that a busy machine disturbs them alike, and the figures are medians over the turns.
"""

import gc
import json
import os
import subprocess
import sys
import time
from statistics import median

ORDERS, ROUNDS, DAY = 50, 80, 86_400


def serve(settings):
    """Run one round for each line of input. It uses only what the first release has."""
    from keptword.testing import Chain, dev_genesis

    chain = Chain(dev_genesis(**settings))
    keys = {
        role: chain.member(role, role, balance=10**12) for role in ("buyer", "seller", "carrier", "arbiter")
    }
    terms = {role: keys[role].address for role in ("seller", "carrier", "arbiter")}
    terms |= {"accept_by": chain.now + DAY, "ship_by": chain.now + 2 * DAY, "deliver_by": chain.now + 5 * DAY}
    gc.disable()
    for _ in sys.stdin:
        opens = [
            chain.sign(keys["buyer"], "escrow", "open", price=1000, category="general", **terms)
            for _ in range(ORDERS)
        ]
        blocks = {"open": opens}
        for step, role in {
            "accept": "seller",
            "ship": "carrier",
            "deliver": "carrier",
            "confirm": "buyer",
        }.items():
            blocks[step] = [chain.sign(keys[role], "escrow", step, order=tx.id.hex()) for tx in opens]
        micros = {}
        for step, txs in blocks.items():
            for tx in txs:
                tx.verified = True
            start = time.process_time()
            outcome = chain.block(txs)
            micros[step] = (time.process_time() - start) / ORDERS * 1e6
            assert len(outcome.txs) == ORDERS and not outcome.run.details
        print(json.dumps(micros), flush=True)


def compare(other):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    contestants = {"rules 1": (sys.executable, {"rules": 1}), "rules 2": (sys.executable, {"rules": 2})}
    contestants |= {"other": (other[0], {})} if other else {}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = {
        name: subprocess.Popen([python, __file__, "--serve", json.dumps(settings)], **pipes)
        for name, (python, settings) in contestants.items()
    }
    rounds = {name: [] for name in workers}
    for _ in range(ROUNDS):
        for name, worker in workers.items():
            print(file=worker.stdin, flush=True)
            rounds[name].append(json.loads(worker.stdout.readline()))
    yardstick = [sum(each.values()) for each in rounds["other" if other else "rules 1"]]
    for name, worker in workers.items():
        worker.communicate()
        steps = "  ".join(
            f"{step} {median(each[step] for each in rounds[name]):.1f}" for step in rounds[name][0]
        )
        ratio = median(
            sum(each.values()) / usual for each, usual in zip(rounds[name], yardstick, strict=True)
        )
        print(f"{name:8} {steps} µs; {ratio:.3f} times the yardstick")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--serve"]:
        serve(json.loads(sys.argv[2]))
    else:
        compare(sys.argv[1:2])
