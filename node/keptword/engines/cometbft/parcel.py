"""What CometBFT takes for one transaction is a parcel of ours: `msgpack [kind, number, [tx, ...]]`.

A bundle travels through its mempool, and its number is the height at which its sender stood.
A proposal is the whole content of a block, and its number is the block's time in milliseconds.
"""

from collections.abc import Sequence
from typing import NamedTuple

from keptword.errors import Refusal
from keptword.protocol.encoding import decode, pack
from keptword.protocol.genesis import LAST_TIME
from keptword.protocol.summary import MAX_BLOCK_TXS

BUNDLE, PROPOSAL = 1, 2


class Parcel(NamedTuple):
    number: int
    raws: list[bytes]


def wrap(kind: int, number: int, raws: Sequence[bytes]) -> bytes:
    return pack([kind, number, raws])


def unwrap(kind: int, data: bytes) -> Parcel | None:
    """None unless `data` is a well-formed parcel of this kind."""
    try:
        fields = decode(data, MAX_BLOCK_TXS)
    except Refusal:
        return None
    if type(fields) is not list or [*map(type, fields)] != [int, int, list] or fields[0] != kind:
        return None
    _, number, raws = fields
    if not 0 <= number <= LAST_TIME * 1000 or any(type(raw) is not bytes for raw in raws):
        return None
    return Parcel(number, raws)
