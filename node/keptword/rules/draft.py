"""Contract state as a block sees it: the running call's writes, over the block's, over what is committed."""

from collections.abc import Callable, Mapping

Read = Callable[[bytes], bytes | None]
"""The value under a key, or None."""


class Draft:
    """Writes that are not committed. A call writes to `pending`, which is then kept or dropped as a whole."""

    __slots__ = ("_committed", "pending", "writes")

    def __init__(self, committed: Mapping[bytes, bytes | None]) -> None:
        """Indexing `committed` must give None for a missing key."""
        self._committed = committed
        self.pending: dict[bytes, bytes | None] = {}
        self.writes: dict[bytes, bytes | None] = {}

    def get(self, key: bytes) -> bytes | None:
        if key in self.pending:
            return self.pending[key]
        if key in self.writes:
            return self.writes[key]
        return self._committed[key]

    def keep(self) -> None:
        self.writes.update(self.pending)
        self.pending.clear()
