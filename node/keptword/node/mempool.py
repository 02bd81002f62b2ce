"""Transactions that wait for a block.

They wait in lanes. A batch joins the lane in which any of its senders has something waiting, so both a batch's order
and each sender's order survive. A block takes from all lanes in turn, so a flood delays only its own lane.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

from keptword.errors import Refusal
from keptword.protocol.tx import Tx

MAX_TXS = 50_000
MAX_BYTES = 32 * 1024 * 1024
MAX_SENDER_TXS = 5000
MAX_SENDER_BYTES = 3 * 1024 * 1024
MAX_PASSES = 3
PROPOSAL_TXS = 500
"""Fewer than a block may hold, so that running one never keeps reads and votes waiting for long."""


@dataclass(slots=True, eq=False)
class _Lane:
    txs: dict[bytes, Tx] = field(default_factory=dict)
    senders: set[str] = field(default_factory=set)


@dataclass(slots=True)
class _Share:
    lane: _Lane
    count: int = 0
    size: int = 0


class Mempool:
    def __init__(self) -> None:
        self._txs: dict[bytes, Tx] = {}
        self._shares: dict[str, _Share] = {}
        self._lanes: dict[_Lane, None] = {}
        self._passes: defaultdict[bytes, int] = defaultdict(int)
        self._bytes = 0
        self.get = self._txs.get

    def __len__(self) -> int:
        return len(self._txs)

    def __iter__(self) -> Iterator[Tx]:
        """Oldest first."""
        return iter(self._txs.values())

    def add(self, batch: Sequence[Tx]) -> list[Refusal | None]:
        """Queue a batch. Once one does not fit, neither does the rest, so that resending them keeps their order."""
        answers: list[Refusal | None] = []
        lane: _Lane | None = None
        full = None
        for tx in batch:
            share, size = self._shares.get(tx.sender), len(tx.raw)
            if share and tx.id in self._txs:
                # What follows a resent transaction must still wait for it.
                lane = share.lane if lane is None or lane is share.lane else self._merge(lane, share.lane)
                answers.append(None)
                continue
            full = full or self._refusal(share, size)
            answers.append(full)
            if full:
                continue
            if lane is None:
                lane = share.lane if share else _Lane()
                self._lanes[lane] = None
            if share is None:
                share = self._shares[tx.sender] = _Share(lane)
                lane.senders.add(tx.sender)
            elif share.lane is not lane:
                lane = self._merge(lane, share.lane)
            lane.txs[tx.id] = self._txs[tx.id] = tx
            share.count += 1
            share.size += size
            self._bytes += size
        return answers

    def pass_on(self, batch: Sequence[Tx]) -> list[Tx]:
        """What peers need of a client's batch that is queued here, in order to keep its order.

        That is all of it, as they may lack what was waiting here already. But a client must not multiply our traffic
        by resending, so one that has gone `MAX_PASSES` times goes again only to lead one that has not.
        """
        due = []
        for tx in batch:
            self._passes[tx.id] += 1
            due.append(self._passes[tx.id] <= MAX_PASSES)
        leads = [*due[1:], False]
        return [tx for index, tx in enumerate(batch) if due[index] or leads[index]]

    def select(self, limit: int = PROPOSAL_TXS) -> list[Tx]:
        """The next block's candidates. Any prefix of them is fair, and in order."""
        chosen: list[Tx] = []
        lanes = [iter(lane.txs.values()) for lane in islice(self._lanes, limit)]
        while len(lanes) > 1 and len(chosen) < limit:
            heads = [(lane, tx) for lane in lanes if (tx := next(lane, None))]
            chosen += [tx for _, tx in heads]
            lanes = [lane for lane, _ in heads]
        return [*islice(chain(chosen, *lanes), limit)]

    def remove(self, ids: Iterable[bytes]) -> None:
        served: dict[_Lane, None] = {}
        for tx_id in ids:
            tx = self._txs.pop(tx_id, None)
            if tx is None:
                continue
            self._passes.pop(tx_id, None)
            share = self._shares[tx.sender]
            del share.lane.txs[tx_id]
            served[share.lane] = None
            share.count -= 1
            share.size -= len(tx.raw)
            self._bytes -= len(tx.raw)
            if not share.count:
                del self._shares[tx.sender]
                share.lane.senders.remove(tx.sender)
        for lane in served:
            del self._lanes[lane]
            if lane.txs:
                self._lanes[lane] = None

    def _refusal(self, share: _Share | None, size: int) -> Refusal | None:
        if len(self._txs) >= MAX_TXS or self._bytes + size > MAX_BYTES:
            return Refusal("mempool_full", "the mempool is full; send it again in a moment")
        if share and (share.count >= MAX_SENDER_TXS or share.size + size > MAX_SENDER_BYTES):
            return Refusal(
                "mempool_full", "a sender has used up its share of the mempool; send it again in a moment"
            )
        return None

    def _merge(self, one: _Lane, other: _Lane) -> _Lane:
        """The two have no sender in common, so either may go first."""
        small, large = sorted((one, other), key=lambda lane: len(lane.txs))
        large.txs.update(small.txs)
        large.senders |= small.senders
        for sender in small.senders:
            self._shares[sender].lane = large
        del self._lanes[small]
        return large
