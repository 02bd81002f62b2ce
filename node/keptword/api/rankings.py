"""Sorted lists of accounts. Each is built when first asked for, and then follows the blocks."""

import asyncio
from bisect import bisect_left, insort
from collections.abc import Iterator
from dataclasses import dataclass, field
from struct import Struct
from typing import NamedTuple

from keptword.api.pacing import Pacer
from keptword.ledger.ledger import Ledger
from keptword.ledger.store import after
from keptword.projections.reputation import TOUCHED_BLOCKS
from keptword.projections.reputation_reader import load_dossier
from keptword.rules.subjects import subject
from keptword.rules.tally import STANDING
from keptword.trust.laplace import trust
from keptword.trust.scores import SCORES, Outlook

ORDERS = tuple(SCORES)
MAX_TABLES = 64
MAX_ROWS = 200_000
"""In all kept tables together, though the newest is kept whatever its size. A row takes about 200 bytes."""
ROWS_PER_BLOCK = 200
"""Following a full block costs about as much as scoring this many accounts."""

_PLACE = Struct(">dfI32s")
"""One minus the score, one minus `trust`, the complement of n, and the address: as bytes, the best sorts first."""
PLACE_BYTES = _PLACE.size


class Listing(NamedTuple):
    role: str
    category: str | None
    band: int | None
    order: str
    min_orders: int
    include: str | None = None


@dataclass(slots=True)
class Table:
    listing: Listing
    founded: int
    """The height that `outlook` comes from."""
    outlook: Outlook
    height: int
    """Every change up to this block is in."""
    places: list[bytes] = field(default_factory=list)
    by_address: dict[bytes, bytes] = field(default_factory=dict)


def address_at(place: bytes) -> str:
    return place[-32:].hex()


class Rankings:
    def __init__(self, ledger: Ledger, pacer: Pacer) -> None:
        self._ledger = ledger
        self._pacer = pacer
        self._tables: dict[Listing, Table] = {}
        """The least recently used first."""
        self._working = asyncio.Lock()

    async def table(self, listing: Listing) -> Table:
        """As of the present height or a later one. It may change at the caller's next `await`."""
        asked_at = self._ledger.tip.height
        table = self._tables.get(listing)
        if table is None or table.height < asked_at:
            # One at a time, so that half-built tables cannot fill the memory and equal requests share the work.
            with self._pacer.queries.place():
                async with self._working:
                    table = await self._updated(listing, asked_at)
        self._keep(table)
        return table

    async def _updated(self, listing: Listing, asked_at: int) -> Table:
        table = self._tables.get(listing)
        if table is None or not self._can_follow(table, asked_at):
            table = await self._build(listing)
        # Blocks go on arriving meanwhile, and a busy chain must not keep a request here for ever.
        for _ in range(3):
            await self._follow(table)
        return table

    def _can_follow(self, table: Table, asked_at: int) -> bool:
        if SCORES[table.listing.order].uses_outlook:
            return table.founded >= asked_at
        return asked_at - table.height <= min(4 + len(table.places) // ROWS_PER_BLOCK, TOUCHED_BLOCKS // 2)

    async def _build(self, listing: Listing) -> Table:
        tip = self._ledger.tip
        outlook = Outlook(self._ledger.reputation.market(listing.role), tip.summary.market_time)
        table = Table(listing, tip.height, outlook, tip.height)
        for address in self._candidates(listing):
            await self._pacer.take_turn()
            self._place(table, address)
        return table

    async def _follow(self, table: Table) -> None:
        last = self._ledger.tip.height
        changed: set[str] = set()
        for height in range(table.height + 1, last + 1):
            await self._pacer.take_turn()
            changed.update(self._ledger.reputation.touched(height, table.listing.role))
        for address in changed:
            await self._pacer.take_turn()
            self._place(table, address)
        table.height = last

    def _candidates(self, listing: Listing) -> Iterator[str]:
        if listing.role == "seller":
            return self._ledger.reputation.sellers(listing.category)
        prefix = STANDING + subject("", listing.role)
        return (key[len(prefix) :].hex() for key, _ in self._ledger.store.scan(prefix, after(prefix)))

    def _place(self, table: Table, address: str) -> None:
        role, category, band, order, min_orders, include = table.listing
        key = bytes.fromhex(address)
        if old := table.by_address.pop(key, None):
            del table.places[bisect_left(table.places, old)]
        # Past the reader's cache, which a walk through every account would empty.
        dossier = load_dossier(self._ledger.store.get, address, role).including(include)
        record = dossier.standing.record
        n, k = record.counts(category, band)
        if n < min_orders or not (n or record.counts(category)[0]):
            return
        score = SCORES[order].of(dossier, table.outlook, category, band)
        place = _PLACE.pack(1 - score, 1 - trust(n, k), max(2**32 - 1 - n, 0), key)
        table.by_address[key] = place
        insort(table.places, place)

    def _keep(self, table: Table) -> None:
        tables = self._tables
        tables.pop(table.listing, None)
        tables[table.listing] = table
        while len(tables) > MAX_TABLES or (
            len(tables) > 1 and sum(len(each.places) for each in tables.values()) > MAX_ROWS
        ):
            del tables[next(iter(tables))]
