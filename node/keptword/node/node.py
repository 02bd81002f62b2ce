"""A running node's shared middle: the API puts transactions in, an engine takes blocks out.

Every decision is `NodeCore`'s. This adds only what needs an event loop: signature workers, and waiting.
"""

import asyncio
import time
from collections.abc import Callable, Iterable, Sequence

from keptword.errors import Refusal
from keptword.ledger.ledger import Ledger
from keptword.ledger.outcome import Outcome
from keptword.node.core import Admission, Answer, NodeCore, all_genuine, unverified
from keptword.node.engine import Engine
from keptword.node.finality import Finality
from keptword.node.verifier import INLINE_TXS, Verifier, default_workers
from keptword.protocol.tx import Tx

MAX_VERIFYING = 20_000
SCREENED_BYTES_PER_TURN = 256 * 1024


def now_ms() -> int:
    return time.time_ns() // 1_000_000


class Node(NodeCore):
    engine: Engine
    """Set by whoever wires the node, before it takes transactions."""

    def __init__(
        self, ledger: Ledger, verifiers: int | None = None, clock_ms: Callable[[], int] = now_ms
    ) -> None:
        super().__init__(ledger, clock_ms)
        self._verifier = Verifier(default_workers() if verifiers is None else verifiers)
        self._finality = Finality()
        self._last_in_line: asyncio.Event | None = None

    async def close(self) -> None:
        await self._verifier.close()

    async def submit(self, raws: Sequence[bytes]) -> list[Answer]:
        """Take a client's batch. One that is waiting or final already comes back like a new one."""
        if len(raws) > INLINE_TXS and self._verifier.backlog + len(raws) > MAX_VERIFYING:
            busy = Refusal("busy", "too many signatures are being checked; send it again in a moment")
            return [busy] * len(raws)
        admission = await self._admit(raws, relayed=False)
        if admission.to_relay:
            self.engine.submitted(admission.to_relay)
        return admission.answers

    async def relay(self, raws: Sequence[bytes]) -> list[Tx]:
        """Take one batch from a peer, and return those of its transactions that now wait.

        Batches are admitted in the order of the calls, although a small one is checked sooner than a large one.
        """
        done = asyncio.Event()
        ahead, self._last_in_line = self._last_in_line, done
        try:
            return (await self._admit(raws, relayed=True, ahead=ahead)).queued
        finally:
            done.set()

    async def load(self, raws: Sequence[bytes]) -> list[Tx]:
        """`decode_block`, with the signatures checked by the workers."""
        return all_genuine(await self._verify([*map(self._decode, raws)]))

    def commit(self, outcome: Outcome, block_hash: bytes, seal: bytes = b"") -> None:
        super().commit(outcome, block_hash, seal)
        self._finality.block_committed()

    async def wait_final(self, ids: Iterable[bytes], timeout_s: float) -> None:
        """Return once none of these is waiting any more, or the time is up."""
        await self._finality.wait(set(filter(self.mempool.get, ids)), timeout_s)

    async def wait_height(self, height: int, timeout_s: float) -> bool:
        try:
            async with asyncio.timeout(timeout_s):
                while self.ledger.tip.height < height:
                    await self._finality.next_block()
        except TimeoutError:
            return False
        return True

    async def _admit(
        self, raws: Sequence[bytes], relayed: bool, ahead: asyncio.Event | None = None
    ) -> Admission:
        answers: list[Answer] = []
        start = size = 0
        for end, raw in enumerate(raws, 1):
            if (size := size + len(raw)) > SCREENED_BYTES_PER_TURN:
                answers += self._screen(raws[start:end], relayed)
                start, size = end, 0
                await asyncio.sleep(0)
        answers += self._screen(raws[start:], relayed)
        answers = await self._verify(self._unless_misjudged(answers, relayed or self.engine.ready))
        if ahead:
            await ahead.wait()
        return self._enqueue(answers, relayed)

    async def _verify(self, answers: Sequence[Answer]) -> list[Answer]:
        return self._authenticate(answers, await self._verifier.genuine_among(unverified(answers)))

    def _remove(self, ids: Sequence[bytes]) -> None:
        super()._remove(ids)
        self._finality.settle(ids)
