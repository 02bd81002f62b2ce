"""Reads committed reputation. What it returns is shared, and must not be changed."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import islice
from typing import Any

from keptword.errors import Refusal
from keptword.projections import reputation as stored
from keptword.projections.forecasts import FORM, load_form, load_market
from keptword.projections.position import POSITION_BYTES, Source, read_position
from keptword.protocol import trie
from keptword.protocol.encoding import unpack
from keptword.rules import tally
from keptword.rules.deals import SUPPLEMENT, load_supplement
from keptword.rules.draft import Read
from keptword.rules.imported import IMPORTED, Imported, load_imported
from keptword.rules.standing import Epoch, Standing
from keptword.rules.subjects import subject
from keptword.trust.market import Market
from keptword.trust.scores import Dossier

CACHED_DOSSIERS = 4096
MAX_HISTORY_SCANNED = 5000
_END = b"\xff" * 40


def load_dossier(read: Read, account: str, role: str) -> Dossier:
    standing, supplement = tally.load_standing(read, account, role), load_supplement(read, account, role)
    imported = load_imported(read, account, role) if supplement.imported else Imported()
    return Dossier(standing, supplement, load_form(read, account, role), imported)


class ReputationReader:
    def __init__(self, store: Source) -> None:
        self._store = store
        self._dossiers: dict[bytes, Dossier] = {}
        self._cached_keys: dict[bytes, bytes] = {}
        """Each stored key that a cached dossier was read from, with that dossier's key."""
        self._markets: dict[str, Market] = {}

    def advance(self, changes: Mapping[bytes, object]) -> None:
        """Follow a block that has been committed."""
        for key in self._cached_keys.keys() & changes.keys():
            self._dossiers.pop(self._cached_keys[key], None)
        self._markets.clear()

    def dossier(self, account: str, role: str) -> Dossier:
        """Empty if there is no record."""
        who = subject(account, role)
        dossier = self._dossiers.get(who)
        if dossier is None:
            if len(self._cached_keys) >= 3 * CACHED_DOSSIERS:
                self._dossiers.clear()
                self._cached_keys.clear()
            self._cached_keys |= {kind + who: who for kind in (tally.STANDING, SUPPLEMENT, FORM)}
            dossier = self._dossiers[who] = load_dossier(self._store.get, account, role)
        return dossier

    def standing(self, account: str, role: str) -> Standing:
        return self.dossier(account, role).standing

    def market(self, role: str) -> Market:
        if role not in self._markets:
            self._markets[role] = load_market(self._store.get, role)
        return self._markets[role]

    def epochs(self, account: str, role: str, first: int = 0, last: int | None = None) -> Iterator[Epoch]:
        """The epochs from `first` to `last` that have an outcome, newest first."""
        newest = self.standing(account, role).newest
        last = newest.number if last is None else min(last, newest.number)
        first = max(first, 0)
        if newest.cells and first <= last:
            if last == newest.number:
                yield newest
            prefix = tally.EPOCH + subject(account, role)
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
        """Marks and their corrections, newest first, and the cursor to go on from.

        The search is bounded, so a page may be short.
        """
        entries = self._rows(account, role, _cursor(after_cursor) if after_cursor else _END)
        marks: list[dict[str, Any]] = []
        marks_of = lru_cache(maxsize=1)(self._marks)
        for scanned, (where, row) in enumerate(islice(entries, MAX_HISTORY_SCANNED), 1):
            its_category, its_band, was_kept, number = row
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
                    }
                )
                if corrected_to:
                    marks[-1]["corrected_to"] = corrected_to[0]
                elif not was_kept and self._was_corrected(contract, pot, role):
                    marks[-1]["corrected"] = True
            if len(marks) == limit or scanned == MAX_HISTORY_SCANNED:
                return marks, where.hex() if next(entries, None) else None
        return marks, None

    def sellers(self, category: str | None = None) -> Iterator[str]:
        """The addresses with a seller's standing, or with an outcome in `category`."""
        prefix = tally.STANDING + b"s" if category is None else stored.SELLS + category.encode() + b"\0"
        return (key[len(prefix) :].hex() for key, _ in self._store.scan(prefix, prefix + _END))

    def touched(self, height: int, role: str) -> list[str]:
        """The accounts whose scores one of the last `TOUCHED_BLOCKS` blocks may have changed."""
        entry = self._store.get(stored.touched_key(height))
        its_height, subjects = (None, []) if entry is None else unpack(entry)
        return [account for account, its_role in subjects if its_role == role and its_height == height]

    def leaf(self, account: str, role: str) -> bytes | None:
        """The value under `standing_key`, or None if the tree has none."""
        return self._store.get(tally.STANDING + subject(account, role))

    def supplement_leaf(self, account: str, role: str) -> bytes | None:
        """The value under `supplement_key`, or None if the tree has none, as under rules 1."""
        read = self._store.get
        return None if read(tally.UNSIGNED) else read(SUPPLEMENT + subject(account, role))

    def imported_record(self, account: str, role: str) -> bytes | None:
        """What the supplement holds the hash of, if history was imported."""
        return self._store.get(IMPORTED + subject(account, role))

    def prove(self, key: bytes) -> list[bytes]:
        """The path that `trie.check` takes, for a key from `rules.standing`."""
        return trie.prove(lambda path: self._store.get(tally.TRIE + path.encode()), key)

    def _rows(self, account: str, role: str, before: bytes) -> Iterator[tuple[bytes, list[Any]]]:
        """Where in the chain each mark is, and the rest of its row, newest first."""
        prefix = stored.HISTORY + subject(account, role)
        for key, rows in self._store.scan(prefix, prefix + before, True):
            for place, *row in reversed(unpack(rows)):
                if (where := key[len(prefix) :] + place) < before:
                    yield where, row

    def _marks(self, height: int) -> list[bytes]:
        marks: list[bytes] = unpack(self._store.get(stored.MARKS + height.to_bytes(8)) or b"")
        return marks

    def _was_corrected(self, contract: str, pot: str, role: str) -> bool:
        mark = self._store.get(tally.failed_mark_key(contract, pot, role))
        return mark is not None and tally.FailedMark(*unpack(mark)).status != "failed"


def _cursor(text: str) -> bytes:
    try:
        cursor = bytes.fromhex(text)
    except ValueError:
        cursor = b""
    if len(cursor) != POSITION_BYTES + 2:
        raise Refusal("bad_cursor", "pass the cursor exactly as an earlier answer gave it")
    return cursor
