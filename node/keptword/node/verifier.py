"""Checks signatures in worker processes, so that they use the cores that the event loop cannot.

Work is streamed to a worker without waiting for earlier answers, so that it stays busy while the loop runs a block.
"""

import asyncio
import logging
import os
import socket
import subprocess
import sys
from collections import deque
from collections.abc import Sequence

from keptword.protocol.encoding import pack
from keptword.protocol.tx import Tx, as_verified, genuine_among

INLINE_TXS = 16
"""Up to this many cost less to check than to send away."""
CHECKED_PER_TURN = 100
SEND_BUFFER_BYTES = 2 * 1024 * 1024

log = logging.getLogger("keptword.verifier")


def default_workers() -> int:
    return min(4, (os.cpu_count() or 1) - 1)


class Verifier:
    """Workers start when first needed, and end with their input, so none outlives a killed node."""

    def __init__(self, workers: int) -> None:
        self._wanted = workers
        self._workers: list[_Worker] = []
        self._under_way: dict[bytes, asyncio.Task[dict[bytes, Tx]]] = {}
        """By a transaction's bytes, the job that checks it. A proposal often overtakes the check of its gossip."""

    @property
    def backlog(self) -> int:
        return len(self._under_way)

    async def genuine_among(self, txs: Sequence[Tx]) -> dict[bytes, Tx]:
        """Those whose signatures hold, as verified ones, by their bytes. It may hold other callers' as well."""
        under_way = self._under_way
        new = {tx.raw: tx for tx in txs if tx.raw not in under_way}
        jobs = {under_way[tx.raw] for tx in txs if tx.raw in under_way} if len(new) < len(txs) else set()
        genuine = {}
        if len(new) > INLINE_TXS:
            jobs.add(self._start(new))
        else:
            genuine = genuine_among(new.values())
        for job in jobs:
            # Others may be waiting for the same job, so a caller that gives up must not cancel it.
            genuine |= await asyncio.shield(job)
        return genuine

    async def close(self) -> None:
        for worker in self._workers:
            worker.dismiss()
        await asyncio.gather(*set(self._under_way.values()))

    def _start(self, by_bytes: dict[bytes, Tx]) -> asyncio.Task[dict[bytes, Tx]]:
        # The workers are asked before the job's first turn, since the loop may run a whole block until then.
        txs, workers = [*by_bytes.values()], self._staff()
        shares = [txs[number :: len(workers)] for number in range(len(workers))]
        answers = [*map(_Worker.ask, workers, shares)]

        async def collect() -> dict[bytes, Tx]:
            try:
                genuine = {} if workers else await _check_here(txs)
                for share, answer in zip(shares, answers, strict=True):
                    if verdicts := await answer:
                        pairs = zip(share, verdicts, strict=True)
                        genuine |= {tx.raw: as_verified(tx) for tx, holds in pairs if holds == 1}
                    else:
                        genuine |= await _check_here(share)
                return genuine
            finally:
                for raw in by_bytes:
                    del self._under_way[raw]

        job = asyncio.create_task(collect())
        self._under_way.update(dict.fromkeys(by_bytes, job))
        return job

    def _staff(self) -> "list[_Worker]":
        self._workers = [worker for worker in self._workers if worker.alive]
        try:
            while len(self._workers) < self._wanted:
                self._workers.append(_Worker())
        except OSError as error:
            log.warning("cannot start a signature worker: %r", error)
        return self._workers


async def _check_here(txs: Sequence[Tx]) -> dict[bytes, Tx]:
    genuine: dict[bytes, Tx] = {}
    for start in range(0, len(txs), CHECKED_PER_TURN):
        genuine |= genuine_among(txs[start : start + CHECKED_PER_TURN])
        await asyncio.sleep(0)
    return genuine


class _Worker:
    def __init__(self) -> None:
        self._link, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-P", "-m", "keptword.node.verifier_worker"]
            self._process = subprocess.Popen(command, stdin=theirs.fileno(), stdout=theirs.fileno())
        self._link.setblocking(False)
        self._link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._link.fileno(), self._receive)
        self._unsent = bytearray()
        self._verdicts = bytearray()
        self._asked: deque[tuple[int, asyncio.Future[bytes]]] = deque()
        self.alive = True

    def ask(self, txs: Sequence[Tx]) -> asyncio.Future[bytes]:
        """One byte for each transaction, or none at all if the worker dies."""
        verdicts = self._loop.create_future()
        self._asked.append((len(txs), verdicts))
        self._unsent += b"".join([pack((tx.raw, tx.sender)) for tx in txs])
        self._send()
        return verdicts

    def dismiss(self) -> None:
        if self.alive:
            self.alive = False
            self._loop.remove_reader(self._link.fileno())
            self._loop.remove_writer(self._link.fileno())
            self._link.close()
            self._process.kill()
            self._process.wait()
            while self._asked:
                self._answer(b"")

    def _send(self) -> None:
        try:
            del self._unsent[: self._link.send(self._unsent)]
        except BlockingIOError:
            pass
        except OSError:
            self._unsent.clear()  # Reading will show that it has died.
        if self._unsent:
            self._loop.add_writer(self._link.fileno(), self._send)
        else:
            self._loop.remove_writer(self._link.fileno())

    def _receive(self) -> None:
        try:
            data = self._link.recv(1 << 16)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            log.warning("a signature worker has died, and will be replaced")
            self.dismiss()
        self._verdicts += data
        while self._asked and len(self._verdicts) >= (count := self._asked[0][0]):
            self._answer(bytes(self._verdicts[:count]))
            del self._verdicts[:count]

    def _answer(self, verdicts: bytes) -> None:
        _, future = self._asked.popleft()
        if not future.done():
            future.set_result(verdicts)
