"""Applies a snapshot. A block is stored only once signatures that lead back to our genesis vouch for it.

So there is nothing to roll back: after a lie or a crash the ledger is a true prefix of the chain, and the
next attempt carries on from there.
"""

import asyncio
import logging
import time
import zlib
from typing import NamedTuple

from keptword.engines.cometbft.application import Application
from keptword.engines.cometbft.history import LENGTH_BYTES, History, check_anchor
from keptword.engines.cometbft.home import TrustRoot
from keptword.engines.cometbft.schema import Applied, Message, Offer, Reply
from keptword.engines.cometbft.snapshots import FORMAT, SLICE_BYTES
from keptword.errors import Halt, Refusal
from keptword.ledger.archive import StoredBlock
from keptword.ledger.ledger import Ledger
from keptword.protocol.encoding import decode
from keptword.protocol.summary import Summary, extend_lineage
from keptword.protocol.tx import decode_tx

MAX_CHUNK_BYTES = 32 * 1024 * 1024
MAX_UNVOUCHED_BYTES = 128 * 1024 * 1024
_OVERHEAD_BYTES = 1024
"""What holding a block costs beyond its record."""
_MAX_ITEMS = 100_000

log = logging.getLogger("keptword.cometbft")


class _Held(NamedTuple):
    record: bytes
    block: StoredBlock
    lineage: bytes
    txs: list[bytes]
    results: list[bytes]
    writes: bytes


class Restorer:
    def __init__(self, ledger: Ledger, application: Application, history: History) -> None:
        self._ledger, self._application, self._history = ledger, application, history
        self.trust_root: TrustRoot | None = None
        self.progressed_at = 0.0
        self._attempt: _Attempt | None = None

    async def offer_snapshot(self, request: Message) -> Reply:
        self._attempt = None
        if request.snapshot.format != FORMAT:
            return {"result": Offer.REJECT_FORMAT}
        if self.trust_root is None or request.snapshot.height < self.trust_root.height:
            return {"result": Offer.REJECT}
        self._attempt = _Attempt(self._ledger, self._history, request)
        return {"result": Offer.ACCEPT}

    async def apply_snapshot_chunk(self, request: Message) -> Reply:
        attempt, root = self._attempt, self.trust_root
        if attempt is None or root is None:
            return {"result": Applied.REJECT_SNAPSHOT}
        try:
            finished = await attempt.apply(request.index, request.chunk, request.sender)
        except Refusal as refusal:
            self._attempt, senders = None, sorted({*attempt.suspects.values()})
            log.warning("refused chunk %d of a snapshot from %s: %s", request.index, senders, refusal)
            return {
                "result": Applied.RETRY_SNAPSHOT,
                "refetch_chunks": [*attempt.suspects],
                "reject_senders": senders,
            }
        self.progressed_at = time.monotonic()
        if finished:
            # CometBFT takes its validators from this root, which we could not check until now.
            if self._history.block(root.height).hash != root.hash:
                raise Halt(
                    "wrong_chain",
                    f"{root.servers[0]} lied about block {root.height}; remove it from 'state_sync'",
                )
            self._attempt, self._application.height = None, attempt.height
            log.info("restored the chain up to block %d from a snapshot", attempt.height)
        return {"result": Applied.ACCEPT}


