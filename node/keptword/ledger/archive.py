"""Committed blocks, as they are stored and read back."""

from functools import lru_cache
from typing import NamedTuple

from keptword.errors import Halt
from keptword.ledger import layout
from keptword.ledger.store import Store, after
from keptword.projections.position import Position, read_position
from keptword.protocol.encoding import pack, unpack
from keptword.protocol.summary import Summary
from keptword.protocol.validators import Validator, Validators


class StoredBlock(NamedTuple):
    height: int
    hash: bytes
    parent_hash: bytes
    time_ms: int
    summary: Summary
    """Of an earlier height if this block is empty."""
    seal: bytes
    """The engine's own header and certificate."""
    tx_ids: list[bytes]

    @property
    def empty(self) -> bool:
        return self.summary.height != self.height

    def encode(self) -> bytes:
        return pack(self)

    @classmethod
    def decode(cls, data: bytes) -> "StoredBlock":
        height, block_hash, parent_hash, time_ms, summary, seal, tx_ids = unpack(data)
        return cls(height, block_hash, parent_hash, time_ms, Summary(*summary), seal, tx_ids)


class Archive:
    def __init__(self, store: Store) -> None:
        self._store = store
        # Pages of orders and events keep returning to the same few blocks.
        self._recent_results = lru_cache(maxsize=32)(self._stored_results)

    def block(self, height: int) -> StoredBlock | None:
        stored = self._part(layout.BLOCK, height)
        return None if stored is None else StoredBlock.decode(stored)

    def txs(self, height: int) -> list[bytes]:
        stored = self._part(layout.TXS, height)
        return [] if stored is None else unpack(stored)

    def results(self, height: int) -> list[bytes]:
        """The leaves under the block's `results_root`. The list is shared, and must not be changed."""
        try:
            return self._recent_results(height)
        except KeyError:
            return []

    def detail(self, height: int, index: int) -> str | None:
        """Why a result failed, in words, if this node ran the block itself."""
        stored = self._part(layout.DETAILS, height)
        return None if stored is None else dict(unpack(stored)).get(index)

    def writes(self, height: int) -> bytes:
        """The block's state changes, as `writes_hash` covers them."""
        return self._part(layout.WRITES, height) or b""

    def locate(self, tx_id: bytes) -> Position | None:
        """The height of a final transaction, and the index of its result."""
        stored = self.position_key(tx_id)
        return None if stored is None else read_position(stored)

    def position_key(self, tx_id: bytes) -> bytes | None:
        return self._store.get(layout.TX_INDEX + tx_id)

    def validator_changes(self) -> list[tuple[int, Validators]]:
        """Each block after which the validators were different, starting with height 0."""
        entries = self._store.scan(layout.VALIDATORS, after(layout.VALIDATORS))
        return [(int.from_bytes(key[1:]), _validators(value)) for key, value in entries]

    def validators_for(self, height: int) -> Validators:
        """Those who vouch for the app hash of `height`."""
        stop = layout.at_height(layout.VALIDATORS, max(height, 1))
        for _, value in self._store.scan(layout.VALIDATORS, stop, reverse=True):
            return _validators(value)
        raise Halt("database_damaged", "the database lists no validators; restore a backup")

    def _part(self, kind: bytes, height: int) -> bytes | None:
        return self._store.get(layout.at_height(kind, height)) if 0 <= height < 2**64 else None

    def _stored_results(self, height: int) -> list[bytes]:
        stored = self._part(layout.RESULTS, height)
        if stored is None:
            raise KeyError(height)
        leaves: list[bytes] = unpack(stored)
        return leaves


def _validators(stored: bytes) -> Validators:
    return tuple(Validator(*fields) for fields in unpack(stored))
