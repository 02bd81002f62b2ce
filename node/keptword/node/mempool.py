"""Transactions that wait for a block, under fair queueing.

A block takes from all queues in turn (round robin), so a flood delays only its own queue. Two orders must survive
that: a sender's transactions run in the order in which they came, and so do those of one batch, whoever signed them.
So all that one sender has waiting is in one queue, and a batch merges the queues of its senders.

One costly call can fill a block, which would hold every other queue to one transaction a block. So its sender then
sits out as many turns as the call's gas was worth, for as long as anyone else wants them.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, filterfalse, islice, repeat

from keptword.errors import Refusal
from keptword.protocol.tx import Tx
from keptword.rules.quotas import is_plain

MAX_TXS = 50_000
MAX_BYTES = 32 * 1024 * 1024
MAX_SENDER_TXS = 5000
MAX_SENDER_BYTES = 3 * 1024 * 1024
MAX_PASSES = 3
"""How often clients can have one transaction relayed to our peers."""
PROPOSAL_TXS = 500
"""Fewer than a block may hold, so that running one never keeps reads and votes waiting for long."""
TURN_GAS = 5000
"""A costly call of this much gas takes about as long as a plain one."""


@dataclass(slots=True, eq=False)
class _Queue:
    txs: dict[bytes, Tx] = field(default_factory=dict)
    senders: set[str] = field(default_factory=set)


@dataclass(slots=True)
class _Share:
    """What one sender has waiting."""

    queue: _Queue
    count: int = 0
    size: int = 0


class Mempool:
    def __init__(self) -> None:
        self._txs: dict[bytes, Tx] = {}
        self._shares: dict[str, _Share] = {}
        self._queues: dict[_Queue, None] = {}
        """In the order of their turns."""
        self._by_bytes: dict[bytes, Tx] = {}
        self._passes: dict[bytes, int] = {}
        self._turns_owed: Counter[str] = Counter()
        """By sender. Every block lowers each count, so none stays for long."""
        self._bytes = 0
        self.get = self._txs.get
        self.with_bytes = self._by_bytes.get

    def __len__(self) -> int:
        return len(self._txs)

    def __iter__(self) -> Iterator[Tx]:
        """Oldest first."""
        return iter(self._txs.values())

    def add(self, batch: Sequence[Tx]) -> list[Refusal | None]:
        """Queue a batch. Once one does not fit, neither does the rest, so that resending them keeps their order."""
        answers: list[Refusal | None] = []
        queue: _Queue | None = None
        full = None
        for tx in batch:
            share, size = self._shares.get(tx.sender), len(tx.raw)
            if share and tx.id in self._txs:
                # What follows a resent transaction must still wait for it.
                queue = (
                    share.queue if queue is None or queue is share.queue else self._merge(queue, share.queue)
                )
                answers.append(None)
                continue
            full = full or self._refusal(share, size)
            answers.append(full)
            if full:
                continue
            if queue is None:
                queue = share.queue if share else _Queue()
                self._queues[queue] = None
            if share is None:
                share = self._shares[tx.sender] = _Share(queue)
                queue.senders.add(tx.sender)
            elif share.queue is not queue:
                queue = self._merge(queue, share.queue)
            queue.txs[tx.id] = self._txs[tx.id] = self._by_bytes[tx.raw] = tx
            share.count += 1
            share.size += size
            self._bytes += size
        return answers

    def pass_on(self, batch: Sequence[Tx]) -> list[Tx]:
        """Which transactions of a client's batch, all queued here, to relay to our peers. Each call counts as a relay.

        A peer learns the batch's order only from getting it as one batch, so those that were waiting here already
        are relayed again with the new ones. A client could use that to multiply our traffic. So after `MAX_PASSES`
        relays, a transaction is sent again only if it directly precedes one that is still being relayed. The peer
        then puts the later one in the same queue, behind it.
        """
        due = []
        for tx in batch:
            passes = self._passes[tx.id] = self._passes.get(tx.id, 0) + 1
            due.append(passes <= MAX_PASSES)
        if all(due):
            return [*batch]
        precedes_due = [*due[1:], False]
        return [tx for index, tx in enumerate(batch) if due[index] or precedes_due[index]]

    def needs_proof_of_expiry(self, block_time_ms: int) -> bool:
        """Whether the oldest transaction is too late for a block of this time. Only such a block can settle its fate,
        so the engine should have one made even if it is empty.
        """
        oldest = next(iter(self._txs.values()), None)
        return oldest is not None and oldest.expires_at < block_time_ms // 1000

    def select(self, limit: int = PROPOSAL_TXS) -> list[Tx]:
        """The next block's candidates. Any prefix of them is fair, and in order."""
        chosen: list[Tx] = []
        owed: Counter[_Queue] = Counter()
        for sender in self._turns_owed.keys() & self._shares.keys():
            owed[self._shares[sender].queue] += self._turns_owed[sender]
        queues = [
            chain(repeat(None, owed.get(queue, 0)), queue.txs.values())
            for queue in islice(self._queues, limit)
        ]
        while len(queues) > 1 and len(chosen) < limit:
            heads = [(queue, tx) for queue in queues for tx in islice(queue, 1)]
            chosen += [tx for _, tx in heads if tx]
            queues = [queue for queue, _ in heads]
        return [*islice(filter(None, chain(chosen, *queues)), limit)]

    def charge(self, txs: Sequence[Tx], gas_of: Callable[[Tx], int]) -> None:
        """Count the turns that a block took, before its transactions are removed."""
        if self._turns_owed:
            served = Counter(share.queue for tx in txs if (share := self._shares.get(tx.sender)))
            self._turns_owed -= Counter(dict.fromkeys(self._turns_owed, max(served.values(), default=1)))
        gas: Counter[str] = Counter()
        for tx in filterfalse(is_plain, txs):
            gas[tx.sender] += gas_of(tx)
        self._turns_owed |= Counter({sender: used // TURN_GAS for sender, used in gas.items()})

    def remove(self, ids: Iterable[bytes]) -> None:
        served: dict[_Queue, None] = {}
        for tx_id in ids:
            tx = self._txs.pop(tx_id, None)
            if tx is None:
                continue
            del self._by_bytes[tx.raw]
            self._passes.pop(tx_id, None)
            share = self._shares[tx.sender]
            del share.queue.txs[tx_id]
            served[share.queue] = None
            share.count -= 1
            share.size -= len(tx.raw)
            self._bytes -= len(tx.raw)
            if not share.count:
                del self._shares[tx.sender]
                share.queue.senders.remove(tx.sender)
        # A queue that was served goes to the back, so that a full block leaves out others next time.
        for queue in served:
            del self._queues[queue]
            if queue.txs:
                self._queues[queue] = None

    def _refusal(self, share: _Share | None, size: int) -> Refusal | None:
        if len(self._txs) >= MAX_TXS or self._bytes + size > MAX_BYTES:
            return Refusal("mempool_full", "the mempool is full; send it again in a moment")
        if share and (share.count >= MAX_SENDER_TXS or share.size + size > MAX_SENDER_BYTES):
            return Refusal(
                "mempool_full", "a sender has used up its share of the mempool; send it again in a moment"
            )
        return None

    def _merge(self, one: _Queue, other: _Queue) -> _Queue:
        """The two have no sender in common, so either may go first."""
        small, large = sorted((one, other), key=lambda queue: len(queue.txs))
        large.txs.update(small.txs)
        large.senders |= small.senders
        for sender in small.senders:
            self._shares[sender].queue = large
        del self._queues[small]
        return large
