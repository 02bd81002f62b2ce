"""Fetches the blocks that we have missed, and serves ours to others.

Ranges are asked of the peer that has lately been quickest. If it does not answer soon, another is asked as well,
so a peer that lies about its height or stalls costs a moment. The next range is fetched, and the next blocks'
signatures are checked, while the current block is executed.
"""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from keptword.engines.embedded.candidates import Candidate
from keptword.engines.embedded.messages import MAX_RANGE_BLOCKS, Block, Blocks, Fetch, SealedBlock
from keptword.engines.embedded.peers import Peers
from keptword.engines.embedded.ports import World
from keptword.engines.embedded.timeouts import transfer_ms
from keptword.errors import Refusal
from keptword.protocol.certificate import PRECOMMIT, Seal, check_certificate, hash_txs

RANGE_BYTES = 1024 * 1024
LOAD_AHEAD_TXS = 4000
LOAD_AHEAD_BLOCKS = 16
GRACE_MS = 200
"""A validator that is one block behind is usually about to decide that block itself."""
HEDGE_MS = 300
STALL_MS = 3000
MAX_HEALTHY_LAG = 2


class Fetched(NamedTuple):
    seal: Seal
    candidate: Candidate
    peer: str
    size: int


@dataclass
class _Source:
    asked_for: int = 0
    asked_ms: int = 0
    cost: float = 0
    """Milliseconds that it last took for a byte. It fades while others are asked, so each gets another try."""
    to_serve: int = 0
    serve_after_ms: int = 0
    served: int = 0
    served_arrives_ms: int = 0


