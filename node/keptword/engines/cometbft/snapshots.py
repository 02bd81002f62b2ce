"""Serves snapshots. One is the stored blocks up to a height, so it costs nothing until it is asked for.

A chunk is a fixed slice of the stream with the signed headers of the blocks that end in it, compressed.
Peers may hold different votes for a block, but their slices are the same, so a joiner can mix chunks.
"""

import zlib
from functools import lru_cache

from keptword.engines.cometbft.history import History
from keptword.engines.cometbft.schema import Message, Reply
from keptword.ledger.ledger import Ledger
from keptword.protocol.encoding import pack

FORMAT = 1
SLICE_BYTES = 512 * 1024
"""Small enough that a slice of tiny blocks with 64 votes on each stays under CometBFT's 16 MB a chunk."""


class Snapshots:
    def __init__(self, ledger: Ledger, history: History) -> None:
        self._ledger, self._history = ledger, history
        self._record = lru_cache(maxsize=4)(history.record)

    def newest(self) -> int:
        """The height that we offer, or 0. CometBFT's light client needs the two headers after it."""
        height = min(self._history.height, self._ledger.tip.height - 2)
        while height > 0:
            height = self._history.block(height).summary.height
            if self._history.entry(height).anchor is not None:
                return height
            height -= 1
        return 0

    async def list_snapshots(self, request: Message) -> Reply:
        height = self.newest()
        if not height:
            return {}
        chunks = -(-self._history.entry(height).end // SLICE_BYTES)
        block_hash = self._history.block(height).hash
        return {"snapshots": [{"height": height, "format": FORMAT, "chunks": chunks, "hash": block_hash}]}

    async def load_snapshot_chunk(self, request: Message) -> Reply:
        if request.format != FORMAT or request.height > self._ledger.tip.height:
            return {}
        position = request.chunk * SLICE_BYTES
        stop = min(position + SLICE_BYTES, self._history.entry(request.height).end)
        if position >= stop:
            return {}
        height, pieces, anchors = self._history.height_at(position), [], []
        while position < stop:
            entry, record = self._history.entry(height), self._record(height)
            start = entry.end - len(record)
            pieces.append(record[position - start : stop - start])
            if entry.end <= stop:
                anchors.append(entry.anchor)
            position, height = entry.end, height + 1
        return {"chunk": zlib.compress(pack([b"".join(pieces), anchors]), 1)}
