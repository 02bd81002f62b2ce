"""A block's results, state changes and transactions, which are stored as one value.

Most of a chain's bytes are here. The three parts name the same orders and members, so they compress far better
together, and best in this order. A result is stored without its transaction's id, which follows from the transaction.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

from keptword.protocol.summary import Result
from keptword.protocol.tx import id_of
from keptword.rules.packing import pack, unpack

_BEFORE_ID = pack(Result(bytes(32), None, 0, 0, []))[:3]
_ID = slice(len(_BEFORE_ID), len(_BEFORE_ID) + 32)
_WITHOUT_TX = pack(Result(None, None, 0, 0, []))[:2]
"""How a timer's result starts. What follows an id is an error code or nil, so it never starts like this."""


class Body(NamedTuple):
    leaves: list[bytes]
    """The results, as `results_root` covers them. Those that have a transaction are in the order of `txs`."""
    writes: bytes
    """The state changes, as `writes_hash` covers them."""
    txs: list[bytes]

    def encode(self) -> bytes:
        leaves = [leaf if leaf.startswith(_WITHOUT_TX) else leaf[_ID.stop :] for leaf in self.leaves]
        return pack([leaves, self.writes, self.txs])

    @property
    def tx_ids(self) -> list[bytes]:
        return [self.leaves[index][_ID] for index in tx_indexes(self.leaves)]


class StoredBody:
    """A body as it was read. Working out every id takes most of the time of reading, and most readers need one."""

    def __init__(self, body: Body, has_ids: bool) -> None:
        self._body, self._has_ids = body, has_ids

    @classmethod
    def decode(cls, stored: bytes) -> Self:
        return cls(Body(*unpack(stored)), has_ids=False)

    def leaf(self, index: int) -> bytes:
        leaves, _, txs = self._body
        if self._has_ids or leaves[index].startswith(_WITHOUT_TX):
            return leaves[index]
        earlier_txs = index if len(leaves) == len(txs) else len(tx_indexes(leaves[:index]))
        return _with_id(leaves[index], txs[earlier_txs])

    def whole(self) -> Body:
        if not self._has_ids:
            leaves = [*self._body.leaves]
            for index, raw in zip(tx_indexes(leaves), self._body.txs, strict=True):
                leaves[index] = _with_id(leaves[index], raw)
            self._body, self._has_ids = self._body._replace(leaves=leaves), True
        return self._body


def _with_id(leaf: bytes, raw: bytes) -> bytes:
    return _BEFORE_ID + id_of(raw) + leaf


def tx_indexes(leaves: Sequence[bytes]) -> list[int]:
    """The index of each transaction's result."""
    return [index for index, leaf in enumerate(leaves) if not leaf.startswith(_WITHOUT_TX)]