class CatchUp:
    def __init__(self, world: World, peers: Peers) -> None:
        self._world = world
        self._peers = peers
        self._sources: dict[str, _Source] = {}
        self._queue: deque[Fetched] = deque()
        self._queued_bytes = 0
        self._certified: Fetched | None = None
        self._behind_since: tuple[int, int] = (0, 0)
        self._last_source = ""

    def forget(self, peer: str) -> None:
        """The link has changed, so a request may have been lost. What the peer has cost us stands."""
        if peer in self._sources:
            source = self._sources[peer]
            source.asked_for = source.to_serve = source.served = 0

    @property
    def behind(self) -> bool:
        """Whether blocks that we lack are claimed by a peer that has served true ones, or by an honest one."""
        reach = self._world.ledger.tip.height + MAX_HEALTHY_LAG
        ahead = [peer for peer in self._peers.statuses if self._peers.height_of(peer) > reach]
        powers = self._peers.powers
        # A link that is being replaced has no status for a moment, but what it has served is still queued.
        serving = self._last_source in ahead or (
            len(self._queue) > MAX_HEALTHY_LAG and self._queue[0].peer == self._last_source
        )
        proven = bool(self._queue) and serving
        return proven or 3 * sum(powers.get(peer, 0) for peer in ahead) > sum(powers.values())

    @property
    def busy(self) -> bool:
        tip = self._world.ledger.tip.height
        wanted = any(source.to_serve for source in self._sources.values())
        return wanted or any(self._peers.height_of(peer) > tip for peer in self._peers.statuses)

    def _next_wanted(self) -> int:
        return self._world.ledger.tip.height + len(self._queue) + 1

    def request(self, deciding: bool) -> None:
        first, now_ms = self._next_wanted(), self._world.steady_ms()
        ahead = [peer for peer in self._peers.statuses if self._peers.height_of(peer) >= first]
        if not ahead or self._queued_bytes >= 2 * RANGE_BYTES or len(self._queue) >= 2 * MAX_RANGE_BLOCKS:
            return
        if self._behind_since[0] != first:
            self._behind_since = (first, now_ms)
        if deciding and now_ms - self._behind_since[1] < GRACE_MS:
            ahead = [peer for peer in ahead if self._peers.height_of(peer) > first]
        sources = {peer: self._sources.setdefault(peer, _Source()) for peer in ahead}
        free = []
        for peer, source in sources.items():
            waited_ms = now_ms - source.asked_ms
            if source.asked_for == first and waited_ms < HEDGE_MS:
                return
            if not source.asked_for or waited_ms >= STALL_MS:
                free.append(peer)
        if free:
            peer = min(free, key=lambda peer: sources[peer].cost)
            for other in free:
                sources[other].cost /= 2
            sources[peer].asked_for, sources[peer].asked_ms, sources[peer].cost = first, now_ms, STALL_MS
            self._peers.send([peer], Fetch(first))

    def on_blocks(self, peer: str, answer: Blocks) -> None:
        source = self._sources.get(peer)
        if source is None or source.asked_for != answer.first or not answer.blocks:
            return
        sizes = [len(seal) + sum(map(len, raws)) for seal, raws in answer.blocks]
        for height, (data, raws) in enumerate(answer.blocks, answer.first):
            if height == self._next_wanted():
                seal = Seal.decode(data)
                if seal.header.height != height or seal.header.txs_hash != hash_txs(raws):
                    raise Refusal("bad_proof", f"what it sent as block {height} does not match its header")
                size = sizes[height - answer.first]
                self._queue.append(
                    Fetched(seal, Candidate(self._world, Block(seal.header, raws)), peer, size)
                )
                self._queued_bytes += size
        source.asked_for = 0
        source.cost = (self._world.steady_ms() - source.asked_ms + 1) / (sum(sizes) + 1)

    def next_block(self) -> Fetched | None:
        """The fetched block that follows our tip, once its certificate is known to hold."""
        if not self._queue:
            return None
        fetched, ledger = self._queue[0], self._world.ledger
        if self._certified is not fetched:
            try:
                check_certificate(ledger.genesis, ledger.validators, PRECOMMIT, *fetched.seal)
            except Refusal as refusal:
                self._queue.clear()
                self._queued_bytes = 0
                self._sources[fetched.peer].cost = STALL_MS
                self._world.expel(fetched.peer, refusal.detail)
                return None
            self._certified, self._last_source = fetched, fetched.peer
        return fetched

    def load_ahead(self) -> None:
        txs = 0
        for index in range(1, min(len(self._queue), LOAD_AHEAD_BLOCKS)):
            if txs < LOAD_AHEAD_TXS:
                self._queue[index].candidate.load()
                txs += len(self._queue[index].candidate.block.raws)

    def on_commit(self) -> None:
        self._certified = None
        if self._queue:
            self._queued_bytes -= self._queue.popleft().size

    def on_fetch(self, peer: str, fetch: Fetch) -> None:
        source = self._sources.setdefault(peer, _Source())
        on_its_way = fetch.first == source.served and self._world.steady_ms() < source.served_arrives_ms
        if 0 < fetch.first <= self._world.ledger.tip.height and not on_its_way:
            source.to_serve = fetch.first

    def serve(self) -> None:
        """No peer can have more than half of our time: after each range it waits as long as that one took."""
        for peer, source in self._sources.items():
            if source.to_serve and source.serve_after_ms <= (start_ms := self._world.steady_ms()):
                blocks, size = self._read_range(source.to_serve)
                self._peers.send([peer], blocks)
                source.served, source.served_arrives_ms = source.to_serve, start_ms + 2 * transfer_ms(size)
                source.to_serve, source.serve_after_ms = 0, 2 * self._world.steady_ms() - start_ms

    def _read_range(self, first: int) -> tuple[Blocks, int]:
        archive = self._world.ledger.archive
        blocks: list[SealedBlock] = []
        size = 0
        while size < RANGE_BYTES and len(blocks) < MAX_RANGE_BLOCKS:
            stored = archive.block(first + len(blocks))
            if stored is None:
                break
            blocks.append(SealedBlock(stored.seal, tuple(archive.txs(stored.height))))
            size += len(stored.seal) + sum(map(len, blocks[-1].raws))
        return Blocks(first, tuple(blocks)), size
