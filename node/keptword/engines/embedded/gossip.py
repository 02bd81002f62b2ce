"""Carries transactions to every validator, so that whichever proposes has them, in the order of submission.

A node numbers the batches that its clients give it and streams them to each validator. A receiver takes
only a message that continues the stream, and says how far it has got; what is not taken in time is sent again.
Anything that still lingers in a mempool is relayed by its holder, in case its first node has died.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial

from keptword.engines.embedded.messages import Txs, TxsTaken
from keptword.engines.embedded.peers import Peers
from keptword.engines.embedded.ports import World
from keptword.engines.embedded.timeouts import transfer_ms
from keptword.errors import Refusal
from keptword.protocol.batches import cut
from keptword.protocol.tx import MAX_BATCH, Tx

MESSAGE_BYTES = 3 * 1024 * 1024
WINDOW_BYTES = 1024 * 1024
MAX_MESSAGES_IN_FLIGHT = 4
MAX_MESSAGES_WAITING = 8
RESEND_MS = 2000
LINGER_MS = 2000
MAX_LINGER_MS = 8000
"""The wait doubles up to this while the same transaction stays oldest, as the last copy may still be on its way."""
LINGER_BYTES = 256 * 1024
"""Every holder relays to every validator, so more would crowd the proposals out of a slow link."""


@dataclass
class _Outgoing:
    sent: int = 0
    taken: int = 0
    in_flight: dict[int, int] = field(default_factory=dict)
    """Each message's size, by its `upto`."""
    progress_ms: int = 0

    @property
    def has_room(self) -> bool:
        """Votes share the link, and must not queue behind a long backlog."""
        return len(self.in_flight) < MAX_MESSAGES_IN_FLIGHT and sum(self.in_flight.values()) < WINDOW_BYTES

    @property
    def patience_ms(self) -> int:
        """A proposal of the same transactions may be ahead of them on the link, or of the answer."""
        return RESEND_MS + 2 * transfer_ms(sum(self.in_flight.values()))


@dataclass
class _Incoming:
    stream: bytes = b""
    received: int = 0
    taken: int = 0
    waiting: deque[Txs] = field(default_factory=deque)
    relaying: int = 0


class Gossip:
    def __init__(self, world: World, peers: Peers) -> None:
        self._world = world
        self._peers = peers
        self._stream = world.nonce()
        self._count = 0
        self._own: list[tuple[int, list[bytes]]] = []
        self._own_ids = 0
        self._prune_above = MAX_BATCH
        self._outgoing: dict[str, _Outgoing] = {}
        self._incoming: dict[str, _Incoming] = {}
        self._oldest: tuple[bytes, int] = (b"", 0)
        self._linger_ms = LINGER_MS

    def submitted(self, txs: Iterable[Tx]) -> None:
        if self._own_ids > self._prune_above:
            get = self._world.mempool.get
            self._own = [(number, left) for number, ids in self._own if (left := [*filter(get, ids)])]
            self._own_ids = sum(len(ids) for _, ids in self._own)
            self._prune_above = 2 * self._own_ids + MAX_BATCH
        for batch in cut(txs, MESSAGE_BYTES, linked=True):
            self._count += 1
            self._own.append((self._count, [tx.id for tx in batch]))
            self._own_ids += len(batch)

    def forget(self, peer: str) -> None:
        """The link has changed, and the peer may have restarted with an empty mempool."""
        self._outgoing.pop(peer, None)
        self._incoming.pop(peer, None)

    def send(self) -> None:
        now_ms = self._world.steady_ms()
        for peer in self._peers.validators() if self._count else ():
            link = self._outgoing.get(peer) or self._outgoing.setdefault(peer, _Outgoing())
            if link.in_flight and now_ms - link.progress_ms >= link.patience_ms:
                link.sent, link.in_flight = link.taken, {}
            while link.sent < self._count and link.has_room:
                txs = self._next_message(link.sent)
                self._peers.send([peer], txs)
                if not link.in_flight:
                    link.progress_ms = now_ms
                link.sent = txs.upto
                link.in_flight[txs.upto] = sum(sum(map(len, batch)) for batch in txs.batches)
        self._relay_lingering(now_ms)

    def _next_message(self, after: int) -> Txs:
        batches: list[tuple[bytes, ...]] = []
        upto, count, size = self._count, 0, 0
        for index in range(bisect_right(self._own, after, key=lambda entry: entry[0]), len(self._own)):
            number, ids = self._own[index]
            raws = tuple([tx.raw for tx in map(self._world.mempool.get, ids) if tx])
            count, size = count + len(raws), size + sum(map(len, raws))
            if count > MAX_BATCH or size > MESSAGE_BYTES:
                upto = number - 1
                break
            if raws:
                batches.append(raws)
        return Txs(self._stream, after, upto, self._world.ledger.tip.height, tuple(batches))

    def _relay_lingering(self, now_ms: int) -> None:
        oldest = next(iter(self._world.mempool), None)
        if oldest is None or oldest.id != self._oldest[0]:
            self._oldest = (oldest.id if oldest else b"", now_ms)
            self._linger_ms = LINGER_MS
        elif now_ms - self._oldest[1] >= self._linger_ms:
            self._linger_ms = min(2 * self._linger_ms, MAX_LINGER_MS)
            self._oldest = (oldest.id, now_ms)
            raws = tuple(tx.raw for tx in next(cut(self._world.mempool, LINGER_BYTES, linked=False)))
            self._peers.send(self._peers.validators(), Txs(b"", 0, 0, self._world.ledger.tip.height, (raws,)))

    def on_taken(self, peer: str, taken: TxsTaken) -> None:
        link = self._outgoing.get(peer)
        if link and taken.stream == self._stream:
            if taken.upto > link.taken:
                link.progress_ms = self._world.steady_ms()
            link.taken = max(0, taken.upto)
            link.in_flight = {upto: size for upto, size in link.in_flight.items() if upto > taken.upto}

    def on_txs(self, peer: str, txs: Txs) -> None:
        if sum(map(len, txs.batches)) > MAX_BATCH:
            raise Refusal("malformed", f"a message may carry at most {MAX_BATCH} transactions")
        link = self._incoming.setdefault(peer, _Incoming())
        if len(link.waiting) + link.relaying >= MAX_MESSAGES_WAITING:
            return
        if txs.stream:
            if txs.stream != link.stream:
                link.stream, link.received, link.taken = txs.stream, 0, 0
            if not txs.after <= link.received < txs.upto:
                self._peers.send([peer], TxsTaken(link.stream, link.taken))
                return
            link.received = txs.upto
        link.waiting.append(txs)
        self.admit()

    def admit(self) -> None:
        """Hand the mempool each message whose sender's height we have reached."""
        for peer, link in self._incoming.items():
            while link.waiting and link.waiting[0].height <= self._world.ledger.tip.height:
                txs = link.waiting.popleft()
                link.relaying += 1
                self._world.relay(txs.batches, partial(self._on_relayed, peer, link, txs.stream, txs.upto))

    def _on_relayed(self, peer: str, link: _Incoming, stream: bytes, upto: int) -> None:
        link.relaying -= 1
        if stream and stream == link.stream:
            link.taken = max(link.taken, upto)
            self._peers.send([peer], TxsTaken(stream, link.taken))
