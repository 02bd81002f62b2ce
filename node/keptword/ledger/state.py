"""Committed contract state, kept in memory within a bound."""

from keptword.ledger.store import Changes, Store

GENERATION_BYTES = 12 * 1024 * 1024
_ENTRY_OVERHEAD_BYTES = 200


class Committed(dict[bytes, bytes | None]):
    """A bounded cache over the store. Index it to read; a missing key gives None.

    When it is full, its entries become the older generation, and those that are read again move back.
    """

    def __init__(self, store: Store) -> None:
        self._read = store.get
        self._older: dict[bytes, bytes | None] = {}
        self._bytes = 0

    def __missing__(self, key: bytes) -> bytes | None:
        value = self._older[key] if key in self._older else self._read(key)
        self._make_room(_ENTRY_OVERHEAD_BYTES + len(key) + len(value or b""))
        self[key] = value
        return value

    def advance(self, writes: Changes, size_bytes: int) -> None:
        """Follow a block that has been committed."""
        self._make_room(size_bytes + _ENTRY_OVERHEAD_BYTES * len(writes))
        self.update(writes)

    def _make_room(self, size_bytes: int) -> None:
        if self._bytes + size_bytes > GENERATION_BYTES:
            self._older = self.copy()
            self.clear()
            self._bytes = 0
        self._bytes += size_bytes
