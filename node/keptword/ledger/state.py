"""Contract state as a block sees it: the running call's writes, over the block's, over what is committed."""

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
