"""Contract state as a block sees it: the running call's writes, over the block's, over what is committed."""

from keptword.ledger.store import Changes, Store

CACHE_BYTES = 16 * 1024 * 1024
_ENTRY_OVERHEAD_BYTES = 200


class Committed(dict[bytes, bytes | None]):
    """A bounded cache over the store. Index it to read; a missing key gives None."""

    def __init__(self, store: Store) -> None:
        self._read = store.get
        self._bytes = 0

    def __missing__(self, key: bytes) -> bytes | None:
        value = self._read(key)
        self._bytes += _ENTRY_OVERHEAD_BYTES + len(key) + len(value or b"")
        if self._bytes > CACHE_BYTES:
            self._forget()
        self[key] = value
        return value

    def advance(self, writes: Changes, size_bytes: int) -> None:
        """Follow a block that has been committed."""
        self._bytes += size_bytes + _ENTRY_OVERHEAD_BYTES * len(writes)
        if self._bytes > CACHE_BYTES:
            self._forget()
        self.update(writes)

    def _forget(self) -> None:
        self.clear()
        self._bytes = 0


class Draft:
    """Writes that are not committed. A call writes to `pending`, which is then kept or dropped as a whole."""

    __slots__ = ("_committed", "pending", "writes")

    def __init__(self, committed: Committed) -> None:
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
