"""What a node does with transactions, without an event loop or a clock of its own, so that the simulator runs it too.

A transaction is screened, has its signature checked, waits in the mempool, and leaves in a block or is dropped.
Between any two calls these hold:

1. Whatever waits in the mempool is signed by its sender, and is not in the chain.
2. Nothing is refused or dropped as `expired` until a final block's time has passed its expiry. Our clock proves
   nothing: the validators may be locked on an older block that holds the transaction. Until then it waits like any
   other, which also has a resting chain make the block that settles it.
3. The one cache, `_seen`, only saves work. Emptying it changes no answer.
"""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from keptword.errors import Refusal
from keptword.ledger.ledger import Ledger
from keptword.ledger.outcome import Outcome
from keptword.ledger.receipts import receipt
from keptword.node.mempool import Mempool
from keptword.node.recent import RecentReceipts
from keptword.protocol.tx import Tx, bad_signature, decode_tx, genuine_among

SWEPT_AT_ONCE = 1000
REMEMBERED_DROPS = 10_000
CACHED_BYTES = 8 * 1024 * 1024
DECODED_OVERHEAD_BYTES = 1024
"""Roughly what a decoded transaction takes in memory besides its bytes."""

Answer = Tx | Refusal


class Admission(NamedTuple):
    answers: list[Answer]
    """One for each transaction that was offered. One that was waiting or final already comes back like a new one."""
    queued: list[Tx]
    """Those that are in the mempool, whether they came just now or earlier."""
    to_relay: list[Tx]
    """What the engine must carry to the proposers. It is empty for a peer's batch, and for one with nothing new."""


