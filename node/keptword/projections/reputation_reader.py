"""Reads committed reputation. What it returns is shared, and must not be changed."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import islice
from typing import Any

from keptword.errors import Refusal
from keptword.projections import reputation as stored
from keptword.projections.position import POSITION_BYTES, Source, read_position
from keptword.protocol import trie
from keptword.protocol.encoding import unpack
from keptword.rules import tally
from keptword.rules.standing import Epoch, Standing
from keptword.trust.forecast import Form

CACHED_STANDINGS = 4096
MAX_HISTORY_SCANNED = 5000
_END = b"\xff" * 40


class ReputationReader:
    def __init__(self, store: Source) -> None:
        self._store = store
        self._standings: dict[bytes, tuple[Standing, Form]] = {}
        self._markets: dict[str, Form] = {}

    def advance(self, changes: Mapping[bytes, object]) -> None:
        """Follow a block that has been committed."""
        for key in self._standings.keys() & changes.keys():
            del self._standings[key]
        self._markets.clear()

    def standing(self, account: str, role: str) -> Standing:
        """Empty if there is no record."""
        return self._load(account, role)[0]

    def form(self, account: str, role: str) -> Form:
        return self._load(account, role)[1]

    def market_form(self, role: str = "seller") -> Form:
        if role not in self._markets:
            self._markets[role] = stored.load_form(self._store.get, stored.MARKET_FORM + role.encode())
        return self._markets[role]

    def epochs(self, account: str, role: str, first: int = 0, last: int | None = None) -> Iterator[Epoch]:
        """The epochs from `first` to `last` that have an outcome, newest first."""
        newest = self.standing(account, role).newest
        last = newest.number if last is None else min(last, newest.number)
        first = max(first, 0)
        if newest.cells and first <= last:
            if last == newest.number:
                yield newest
            prefix = tally.EPOCH + tally.subject(account, role)
            for _, value in self._store.scan(
                prefix + first.to_bytes(8), prefix + (last + 1).to_bytes(8), True
            ):
                yield Epoch.decode(value)

    def history(
        self,
        account: str,
        role: str,
        category: str | None = None,
        band: int | None = None,
        after_cursor: str | None = None,
        limit: int = 50,
        kept: bool | None = None,
    ) -> tuple[list[dict[str, Any]], str | None]:
        """Marks, newest first, and the cursor to go on from. The search is bounded, so a page may be short."""
        prefix = stored.HISTORY + tally.subject(account, role)
        entries = self._store.scan(prefix, prefix + (_cursor(after_cursor) if after_cursor else _END), True)
        marks: list[dict[str, Any]] = []
        marks_of = lru_cache(maxsize=1)(self._marks)
        for scanned, (key, value) in enumerate(islice(entries, MAX_HISTORY_SCANNED), 1):
            where = key[len(prefix) :]
            its_category, its_band, was_kept, number = unpack(value)
            if category in (None, its_category) and band in (None, its_band) and kept in (None, was_kept):
                height, _ = read_position(where[:POSITION_BYTES])
                time, reason, amount, other, contract, pot, *corrected_to = unpack(marks_of(height)[number])
                marks.append(
                    {
                        "order": pot,
                        "contract": contract,
                        "kept": was_kept,
                        "reason": reason,
                        "category": its_category,
                        "band": its_band,
                        "amount": amount,
                        "counterparty": other.hex(),
                        "time": time,
                        "height": height,
                        **({"corrected_to": corrected_to[0]} if corrected_to else {}),
                    }
                )
            if len(marks) == limit or scanned == MAX_HISTORY_SCANNED:
                return marks, where.hex() if next(entries, None) else None
        return marks, None

    def sellers(self, category: str | None = None) -> Iterator[str]:
        """The addresses with a seller's standing, or with an outcome in `category`."""
        prefix = tally.STANDING + b"s" if category is None else stored.SELLS + category.encode() + b"\0"
        return (key[len(prefix) :].hex() for key, _ in self._store.scan(prefix, prefix + _END))

    def leaf(self, account: str, role: str) -> bytes | None:
        """The value under `standing_key`, or None if the tree has none."""
        return self._store.get(tally.STANDING + tally.subject(account, role))

    def prove(self, key: bytes) -> list[bytes]:
        """The path that `trie.check` takes, for a key from `rules.standing`."""
        return trie.prove(lambda path: self._store.get(tally.TRIE + path.encode()), key)

    def _marks(self, height: int) -> list[bytes]:
        marks: list[bytes] = unpack(self._store.get(stored.MARKS + height.to_bytes(8)) or b"")
        return marks

    def _load(self, account: str, role: str) -> tuple[Standing, Form]:
        key = tally.STANDING + tally.subject(account, role)
        loaded = self._standings.get(key)
        if loaded is None:
            if len(self._standings) >= CACHED_STANDINGS:
                self._standings.clear()
            read = self._store.get
            form = stored.load_form(read, stored.FORM + tally.subject(account, role))
            loaded = self._standings[key] = tally.load_standing(read, account, role), form
        return loaded


def _cursor(text: str) -> bytes:
    try:
        cursor = bytes.fromhex(text)
    except ValueError:
        cursor = b""
    if len(cursor) != POSITION_BYTES + 2:
        raise Refusal("bad_cursor", "pass the cursor exactly as an earlier answer gave it")
    return cursor
