"""Finds due timers, in the order of their keys."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from heapq import heappop, heappush
from itertools import islice

from keptword.ledger import layout
from keptword.ledger.store import Changes, Store, after
from keptword.rules import slots
from keptword.rules.draft import Read

_WINDOW = 4096


class Upcoming:
    """The earliest committed timers.

    Asking the store each time would wade through all the cancelled ones, and make it write all that it holds back.
    """

    def __init__(self, store: Store, market_time: int) -> None:
        self._store = store
        self._keys: set[bytes] = set()
        self._horizon = slots.timer_key(market_time, "", "")
        """Every timer below this key is in `_keys`."""
        self._earliest: int | None = None
        self._in_order: list[bytes] | None = None

    def earliest(self) -> int:
        """When the first timer is due, or NEVER."""
        if self._earliest is None:
            end = after(slots.TIMER)
            if not self._keys and self._horizon < end:
                keys = [key for key, _ in islice(self._store.scan(self._horizon, end), _WINDOW + 1)]
                self._horizon = keys.pop() if len(keys) > _WINDOW else end
                self._keys, self._in_order = set(keys), keys
            self._earliest = slots.timer_due(min(self._keys)) if self._keys else slots.NEVER
        return self._earliest

    def between(self, start: bytes, stop: bytes) -> Iterator[bytes]:
        """The keys in this range, in order. It must be read before the next block is committed."""
        keys = self._in_order = self._in_order or sorted(self._keys)
        yield from keys[bisect_left(keys, start) : bisect_left(keys, stop)]
        if stop > self._horizon:
            yield from (key for key, _ in self._store.scan(max(start, self._horizon), stop))

    def advance(self, writes: Changes) -> None:
        """Follow a block that has been committed."""
        horizon = self._horizon
        for key in [key for key in writes if slots.TIMER < key < horizon]:
            if writes[key] is None:
                self._keys.discard(key)
            else:
                self._keys.add(key)
            self._earliest = self._in_order = None
        if len(self._keys) > 2 * _WINDOW:
            keys = sorted(self._keys)
            self._keys, self._horizon = set(keys[:_WINDOW]), keys[_WINDOW]


class DueTimers:
    """One block's walk through the timers, in order: the committed ones and those that the block sets."""

    def __init__(self, upcoming: Upcoming, read: Read) -> None:
        self._upcoming = upcoming
        self._read = read
        self._unscanned_from = upcoming.earliest()
        self._scan: Iterator[bytes] = iter(())
        self._stored: bytes | None = None
        self._new: list[bytes] = []

    def add(self, keys: Iterable[bytes]) -> None:
        for key in keys:
            heappush(self._new, key)

    def first(self, until: int) -> bytes | None:
        """The first timer that is still set and due by `until`."""
        while self._new and self._read(self._new[0]) is None:
            heappop(self._new)
        while self._stored is None or self._read(self._stored) is None:
            self._stored = next(self._scan, None)
            if self._stored is None:
                if self._unscanned_from > until:
                    break
                bounds = (layout.at_height(slots.TIMER, due) for due in (self._unscanned_from, until + 1))
                self._scan = self._upcoming.between(*bounds)
                self._unscanned_from = until + 1
        first = min([*self._new[:1], *filter(None, [self._stored])], default=None)
        return first if first is not None and slots.timer_due(first) <= until else None
