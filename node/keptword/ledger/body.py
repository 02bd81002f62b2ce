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

    @classmethod
    def decode(cls, stored: bytes) -> Self:
        leaves, writes, txs = unpack(stored)
        for index, raw in zip(tx_indexes(leaves), txs, strict=True):
            leaves[index] = _BEFORE_ID + id_of(raw) + leaves[index]
        return cls(leaves, writes, txs)

    @property
    def tx_ids(self) -> list[bytes]:
        return [self.leaves[index][_ID] for index in tx_indexes(self.leaves)]


def tx_indexes(leaves: Sequence[bytes]) -> list[int]:
    """The index of each transaction's result."""
    return [index for index, leaf in enumerate(leaves) if not leaf.startswith(_WITHOUT_TX)]
