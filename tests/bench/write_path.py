"""Processor time of the benchmark's writes in one node, from decoding a batch to encoding its receipts, on LevelDB.

    python -m tests.bench.write_path PYTHON..

Each PYTHON is an interpreter with another version of Keptword, and the first is the yardstick. All take short turns on
one core, so that a busy machine disturbs them alike, and the figures are sums over the turns, with LevelDB's threads.
The signature worker, consensus and HTTP are left out. This file uses only what the first release has.
"""

import asyncio
import gc
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import orjson

from keptword.ledger.leveldb import LevelStore
from keptword.node import verifier
from keptword.node.node import Node, now_ms
from keptword.operator.run import _GC_THRESHOLDS
from keptword.protocol.tx import sign_tx
from keptword.testing import Chain, dev_genesis

ORDERS, ROUNDS, DAY = 500, 40, 86_400
STEPS, PHASES = ("open", "accept", "confirm"), ("admit", "execute", "commit", "answer")


class AgreeableWorker:
    alive = True

    def ask(self, txs):
        verdicts = asyncio.get_running_loop().create_future()
        verdicts.set_result(b"\1" * len(txs))
        return verdicts


class Market:
    def __init__(self, folder):
        genesis = dev_genesis(created_at=int(time.time()), pinned_clock=None)
        chain = Chain(genesis, LevelStore(Path(folder)))
        self.buyers = [chain.member(f"buyer{number}", "buyer", balance=10**12) for number in range(100)]
        self.sellers = [chain.member(f"seller{number}", "seller") for number in range(20)]
        self.arbiter = chain.member("arbiter", "arbiter")
        self.random = random.Random(0)
        verifier._Worker = AgreeableWorker
        self.node = Node(chain.ledger, verifiers=1)
        self.node.engine = SimpleNamespace(ready=True, submitted=lambda batch: None)
        gc.set_threshold(*_GC_THRESHOLDS)
        gc.freeze()

    def batches(self):
        now, batches = int(time.time()), ([], [], [])
        terms = {"arbiter": self.arbiter.address, "accept_by": now + DAY, "deliver_by": now + 7 * DAY}

        def call(key, method, **args):
            unchecked = SimpleNamespace(public=key.public, address=key.address, sign=lambda _: os.urandom(64))
            tx = sign_tx(unchecked, "test", "escrow", method, args, now + 3600)
            batches[STEPS.index(method)].append(tx.raw)
            return tx.id.hex()

        for _ in range(ORDERS):
            buyer, seller = self.random.choice(self.buyers), self.random.choice(self.sellers)
            price = self.random.randint(100, 60_000)
            order = call(buyer, "open", seller=seller.address, price=price, category="general", **terms)
            call(seller, "accept", order=order)
            call(buyer, "confirm", order=order)
        return batches

    async def write(self, raws):
        """The seconds that each phase takes."""
        node, marks = self.node, [time.process_time()]
        txs = await node.submit(raws)
        marks.append(time.process_time())
        outcome = node.propose(max(now_ms(), node.ledger.tip.time_ms + 1))
        marks.append(time.process_time())
        node.commit(outcome, outcome.app_hash)
        marks.append(time.process_time())
        answer = orjson.dumps([node.receipt(tx.id) for tx in txs])
        marks.append(time.process_time())
        assert answer.count(b'"ok"') == ORDERS
        return [end - start for start, end in pairwise(marks)]


async def serve():
    """Write one block for each line of input."""
    with tempfile.TemporaryDirectory() as folder:
        market, batches = Market(folder), []
        for _ in sys.stdin:
            batches = batches or [*market.batches()]
            print(json.dumps(await market.write(batches.pop(0))), flush=True)


def compare(others):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = [
        subprocess.Popen([python, __file__, "--serve"], **pipes) for python in (*others, sys.executable)
    ]
    seconds = {worker: Counter() for worker in workers}
    for _ in STEPS * ROUNDS:
        for worker in workers:
            print(file=worker.stdin, flush=True)
            seconds[worker].update(dict(zip(PHASES, json.loads(worker.stdout.readline()), strict=True)))
    for worker, own in seconds.items():
        worker.communicate()
        micros = {phase: taken / ORDERS / ROUNDS * 1e6 for phase, taken in own.items()}
        ratio = own.total() / seconds[workers[0]].total()
        figures = "  ".join(f"{phase} {taken:.1f}" for phase, taken in micros.items())
        print(f"{figures} µs an order; {ratio:.3f} times the yardstick: {worker.args[0]}")


if __name__ == "__main__":
    asyncio.run(serve()) if sys.argv[1:] == ["--serve"] else compare(sys.argv[1:])
