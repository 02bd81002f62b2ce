"""Hands our clients' transactions to CometBFT, in order, and wakes a resting chain when it needs a block."""

import asyncio
import logging
from base64 import b64encode
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice

from keptword.engines.clock import ClockWatch
from keptword.engines.cometbft.bundles import Bundles
from keptword.engines.cometbft.rpc import Rpc, RpcFailure
from keptword.node.node import Node
from keptword.protocol.tx import MAX_BATCH, Tx

MAX_BUNDLE_BYTES = 512 * 1024
RETRY_S = 0.25
RESEND_S = 5
_CLOCK_CHECK_S = 10
"""The longest sleep before a timer, because the wall clock may jump meanwhile."""

log = logging.getLogger("keptword.cometbft")


class Courier:
    def __init__(
        self, node: Node, bundles: Bundles, rpc: Rpc, clock: ClockWatch, wants_block: Callable[[], bool]
    ) -> None:
        self._node, self._bundles, self._rpc, self._wants_block = node, bundles, rpc, wants_block
        self._clock = clock
        self._queue: deque[Tx] = deque()
        self._stirred = asyncio.Event()
        self._open = False
        self._ticked_height = -1

    def carry(self, batch: Sequence[Tx]) -> None:
        if self._open:
            self._queue.extend(batch)
            self.stir()

    def stir(self) -> None:
        self._stirred.set()

    def open(self) -> None:
        """CometBFT has come up. Its mempool is empty, whereas ours has outlived it."""
        self._open, self._ticked_height, self._queue = True, -1, deque(self._node.mempool)
        self.stir()

    def close(self) -> None:
        self._open, self._queue = False, deque()

    async def deliver(self) -> None:
        while True:
            self._stirred.clear()
            try:
                pause_s = await self._send_next() if self._open else None
            except RpcFailure as failure:
                log.debug("will try again: %s", failure)
                await asyncio.sleep(RETRY_S)
                continue
            if pause_s != 0:
                with suppress(TimeoutError):
                    async with asyncio.timeout(pause_s):
                        await self._stirred.wait()

    async def resend(self) -> None:
        """Gossip is best effort. When the head of our mempool does not move, purge it or offer it again."""
        head = None
        while True:
            await asyncio.sleep(RESEND_S)
            previous, head = head, next(iter(self._node.mempool), None)
            if (
                self._open
                and head is not None
                and head is previous
                and not self._queue
                and not self._clock.doubt()
            ):
                self._node.sweep()
                # This also stirs `deliver`, which asks for a block if only one can prove that the head has expired.
                self.carry([*islice(self._node.mempool, MAX_BATCH)])

    async def _send_next(self) -> float | None:
        """Send one bundle if there is cause. Returns how long to rest, or None for until we are stirred."""
        if self._clock.doubt():
            return RETRY_S
        queue = self._queue
        if txs := self._take():
            try:
                await self._broadcast(txs)
            except RpcFailure:
                queue.extendleft(reversed(txs))
                raise
            return 0
        height = self._node.ledger.tip.height
        wanted = self._wants_block() or self._node.mempool.needs_proof_of_expiry(self._clock.now_ms())
        due_ms = 0 if wanted else self._node.ledger.block_due_ms()
        if due_ms is None or self._ticked_height == height:
            return None
        if (early_ms := due_ms - self._clock.now_ms()) > 0:
            return min(early_ms / 1000, _CLOCK_CHECK_S)
        await self._broadcast([])
        if queue is self._queue:
            self._ticked_height = height
        return 0

    def _take(self) -> list[Tx]:
        txs: list[Tx] = []
        room_bytes = MAX_BUNDLE_BYTES
        while self._queue and len(txs) < MAX_BATCH and len(self._queue[0].raw) <= room_bytes:
            tx = self._queue.popleft()
            if self._node.mempool.get(tx.id) is not None:
                txs.append(tx)
                room_bytes -= len(tx.raw)
        if self._queue:
            # The cut may fall within a batch. Its rest queues behind the transaction that both bundles hold.
            self._queue.appendleft(txs[-1])
        return txs

    async def _broadcast(self, txs: Sequence[Tx]) -> None:
        """One at a time, and waiting for CheckTx, so that bundles enter CometBFT's mempool in our order."""
        try:
            await self._rpc.call("broadcast_tx_sync", tx=b64encode(self._bundles.make(txs)).decode())
        except RpcFailure as failure:
            if "already exists in cache" not in failure.detail:
                raise
