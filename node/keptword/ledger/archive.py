"""Committed blocks, as they are stored and read back."""

from bisect import bisect_left
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

from keptword.errors import Halt
from keptword.ledger import layout
from keptword.ledger.body import Body, StoredBody
from keptword.ledger.store import Store, after
from keptword.projections.position import Position, read_position
from keptword.protocol.encoding import pack, unpack
from keptword.protocol.summary import Result, Summary
from keptword.protocol.validators import Validator, Validators

CACHED_BODIES = 16


class StoredBlock(NamedTuple):
    height: int
    hash: bytes
    parent_hash: bytes
    time_ms: int
    summary: Summary
    """Of an earlier height if this block is empty."""
    seal: bytes
    """The engine's own header and certificate."""
    tx_count: int

    @property
    def empty(self) -> bool:
        return self.summary.height != self.height

    def encode(self) -> bytes:
        return pack(self)

    @classmethod
    def decode(cls, data: bytes) -> "StoredBlock":
        height, block_hash, parent_hash, time_ms, summary, seal, txs = unpack(data)
        count = txs if type(txs) is int else len(txs)  # Format 1 lists their ids.
        return cls(height, block_hash, parent_hash, time_ms, Summary(*summary), seal, count)


class Archive:
    def __init__(self, store: Store) -> None:
        self._store = store
        # Pages of orders and events keep returning to the same few blocks.
        self._recent_bodies = lru_cache(maxsize=CACHED_BODIES)(self._stored_body)
        # CometBFT asks at every block, and a scan makes the store write all that it holds back.
        self._validator_changes: list[tuple[int, Validators]] = []

    def block(self, height: int) -> StoredBlock | None:
        stored = self._part(layout.BLOCK, height)
        return None if stored is None else StoredBlock.decode(stored)

    def body(self, height: int) -> Body:
        """It is empty for an empty block, and for none. Its lists are shared, and must not be changed."""
        return self._body(height).whole()

    def result(self, height: int, index: int) -> Result:
        return Result.decode(self._body(height).leaf(index))

    def txs(self, height: int) -> list[bytes]:
        return self.body(height).txs

    def results(self, height: int) -> list[bytes]:
        return self.body(height).leaves

    def writes(self, height: int) -> bytes:
        return self.body(height).writes

    def detail(self, height: int, index: int) -> str | None:
        """Why a result failed, in words, if this node ran the block itself."""
        stored = self._part(layout.DETAILS, height)
        return None if stored is None else dict(unpack(stored)).get(index)

    def locate(self, tx_id: bytes) -> Position | None:
        """The height of a final transaction, and the index of its result."""
        stored = self.position_key(tx_id)
        return None if stored is None else read_position(stored)

    def position_key(self, tx_id: bytes) -> bytes | None:
        return self._store.get(layout.TX_INDEX + tx_id)

    def validators_set_at(self, height: int) -> Validators | None:
        """None unless this block changed them."""
        stored = self._part(layout.VALIDATORS, height)
        return None if stored is None else _validators(stored)

    def validator_changes(self) -> list[tuple[int, Validators]]:
        """Each block after which the validators were different, starting with height 0. The list is shared."""
        if not self._validator_changes:
            entries = self._store.scan(layout.VALIDATORS, after(layout.VALIDATORS))
            self._validator_changes = [
                (int.from_bytes(key[1:]), _validators(value)) for key, value in entries
            ]
        return self._validator_changes

    def forget_validators(self) -> None:
        """A block that changes them has been committed."""
        self._validator_changes = []

    def validators_for(self, height: int) -> Validators:
        """Those who vouch for the app hash of `height`."""
        changes = self.validator_changes()
        if earlier := bisect_left(changes, max(height, 1), key=itemgetter(0)):
            return changes[earlier - 1][1]
        raise Halt("database_damaged", "the database lists no validators; restore a backup")

    def _part(self, kind: bytes, height: int) -> bytes | None:
        return self._store.get(layout.at_height(kind, height)) if 0 <= height < 2**64 else None

    def _body(self, height: int) -> StoredBody:
        try:
            return self._recent_bodies(height)
        except KeyError:
            return StoredBody(Body([], b"", []), has_ids=True)

    def _stored_body(self, height: int) -> StoredBody:
        """A miss is an error so that it is not cached, as the block may yet come."""
        if stored := self._part(layout.BODY, height):
            return StoredBody.decode(stored)
        if leaves := self._part(layout.RESULTS, height):
            writes, txs = (self._part(kind, height) or b"" for kind in (layout.WRITES, layout.TXS))
            return StoredBody(Body(unpack(leaves), writes, unpack(txs)), has_ids=True)
        raise KeyError(height)


def _validators(stored: bytes) -> Validators:
    return tuple(Validator(*fields) for fields in unpack(stored))
