"""What we keep beside each block: the signed header that vouches for it, and its place in a snapshot.

CometBFT has no headers from before a state sync, yet proofs need those of old receipts and validator changes.
Snapshots are cut from the stream of all blocks' records, which is the same on every node and never stored.
"""

from bisect import bisect_right
from typing import Any, NamedTuple

import orjson

from keptword.errors import Refusal
from keptword.ledger.archive import StoredBlock
from keptword.ledger.ledger import Ledger
from keptword.ledger.store import after
from keptword.protocol.cometbft import anchored_block_hash, verify_anchor
from keptword.protocol.encoding import pack, unpack
from keptword.protocol.validators import Validators

_PREFIX = b"~cometbft/1/"
LENGTH_BYTES = 4


class Entry(NamedTuple):
    end: int
    """Where the block's record ends in the stream."""
    anchor: bytes | None
    """As JSON. A block that changed nothing has none."""


class History:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._store = ledger, ledger.store
        last = next(self._store.scan(_PREFIX, after(_PREFIX), reverse=True), None)
        self.height = -1 if last is None else int.from_bytes(last[0][len(_PREFIX) :])
        """Every block up to here has its entry."""

    def entry(self, height: int) -> Entry:
        stored = self._store.get(_key(height)) if 0 <= height <= self.height else None
        return Entry(0, None) if stored is None else Entry(*unpack(stored))

    def append(self, record: bytes, anchor: bytes | None) -> None:
        """Not synced: an entry that a crash loses is made again."""
        entry = Entry(self.entry(self.height).end + len(record), anchor)
        self._store.write({_key(self.height + 1): pack(entry)}, sync=False)
        self.height += 1

    def block(self, height: int) -> StoredBlock:
        block = self._ledger.archive.block(height)
        assert block is not None
        return block

    def record(self, height: int) -> bytes:
        """All that `Ledger.restore` needs, after its length. Every node has block 0 already."""
        if height == 0:
            return b""
        block, archive = self.block(height), self._ledger.archive
        fields: list[Any] = [block.hash, block.time_ms]
        if block.summary.height == height:
            fields += [
                block.summary.encode(),
                archive.txs(height),
                archive.results(height),
                archive.writes(height),
            ]
        body = pack(fields)
        return len(body).to_bytes(LENGTH_BYTES) + body

    def height_at(self, offset: int) -> int:
        """The block whose record holds this byte of the stream."""
        return bisect_right(range(self.height + 1), offset, key=lambda height: self.entry(height).end)


def check_anchor(ledger: Ledger, validators: Validators, block: StoredBlock, anchor: bytes) -> None:
    """Refuse unless `anchor` vouches for both the block's app hash and the block's own hash."""
    try:
        document = orjson.loads(anchor)
    except ValueError:
        raise Refusal("bad_proof", "the signed header is not JSON") from None
    verify_anchor(ledger.genesis, validators, block.height, block.summary.app_hash, document)
    if block.height and anchored_block_hash(document) != block.hash:
        raise Refusal("bad_proof", f"the signed header follows another block {block.height}")


def check_seal(ledger: Ledger, height: int) -> bool:
    """Check a stored block against its kept signed header. False if none is kept, as for an empty block."""
    stored, block = ledger.store.get(_key(height)), ledger.archive.block(height)
    anchor = None if stored is None else Entry(*unpack(stored)).anchor
    if block is None or anchor is None:
        return False
    check_anchor(ledger, ledger.archive.validators_for(height), block, anchor)
    return True


def _key(height: int) -> bytes:
    return _PREFIX + height.to_bytes(8)
