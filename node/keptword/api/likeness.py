"""Which earlier members print like a name.

No block and no start-up waits for this. The index is in memory, so that no skeleton outlives the table that it was
made with, and the first read after an admission or a restart brings it up to date in the pacer's slices. It holds two
fingerprints of each member, and reads a name back only when one matches.
"""

import asyncio
from array import array
from collections import defaultdict
from collections.abc import Iterator
from time import monotonic

from keptword.answers.accounts import Likeness
from keptword.api.pacing import Pacer
from keptword.ledger.ledger import Ledger
from keptword.lookalikes import likeness_keys
from keptword.projections.admissions import admitted_count, admitted_name

MAX_LOOKALIKES = 10
PATIENCE_S = 3
"""Reads wait for the index only until it has been catching up for this long."""

_BUCKETS = 4096
_NAMES_PER_STEP = 32


class Lookalikes:
    def __init__(self, ledger: Ledger, pacer: Pacer) -> None:
        self._ledger = ledger
        self._pacer = pacer
        self._buckets: defaultdict[int, tuple[array[int], array[int]]] = defaultdict(
            lambda: (array("q"), array("I"))
        )
        """Fingerprints of keys, and beside each the number of one of the first members to have that key."""
        self._flagged: set[int] = set()
        """Fingerprints of the names that have an earlier look-alike, which spares the others a search."""
        self._count = 0
        self._height = -1
        self._indexing: asyncio.Task[None] | None = None
        self._patience_ends = 0.0
        self.omissions = 0
        """How often an answer has gone without its field."""

    async def of_member(self, name: str) -> Likeness:
        """The field for an answer. It is left out while the index is far behind, as an empty list would be a claim."""
        if not await self._is_current():
            return {}
        return {"looks_like": self._earlier(name) if hash(name) in self._flagged else []}

    async def of_newcomer(self, name: str) -> Likeness:
        """The same for a name that need not be a member's yet."""
        return {"looks_like": self._earlier(name)} if await self._is_current() else {}

    def close(self) -> None:
        if self._indexing is not None:
            self._indexing.cancel()

    async def _is_current(self) -> bool:
        height = self._ledger.tip.height
        if self._height == height or self._count == admitted_count(self._ledger.store.get):
            self._height = height
            return True
        if self._indexing is None or self._indexing.done():
            self._indexing = asyncio.create_task(self._catch_up())
            self._patience_ends = monotonic() + PATIENCE_S
        indexing = self._indexing
        if (patience_s := self._patience_ends - monotonic()) > 0:
            await asyncio.wait([indexing], timeout=patience_s)
        if indexing.done():
            indexing.result()  # A storage failure must reach the request, which halts the node.
        else:
            self.omissions += 1
        return indexing.done()

    async def _catch_up(self) -> None:
        read = self._ledger.store.get
        if not self._count:
            await asyncio.to_thread(likeness_keys, "")  # The first use loads Unicode's table.
        while self._count < (count := admitted_count(read)):
            await self._pacer.take_turn()
            for number in range(self._count, min(count, self._count + _NAMES_PER_STEP)):
                self._add(number, admitted_name(read, number))
                self._count = number + 1

    def _add(self, number: int, name: str) -> None:
        for fingerprint in map(hash, likeness_keys(name)):
            fingerprints, numbers = self._buckets[fingerprint % _BUCKETS]
            holders = fingerprints.count(fingerprint)
            if holders:
                self._flagged.add(hash(name))
            if holders < MAX_LOOKALIKES:
                fingerprints.append(fingerprint)
                numbers.append(number)

    def _earlier(self, name: str) -> list[str]:
        names = []
        for number in sorted({number for key in likeness_keys(name) for number in self._holders(hash(key))}):
            if (other := admitted_name(self._ledger.store.get, number)) == name:
                break
            names.append(other)
        return names[:MAX_LOOKALIKES]

    def _holders(self, fingerprint: int) -> Iterator[int]:
        pairs = zip(*self._buckets[fingerprint % _BUCKETS], strict=True)
        return (number for held, number in pairs if held == fingerprint)
