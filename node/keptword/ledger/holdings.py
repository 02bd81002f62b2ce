"""Pages through what a contract keeps: its tables and its pots. A page is bounded in entries and in bytes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from keptword.ledger.store import Store, after
from keptword.protocol.encoding import unpack
from keptword.rules import slots
from keptword.rules.host.pots import Pot

PAGE_BYTES = 256 * 1024
"""A page ends with the entry that takes it past this."""


class Holdings(NamedTuple):
    entries: list[tuple[str, Any]]
    has_more: bool


def table_page(
    store: Store, contract: str, table: str, prefix: str, after_key: str | None, limit: int
) -> Holdings:
    """The entries whose keys start with `prefix`, in bytewise order."""
    if "\0" in contract + table:
        return Holdings([], False)
    return _page(_scan(store, slots.table_key(contract, table), prefix, after_key), limit)


def pots_page(store: Store, contract: str, prefix: str, after_key: str | None, limit: int) -> Holdings:
    """As `table_page`, with a `Pot` for each value."""
    page = _page(_scan(store, slots.POT + contract.encode() + b"\0", prefix, after_key), limit)
    return page._replace(entries=[(key, Pot(*fields)) for key, fields in page.entries])


def _scan(store: Store, base: bytes, prefix: str, after_key: str | None) -> Iterator[tuple[str, bytes]]:
    start = base + prefix.encode()
    stop = after(start)
    if after_key is not None:
        start = min(max(start, base + after_key.encode() + b"\0"), stop)
    return ((slot[len(base) :].decode(), stored) for slot, stored in store.scan(start, stop))


def _page(found: Iterator[tuple[str, bytes]], limit: int) -> Holdings:
    entries: list[tuple[str, Any]] = []
    size = 0
    for key, stored in found:
        if len(entries) == limit or size >= PAGE_BYTES:
            return Holdings(entries, True)
        entries.append((key, unpack(stored)))
        size += len(key) + len(stored)
    return Holdings(entries, False)
