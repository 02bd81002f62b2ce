"""A running node's shared middle: the API puts transactions in, an engine takes blocks out."""

import asyncio
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

from keptword.errors import Refusal
from keptword.ledger.ledger import Ledger
from keptword.ledger.outcome import Outcome
from keptword.ledger.receipts import receipt
from keptword.node.engine import Engine
from keptword.node.finality import Finality
from keptword.node.mempool import Mempool
from keptword.node.recent import RecentReceipts
from keptword.node.verifier import INLINE_TXS, Verifier, default_workers
from keptword.protocol.summary import MAX_BLOCK_TXS
from keptword.protocol.tx import Tx, bad_signature, decode_tx

MAX_VERIFYING = 20_000
SCREENED_BYTES_PER_TURN = 256 * 1024
SWEPT_AT_ONCE = 1000


def now_ms() -> int:
    return time.time_ns() // 1_000_000


class _Admission(NamedTuple):
    answers: list[Tx | Refusal]
    """One for each transaction that was offered."""
    queued: list[Tx]
    """Those that are in the mempool, whether they came just now or earlier."""
    has_news: bool


class Node:
    engine: Engine
    """Set by whoever wires the node, before it takes transactions."""

    def __init__(self, ledger: Ledger, verifiers: int | None = None) -> None:
        self.ledger = ledger
        self.mempool = Mempool()
        self.listeners: list[Callable[[], None]] = []
        self._verifier = Verifier(default_workers() if verifiers is None else verifiers)
        self._finality = Finality()
        self._decoded: dict[bytes, Tx] = {}
        """By their bytes: the transactions in the mempool or on their way, so that each is checked once."""
        self._loaded: list[Tx] = []
        self._just_final: dict[bytes, Tx] = {}
        """By their bytes: the last block's, as a client or a peer may have sent them again before it heard."""
        self._verifying: dict[Tx, asyncio.Future[None]] = {}
        self._last_in_line: asyncio.Event | None = None
        self._recent = RecentReceipts()

    async def close(self) -> None:
        await self._verifier.close()

    async def submit(self, raws: Sequence[bytes]) -> list[Tx | Refusal]:
        """Take a client's batch. One that is waiting or final already comes back like a new one."""
        if len(raws) > INLINE_TXS and len(self._verifying) + len(raws) > MAX_VERIFYING:
            return [
                Refusal("busy", "too many signatures are being checked; send it again in a moment")
            ] * len(raws)
        answers, queued, has_news = await self._admit(raws, relayed=False)
        if has_news:
            self.engine.submitted(self.mempool.pass_on(queued))
        return answers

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
        """A block's transactions, decoded and verified."""
        txs = [self._decoded.get(raw) or decode_tx(raw) for raw in raws]
        if len(self._loaded) < MAX_BLOCK_TXS:
            # Their gossip may still be on its way.
            new = [tx for tx in txs if tx.raw not in self._decoded]
            self._loaded += new
            self._decoded.update({tx.raw: tx for tx in new})
        await self._verify(txs)
        if not all(tx.verified for tx in txs):
            raise bad_signature()
        return txs

    def propose(self, time_ms: int) -> Outcome:
        """Run a block of waiting transactions.

        Those that it refuses are dropped when it is committed, as we may be behind; at once if nothing is left.
        """
        outcome = self.ledger.execute(time_ms, self.mempool.select(), proposing=True)
        if outcome.empty:
            self._drop(outcome.refused)
        return outcome

    def commit(self, outcome: Outcome, block_hash: bytes, seal: bytes = b"") -> None:
        self.ledger.commit(outcome, block_hash, seal)
        self._forget(outcome.txs)
        self._drop(outcome.refused)
        self._uncache([tx for tx in self._loaded if self.mempool.get(tx.id) is not tx])
        self._loaded.clear()
        self._just_final = {tx.raw: tx for tx in outcome.txs}
        self._recent.advance(outcome)
        self._finality.block_committed([tx.id for tx in outcome.txs])
        self.sweep()
        self._tell_listeners()

    def sweep(self) -> None:
        """Drop the oldest waiting transactions if they have gone stale. Only a proposer meets the others."""
        moment, stale = now_ms(), []
        for tx in islice(self.mempool, SWEPT_AT_ONCE):
            try:
                self.ledger.check(tx, moment, relayed=self.ledger.directory.member(tx.sender) is None)
                break
            except Refusal as refusal:
                stale.append((tx, refusal))
        self._drop([(tx, why) for tx, why in stale if why.code != "expiry_too_far"])

    def receipt(self, tx_id: bytes, with_events: bool = True) -> dict[str, Any] | None:
        """The receipt of a final transaction."""
        return self._recent.get(tx_id, with_events) or receipt(self.ledger.archive, tx_id, with_events)

    def dropped(self, tx_id: bytes) -> Refusal | None:
        """Why a transaction that was admitted left the mempool without a block."""
        return None if self.mempool.get(tx_id) else self._finality.dropped.get(tx_id)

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
    ) -> _Admission:
        moment, unpaused_bytes = now_ms(), 0
        answers: list[Tx | Refusal] = []
        try:
            for raw in raws:
                answers.append(self._screen(raw, moment, relayed))
                if (unpaused_bytes := unpaused_bytes + len(raw)) > SCREENED_BYTES_PER_TURN:
                    unpaused_bytes = 0
                    await asyncio.sleep(0)
            txs = [answer for answer in answers if isinstance(answer, Tx)]
            if len(txs) < len(answers) and not relayed and self._may_misjudge(answers):
                behind = Refusal("busy", "this node is catching up and may not know a sender yet; ask again")
                return _Admission([behind] * len(raws), [], False)
            await self._verify(txs)
            if ahead:
                await ahead.wait()
            refused = {tx: bad_signature() for tx in txs if not tx.verified}
            is_final, before = self.ledger.is_final, len(self.mempool)
            batch = [tx for tx in dict.fromkeys(txs) if tx.verified and not is_final(tx)]
            refused |= {tx: why for tx, why in zip(batch, self.mempool.add(batch), strict=True) if why}
        finally:
            self._uncache([tx for tx in answers if isinstance(tx, Tx) and self.mempool.get(tx.id) is not tx])
        if has_news := len(self.mempool) > before:
            self._tell_listeners()
        if refused:
            answers = [refused.get(each, each) if isinstance(each, Tx) else each for each in answers]
        return _Admission(answers, [tx for tx in batch if tx not in refused], has_news)

    def _may_misjudge(self, answers: Sequence[Tx | Refusal]) -> bool:
        """Admitting a batch without a sender that we have yet to hear of would run its steps out of order."""
        codes = {answer.code for answer in answers if isinstance(answer, Refusal)}
        return bool(codes & {"not_a_member", "suspended"}) and not self.engine.ready

    def _screen(self, raw: bytes, moment_ms: int, relayed: bool) -> Tx | Refusal:
        """The cheap checks, which come before any signature is looked at."""
        try:
            tx = self._decoded.get(raw) or self._just_final.get(raw) or decode_tx(raw)
            self.ledger.check(tx, moment_ms, relayed=relayed)
        except Refusal as refusal:
            if relayed or refusal.code != "duplicate":
                return refusal.with_traceback(None)
        self._decoded[raw] = tx
        return tx

    async def _verify(self, txs: Sequence[Tx]) -> None:
        """Check the signatures that have not been checked, and are not being checked for someone else."""
        unverified = dict.fromkeys([tx for tx in txs if not tx.verified])
        theirs = unverified.keys() & self._verifying.keys()
        under_way = {self._verifying[tx] for tx in theirs}
        ours = [tx for tx in unverified if tx not in theirs]
        done = asyncio.get_running_loop().create_future()
        self._verifying.update(dict.fromkeys(ours, done))
        try:
            await self._verifier.verify(ours)
        finally:
            for tx in ours:
                del self._verifying[tx]
            done.set_result(None)
        if under_way:
            await asyncio.wait(under_way)
            await self._verifier.verify([tx for tx in theirs if not tx.verified])

    def _drop(self, refused: Sequence[tuple[Tx, Refusal]]) -> None:
        for tx, why in refused:
            if self.mempool.get(tx.id) and why.code != "duplicate":
                self._finality.drop(tx.id, why)
        self._forget([tx for tx, _ in refused])

    def _forget(self, txs: Sequence[Tx]) -> None:
        ids = [tx.id for tx in txs]
        self._uncache([*filter(None, map(self.mempool.get, ids))])
        self.mempool.remove(ids)

    def _uncache(self, txs: Iterable[Tx]) -> None:
        for tx in txs:
            self._decoded.pop(tx.raw, None)

    def _tell_listeners(self) -> None:
        for listener in self.listeners:
            listener()
