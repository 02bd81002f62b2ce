"""Ordered key-value storage. A write is atomic and, when it returns, on disk. Readers always see every write."""

from bisect import bisect_left, insort
from collections.abc import Callable, Iterator, Mapping
from typing import Protocol

Changes = Mapping[bytes, bytes | None]
"""New values by key. None deletes."""


class Store(Protocol):
    @property
    def get(self) -> Callable[[bytes], bytes | None]: ...

    def scan(self, start: bytes, stop: bytes, reverse: bool = False) -> Iterator[tuple[bytes, bytes]]:
        """The entries with `start <= key < stop`, as they were when the scan began."""

    def write(self, *changes: Changes, sync: bool = True) -> None: ...

    def append(self, height: int, block: Changes, *derived: Changes) -> None:
        """Write a block, and what follows from it. Only `block` is sure to be on disk when this returns.

        A crash may lose what was derived from the last few blocks, for each of them wholly and from the newest back.
        """

    def close(self) -> None: ...


def after(prefix: bytes) -> bytes:
    """The first key beyond all that start with `prefix`."""
    kept = prefix.rstrip(b"\xff")
    return kept[:-1] + bytes([kept[-1] + 1])


class MemoryStore:
    """For contract tests and the simulator."""

    def __init__(self) -> None:
        self._values: dict[bytes, bytes] = {}
        self._keys: list[bytes] = []
        self.get: Callable[[bytes], bytes | None] = self._values.get

    def scan(self, start: bytes, stop: bytes, reverse: bool = False) -> Iterator[tuple[bytes, bytes]]:
        keys = self._keys[bisect_left(self._keys, start) : bisect_left(self._keys, stop)]
        entries = [(key, self._values[key]) for key in keys]
        return reversed(entries) if reverse else iter(entries)

    def write(self, *changes: Changes, sync: bool = True) -> None:
        for part in changes:
            for key, value in part.items():
                if value is not None:
                    if key not in self._values:
                        insort(self._keys, key)
                    self._values[key] = value
                elif self._values.pop(key, None) is not None:
                    del self._keys[bisect_left(self._keys, key)]

    def append(self, height: int, block: Changes, *derived: Changes) -> None:
        self.write(block, *derived)

    def close(self) -> None:
        """There is nothing to release."""