class NodeCore:
    def __init__(self, ledger: Ledger, clock_ms: Callable[[], int]) -> None:
        self.ledger = ledger
        self.clock_ms = clock_ms
        self.mempool = Mempool()
        self.listeners: list[Callable[[], None]] = []
        """Called when the mempool has grown, and after each commit."""
        self._seen: dict[bytes, Tx] = {}
        """By their bytes: the last block's transactions, and those decoded since. A transaction reaches us by gossip,
        in a proposal and from a client that resends it, in any order, and should be decoded and verified once."""
        self._room_bytes = CACHED_BYTES
        self._drops: OrderedDict[bytes, Refusal] = OrderedDict()
        self._receipts = RecentReceipts()

    def admit(self, raws: Sequence[bytes], *, relayed: bool = False, ready: bool = True) -> Admission:
        """Take a batch from a client, or `relayed` from a peer. `ready` is the engine's.

        `Node` takes the same steps, and has its workers check the signatures.
        """
        answers = self._unless_misjudged(self._screen(raws, relayed), relayed or ready)
        return self._enqueue(self._authenticate(answers, genuine_among(unverified(answers))), relayed)

    def decode_block(self, raws: Sequence[bytes]) -> list[Tx]:
        """A block's transactions, decoded and verified. One bad one raises a `Refusal`."""
        txs = [*map(self._decode, raws)]
        return all_genuine(self._authenticate(txs, genuine_among(unverified(txs))))

    def propose(self, time_ms: int) -> Outcome:
        """Run a block of waiting transactions.

        Those that it refuses are dropped when it is committed, as we may be behind. If nothing is left there may be
        no block, so those that the tip refuses too are dropped at once.
        """
        outcome = self.ledger.execute(time_ms, self.mempool.select(), proposing=True)
        if outcome.empty:
            self._drop(outcome.refused)
        return outcome

    def commit(self, outcome: Outcome, block_hash: bytes, seal: bytes = b"") -> None:
        self.ledger.commit(outcome, block_hash, seal)
        self._seen, self._room_bytes = {tx.raw: tx for tx in outcome.txs}, CACHED_BYTES
        self._receipts.advance(outcome)
        self.mempool.charge(outcome.txs, outcome.run.cost_of)
        self._remove([tx.id for tx in outcome.txs])
        self._drop(outcome.refused)
        self.sweep()
        self._tell_listeners()

    def sweep(self) -> None:
        """Drop the oldest waiting transactions if they have gone stale. Only a proposer meets the others."""
        now_ms, stale = self._now_ms(), []
        for tx in islice(self.mempool, SWEPT_AT_ONCE):
            try:
                # A sender that we do not know may have joined in a block that is still on its way to us.
                self._check(tx, now_ms, relayed=self.ledger.directory.member(tx.sender) is None)
                break
            except Refusal as refusal:
                if refusal.code != "expiry_too_far":
                    stale.append((tx, refusal))
        self._drop(stale)

    def receipt(self, tx_id: bytes, with_events: bool = True) -> dict[str, Any] | None:
        """The receipt of a final transaction."""
        return self._receipts.get(tx_id, with_events) or receipt(self.ledger.archive, tx_id, with_events)

    def dropped(self, tx_id: bytes) -> Refusal | None:
        """Why a transaction that was admitted left the mempool without a block. Peers may hold it still."""
        return None if self.mempool.get(tx_id) else self._drops.get(tx_id)

    def _decode(self, raw: bytes) -> Tx:
        tx = self.mempool.with_bytes(raw) or self._seen.get(raw)
        if tx is None:
            tx = decode_tx(raw)
            if self._room_bytes > 0:
                self._room_bytes -= len(raw) + DECODED_OVERHEAD_BYTES
                self._seen[raw] = tx
        return tx

    def _check(self, tx: Tx, now_ms: int, relayed: bool) -> None:
        """Judge it as of `_now_ms`, except that only the tip's time may take it past its expiry."""
        if now_ms > tx.expires_at * 1000:
            now_ms = max(self.ledger.tip.time_ms, tx.expires_at * 1000)
        self.ledger.check(tx, now_ms, relayed=relayed)

    def _now_ms(self) -> int:
        """Block time never goes back, so a chain that is ahead of our clock sets the time."""
        return max(self.clock_ms(), self.ledger.tip.time_ms)

    def _screen(self, raws: Iterable[bytes], relayed: bool) -> list[Answer]:
        """The cheap checks, which come before any signature is looked at."""
        now_ms = self._now_ms()
        answers: list[Answer] = []
        for raw in raws:
            try:
                tx = self._decode(raw)
                self._check(tx, now_ms, relayed)
                answers.append(tx)
            except Refusal as refusal:
                # A client that resends a final transaction is owed its receipt.
                is_resent = refusal.code == "duplicate" and not relayed
                answers.append(tx if is_resent else refusal.with_traceback(None))
        return answers

    @staticmethod
    def _unless_misjudged(answers: list[Answer], can_judge_senders: bool) -> list[Answer]:
        """Admitting a batch without a sender that we have yet to hear of would run its steps out of order."""
        codes = (answer.code for answer in answers if isinstance(answer, Refusal))
        if can_judge_senders or {"not_a_member", "suspended"}.isdisjoint(codes):
            return answers
        behind = Refusal("busy", "this node may be behind, and may not know a sender yet; ask again")
        return [behind] * len(answers)

    def _authenticate(self, answers: Sequence[Answer], genuine: Mapping[bytes, Tx]) -> list[Answer]:
        """Replace each unverified transaction by its verified twin, or by a refusal if it has none."""
        if self._room_bytes > 0:
            self._seen.update(genuine)
        return [
            each if isinstance(each, Refusal) or each.verified else genuine.get(each.raw) or bad_signature()
            for each in answers
        ]

    def _enqueue(self, answers: list[Answer], relayed: bool) -> Admission:
        # A block may have been committed while the signatures were checked.
        is_final, before = self.ledger.is_final, len(self.mempool)
        batch = [*{tx.id: tx for tx in answers if isinstance(tx, Tx) and not is_final(tx)}.values()]
        no_room = {tx.id: why for tx, why in zip(batch, self.mempool.add(batch), strict=True) if why}
        if no_room:
            answers = [no_room.get(each.id, each) if isinstance(each, Tx) else each for each in answers]
            batch = [tx for tx in batch if tx.id not in no_room]
        if len(self.mempool) == before:
            return Admission(answers, batch, [])
        self._tell_listeners()
        return Admission(answers, batch, [] if relayed else self.mempool.pass_on(batch))

    def _drop(self, refused: Sequence[tuple[Tx, Refusal]]) -> None:
        tip_seconds = self.ledger.tip.time_ms // 1000
        leaving = []
        for tx, why in refused:
            if self.mempool.get(tx.id) and (why.code != "expired" or tx.expires_at < tip_seconds):
                leaving.append(tx.id)
                if why.code != "duplicate":
                    self._drops[tx.id] = why.with_traceback(None)
        while len(self._drops) > REMEMBERED_DROPS:
            self._drops.popitem(last=False)
        self._remove(leaving)

    def _remove(self, ids: Sequence[bytes]) -> None:
        """Every transaction leaves the mempool through here."""
        self.mempool.remove(ids)

    def _tell_listeners(self) -> None:
        for listener in self.listeners:
            listener()


def all_genuine(answers: Sequence[Answer]) -> list[Tx]:
    txs = [each for each in answers if isinstance(each, Tx)]
    if len(txs) < len(answers):
        raise bad_signature()
    return txs


def unverified(answers: Iterable[Answer]) -> list[Tx]:
    return [each for each in answers if isinstance(each, Tx) and not each.verified]
