"""What the app hash binds, and the results under it. Both engines have validators sign the same thing."""

from hashlib import sha256
from typing import Any, NamedTuple, Self

from keptword.errors import Refusal
from keptword.protocol.encoding import decode, pack, unpack

MAX_BLOCK_TXS = 2000
MAX_BLOCK_BYTES = 2 * 1024 * 1024
"""The most that a block's transactions may weigh together."""


class Event(NamedTuple):
    contract: str
    type: str
    data: Any
    """A map. `rules.events` has the form of the host's own; a contract gives its events any form."""


class Summary(NamedTuple):
    """The state after a block. A block that runs no transaction and no timer keeps its parent's summary."""

    height: int
    time_ms: int
    market_time: int
    parent_app_hash: bytes
    """At height 0, the hash of the genesis."""
    lineage: bytes
    """A running hash of the hashes and times of all earlier blocks."""
    txs_hash: bytes
    results_root: bytes
    writes_hash: bytes
    trust_root: bytes
    validators_hash: bytes
    """The validators who vouch for the next block's app hash."""

    def encode(self) -> bytes:
        return pack(self)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        fields = decode(data)
        if type(fields) is not list or [*map(type, fields)] != [int] * 3 + [bytes] * 7:
            raise Refusal("malformed", "a block's summary is three integers and seven hashes")
        return cls(*fields)

    @property
    def app_hash(self) -> bytes:
        return sha256(b"keptword/app/1\n" + self.encode()).digest()


class Result(NamedTuple):
    """What one transaction or timer did. Its encoding is a leaf under `results_root`."""

    tx_id: bytes | None
    """None for a timer, and for what the chain itself does at the start of a block."""
    error: str | None
    gas: int
    market_time: int
    events: list[Event]

    @classmethod
    def decode(cls, leaf: bytes) -> Self:
        tx_id, error, gas, market_time, events = unpack(leaf)
        return cls(tx_id, error, gas, market_time, [*map(Event._make, events)])


def extend_lineage(lineage: bytes, block_hash: bytes, time_ms: int) -> bytes:
    return sha256(lineage + block_hash + time_ms.to_bytes(8)).digest()