class _Attempt:
    def __init__(self, ledger: Ledger, history: History, offer: Message) -> None:
        self._ledger, self._history = ledger, history
        self.height: int = offer.snapshot.height
        self._chunks: int = offer.snapshot.chunks
        self._app_hash: bytes = offer.app_hash
        self.suspects: dict[int, str] = {}
        """The senders of the chunks that hold something not yet vouched for."""
        if history.height < 0:
            history.append(b"", None)
        self._next_height = history.height + 1
        self._position = history.entry(history.height).end
        self._buffer = bytearray()
        self._held: list[_Held] = []
        self._held_bytes = 0

    async def apply(self, index: int, chunk: bytes, sender: str) -> bool:
        """Whether the snapshot is now whole."""
        self.suspects[index] = sender
        skip_bytes = self._position - index * SLICE_BYTES
        last = index + 1 == self._chunks
        if skip_bytes < SLICE_BYTES and self._next_height <= self.height:
            piece, anchors = _open_chunk(chunk)
            _need(skip_bytes >= 0 and (last or len(piece) == SLICE_BYTES), "a slice has the wrong length")
            self._buffer += piece[skip_bytes:]
            self._position += len(piece[skip_bytes:])
            records = self._whole_records()
            _need(len(anchors) >= len(records), "a block's signed header is missing")
            for record, anchor in zip(records, anchors[len(anchors) - len(records) :], strict=True):
                if self._take(record, anchor):
                    self.suspects = {index: sender}
                    await asyncio.sleep(0)
        if last:
            _need(self._history.height >= self.height, "it ends before the signatures on its last block")
            _need(
                self._history.block(self.height).summary.app_hash == self._app_hash, "it is another chain's"
            )
        if not self._held and not self._buffer:
            self.suspects = {}
        return last

    def _whole_records(self) -> list[bytes]:
        records = []
        while len(self._buffer) >= LENGTH_BYTES:
            size = LENGTH_BYTES + int.from_bytes(self._buffer[:LENGTH_BYTES])
            _need(size <= MAX_UNVOUCHED_BYTES, "a block is too large")
            if size > len(self._buffer):
                break
            records.append(bytes(self._buffer[:size]))
            del self._buffer[:size]
        return records

    def _take(self, record: bytes, anchor: bytes | None) -> bool:
        """Whether everything up to this record is now stored."""
        ledger, history, height = self._ledger, self._history, self._next_height
        _need(height <= self.height, "it goes on beyond its last block")
        self._next_height += 1
        if height <= ledger.tip.height:
            _need(record == history.record(height), f"its block {height} is not the one that we hold")
            if anchor is not None:
                check_anchor(ledger, ledger.archive.validators_for(height), history.block(height), anchor)
            history.append(record, anchor)
            return True
        self._held.append(self._read(height, record))
        self._held_bytes += len(record) + _OVERHEAD_BYTES
        _need(self._held_bytes <= MAX_UNVOUCHED_BYTES, "too many blocks in a row have no signatures")
        if anchor is None:
            return False
        # A summary binds the lineage and the app hashes before it, but an empty block has none of its own.
        newest = self._held[-1].block
        _need(not newest.empty, "an empty block comes with signatures")
        check_anchor(ledger, ledger.validators, newest, anchor)
        for held in self._held:
            ledger.restore(held.block, held.txs, held.results, held.writes)
            # The ledger stores a block in its one true spelling, whose length every node must agree on.
            true_record = history.record(held.block.height)
            history.append(true_record, anchor if held.block is newest else None)
            _need(held.record == true_record, f"block {held.block.height} is not in its shortest form")
        self._held, self._held_bytes = [], 0
        return True

    def _read(self, height: int, record: bytes) -> _Held:
        """Decode a record, and check that it continues the blocks before it."""
        tip = self._ledger.tip
        parent = self._held[-1].block if self._held else self._history.block(tip.height)
        lineage = self._held[-1].lineage if self._held else tip.lineage
        fields = decode(record[LENGTH_BYTES:], _MAX_ITEMS)
        shape = [*map(type, fields)] if type(fields) is list else []
        _need(shape in ([bytes, int], [bytes, int, bytes, list, list, bytes]), "a block is malformed")
        block_hash, time_ms, *body = fields
        _need(len(block_hash) == 32 and time_ms > parent.time_ms, "a block has no hash, or goes back in time")
        summary = Summary.decode(body[0]) if body else parent.summary
        txs, results, writes = body[1:] or ([], [], b"")
        if body:
            _need(all(type(item) is bytes for item in [*txs, *results]), "a block is malformed")
            _need(
                (summary.height, summary.time_ms, summary.lineage, summary.parent_app_hash)
                == (height, time_ms, lineage, parent.summary.app_hash),
                f"block {height} does not follow its parent",
            )
        for raw in txs:
            decode_tx(raw)  # A malformed one is blamed on the peer that sent this chunk.
        block = StoredBlock(height, block_hash, parent.hash, time_ms, summary, b"", len(txs))
        return _Held(record, block, extend_lineage(lineage, block_hash, time_ms), txs, results, writes)


def _open_chunk(chunk: bytes) -> tuple[bytes, list[bytes | None]]:
    try:
        fields = decode(zlib.decompressobj().decompress(chunk, MAX_CHUNK_BYTES), _MAX_ITEMS)
    except zlib.error:
        raise Refusal("bad_snapshot", "a chunk cannot be decompressed") from None
    _need(type(fields) is list and [*map(type, fields)] == [bytes, list], "a chunk is malformed")
    piece, anchors = fields
    _need(len(piece) <= SLICE_BYTES, "a slice is too long")
    _need(all(anchor is None or type(anchor) is bytes for anchor in anchors), "a chunk is malformed")
    return piece, anchors


def _need(condition: bool, problem: str) -> None:
    if not condition:
        raise Refusal("bad_snapshot", problem)
