"""Checks signatures in worker processes, so that they use the cores that the event loop cannot."""

import asyncio
import logging
import os
import sys
from collections.abc import Sequence

from keptword.protocol.encoding import pack
from keptword.protocol.tx import Tx, signature_holds

INLINE_TXS = 16
"""Up to this many cost less to check than to send away."""
CHUNK_TXS = 1000

log = logging.getLogger("keptword.verifier")


def default_workers() -> int:
    return min(4, (os.cpu_count() or 1) - 1)


class Verifier:
    """Workers start when first needed, and end with their input, so none outlives a killed node."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._idle: asyncio.Queue[asyncio.subprocess.Process | None] = asyncio.Queue()
        self._running: set[asyncio.subprocess.Process] = set()
        for _ in range(workers):
            self._idle.put_nowait(None)

    async def verify(self, txs: Sequence[Tx]) -> None:
        """Set `verified` on each whose signature holds."""
        if len(txs) <= INLINE_TXS:
            _verify_here(txs)
        elif not self._workers:
            for start in range(0, len(txs), 100):
                _verify_here(txs[start : start + 100])
                await asyncio.sleep(0)
        else:
            size = min(CHUNK_TXS, -(-len(txs) // self._workers))
            await asyncio.gather(*(self._delegate(txs[at : at + size]) for at in range(0, len(txs), size)))

    async def close(self) -> None:
        for worker in [*self._running]:
            self._dismiss(worker)
            await worker.wait()

    async def _delegate(self, txs: Sequence[Tx]) -> None:
        worker = await self._idle.get()
        answered = False
        try:
            worker = worker or await self._hire()
            assert worker.stdin and worker.stdout
            request = pack([(tx.raw, tx.sender) for tx in txs])
            worker.stdin.write(len(request).to_bytes(4) + request)
            for tx, holds in zip(txs, await worker.stdout.readexactly(len(txs)), strict=True):
                tx.verified = holds == 1
            answered = True
        except (OSError, RuntimeError, asyncio.IncompleteReadError) as error:
            log.warning("a signature worker failed, and will be replaced: %r", error)
            _verify_here(txs)
        finally:
            if worker and not answered:
                # An answer that nobody read must never be taken for the next request's.
                self._dismiss(worker)
            self._idle.put_nowait(worker if answered else None)

    async def _hire(self) -> asyncio.subprocess.Process:
        pipe = asyncio.subprocess.PIPE
        command = [sys.executable, "-P", "-m", "keptword.node.verifier_worker"]
        worker = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe)
        self._running.add(worker)
        return worker

    def _dismiss(self, worker: asyncio.subprocess.Process) -> None:
        self._running.discard(worker)
        if worker.stdin:
            worker.stdin.close()


def _verify_here(txs: Sequence[Tx]) -> None:
    for tx in txs:
        tx.verified = signature_holds(tx.raw, tx.sender)
