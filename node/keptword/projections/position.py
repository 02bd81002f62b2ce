"""Where in the chain something happened, and how far the projections have got."""

from collections.abc import Callable, Iterator
from struct import Struct
from typing import Protocol

from keptword.rules.draft import Read

PROJECTIONS = b"z"
"""Every projection's keys start with this, so that they can all be dropped."""
FOLDED_UP_TO = b"z@"
"""`[height, EDITION]`."""
EDITION = 5
"""Raise it with any change to what a projection stores. A ledger folds projections of another edition again."""

Position = tuple[int, int]
"""A height, and the index of a result in that block."""

_POSITION = Struct(">QH")
POSITION_BYTES, HEIGHT_BYTES = _POSITION.size, 8
position_key: Callable[[int, int], bytes] = _POSITION.pack
read_position: Callable[[bytes], Position] = _POSITION.unpack


class Source(Protocol):
    """The reading half of the ledger's store."""

    @property
    def get(self) -> Read: ...

    def scan(self, start: bytes, stop: bytes, reverse: bool = False) -> Iterator[tuple[bytes, bytes]]: ...
