"""What the chain has counted about one account in one role. Validators sign it, so it holds integers only."""

from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, Self

Segment = tuple[str, int]
"""A category and a price band."""

Dealings = list[list[Any]]
"""The `[category, band]` segments in which an account has kept its word to one counterparty."""
_N, _K, _BAND = itemgetter(0), itemgetter(1), itemgetter(1)

MOST_CENTS = 2**64 - 1
"""What the encoding can hold. The same money can be ordered with again and again, so a sum of orders stops here."""


def storable(cents: int) -> int:
    """A sum that was once cut short would otherwise end below zero when its orders are taken out of it."""
    return cents if 0 <= cents <= MOST_CENTS else MOST_CENTS * (cents > 0)


@dataclass(slots=True)
class Record:
    segments: dict[Segment, list[int]] = field(default_factory=dict)
    """`[n, k, partners]`, where partners are the distinct counterparties among the k."""
    partners: list[int] = field(default_factory=list)
    """By band: the counterparties whose dearest fulfilled order lay in that band."""
    counterparties: int = 0
    fees_paid: int = 0
    open_orders: int = 0
    open_value: int = 0
    overdue_orders: int = 0
    overdue_value: int = 0

    @property
    def backlog(self) -> int:
        return self.open_orders + self.overdue_orders

    def add_outcome(self, category: str, band: int, kept: bool, dealings: Dealings | None) -> Dealings | None:
        """Count one order. `dealings` is None for a new counterparty; a result other than None replaces it."""
        tally = self.segments.setdefault((category, band), [0, 0, 0])
        tally[0] += 1
        tally[1] += kept
        if dealings is None:
            self.counterparties += 1
            if not kept:
                return []
            dealings = []
        return self.add_partner(category, band, dealings) if kept else None

    def add_partner(self, category: str, band: int, dealings: Dealings) -> Dealings | None:
        """Count a counterparty in a segment. Returns its new dealings, or None if it was counted there already."""
        if [category, band] in dealings:
            return None
        self.segments[category, band][2] += 1
        after = [*dealings, [category, band]]
        for _, its_band in dealings:
            if its_band >= band:
                return after
        return self._replace_dealings(dealings, after)

    def remove_partner(self, category: str, band: int, dealings: Dealings) -> Dealings:
        """Undo `add_partner`."""
        self.segments[category, band][2] -= 1
        return self._replace_dealings(dealings, [each for each in dealings if each != [category, band]])

    def _replace_dealings(self, before: Dealings, after: Dealings) -> Dealings:
        for dealings, change in ((before, -1), (after, 1)):
            if dealings:
                dearest = max(map(_BAND, dealings))
                self.partners.extend([0] * (dearest + 1 - len(self.partners)))
                self.partners[dearest] += change
        return after

    def move_obligation(self, amount: int, before: str | None, after: str) -> None:
        """Follow one order between the states `open`, `overdue`, `met` and `closed`."""
        opened = (after == "open") - (before == "open")
        overdue = (after == "overdue") - (before == "overdue")
        self.open_orders += opened
        self.open_value += opened * amount
        self.overdue_orders += overdue
        self.overdue_value += overdue * amount

    def counts(self, category: str | None = None, band: int | None = None) -> tuple[int, int]:
        """(n, k) over the segments that match; None matches all."""
        if category is None and band is None:
            return sum(map(_N, self.segments.values())), sum(map(_K, self.segments.values()))
        n = k = 0
        for (its_category, its_band), tally in self.segments.items():
            if category in (None, its_category) and band in (None, its_band):
                n += tally[0]
                k += tally[1]
        return n, k

    def to_wire(self) -> list[Any]:
        return [
            [[*segment, *tally] for segment, tally in sorted(self.segments.items())],
            self.partners,
            self.counterparties,
            storable(self.fees_paid),
            self.open_orders,
            storable(self.open_value),
            self.overdue_orders,
            storable(self.overdue_value),
        ]

    @classmethod
    def from_wire(cls, wire: list[Any]) -> Self:
        return cls({(row[0], row[1]): row[2:] for row in wire[0]}, *wire[1:])
