"""The second leaf of an account in a role, from rules 2 on: the facts that its standing has no room for.

A client of the first release checks the standing's encoding, so that stays as it is. This leaf is a map, so that later
rules can add to it. Under rules 2 every account with a standing has one. Validators sign it, so it holds integers only.
"""

from dataclasses import dataclass, field
from typing import Any, Self

from keptword.protocol.encoding import pack, unpack
from keptword.rules.record import MOST_CENTS, storable

VOTE = 1000
"""What one counterparty has to give, however many orders it has placed."""
WEEK = 7 * 86_400
SEASON = 26 * WEEK
REFERENCES_A_WEEK = 3

Experience = list[list[Any]]
"""What one counterparty has had from an account: `[category, band, value paid for, value failed]` for each segment."""


def supplement_key(account: str, role: str) -> bytes:
    return f"more/{role}/{account}".encode()


@dataclass(slots=True)
class Votes:
    """Each counterparty's one vote, split between credit and blame by the value that was paid for and that failed.

    Both lists are by band. Its credit stands in the dearest band in which it paid, and its blame in the dearest in
    which it was let down.
    """

    credit: list[int] = field(default_factory=list)
    blame: list[int] = field(default_factory=list)

    def count(self, experience: Experience, category: str | None, sign: int) -> None:
        """Add one counterparty's vote on a category, or on all if that is None. A `sign` of -1 removes it."""
        paid = failed = paid_band = failed_band = 0
        for its_category, band, its_paid, its_failed in experience:
            if category is None or category == its_category:
                if its_paid:
                    paid, paid_band = paid + its_paid, max(paid_band, band)
                if its_failed:
                    failed, failed_band = failed + its_failed, max(failed_band, band)
        credit = paid and VOTE * paid // (paid + failed)
        if paid:
            _add(self.credit, paid_band, sign * credit)
        if failed:
            _add(self.blame, failed_band, sign * (VOTE - credit))

    def add_whole(self, band: int, paid: int, failed: int) -> None:
        """Add the votes of so many counterparties, each with one order."""
        _add(self.credit, band, VOTE * paid)
        _add(self.blame, band, VOTE * failed)

    def move_up(self, old_band: int, band: int) -> None:
        """Move a whole vote of credit. An `old_band` of -1 means that it is new."""
        _add(self.credit, band, VOTE)
        if old_band >= 0:
            self.credit[old_band] -= VOTE


@dataclass(slots=True)
class Supplement:
    overall: Votes = field(default_factory=Votes)
    by_category: dict[str, Votes] = field(default_factory=dict)
    references: int = 0
    """Paid and fulfilled orders that stand for time. An account gains only `REFERENCES_A_WEEK`, and a counterparty
    gives only one in a `SEASON` to all accounts together. So they cannot be had quickly, nor for many names from
    the same accomplices."""
    week: int = 0
    """That of the newest reference."""
    references_that_week: int = 0
    unsettled_orders: int = 0
    """Those whose money is still held, and whose delivery is only the seller's word or is disputed."""
    unsettled_value: int = 0
    excused: dict[tuple[str, int, int], int] = field(default_factory=dict)
    """The marks that were withdrawn from n, by category, band and the epoch of the mark."""
    imported: list[Any] | None = None
    """`[n, k, the hash of its encoding]` of an `Imported`. The leaf has this key only if there is one."""

    def add_experience(
        self, experience: Experience, category: str, band: int, paid: int, failed: int
    ) -> None:
        """Change what a counterparty has had, in place, and its votes with it. The values may be negative."""
        row, is_spotless, dearest, dearest_here = None, True, -1, -1
        for each in experience:
            its_category, its_band, its_paid, its_failed = each
            is_spotless = is_spotless and not its_failed
            if its_paid and its_band > dearest:
                dearest = its_band
            if its_category == category:
                row = each if its_band == band else row
                if its_paid and its_band > dearest_here:
                    dearest_here = its_band
        if row is None:
            experience.append(row := [category, band, 0, 0])
        # Most orders are paid by someone who has never been let down, whose whole vote at most moves up a band.
        if is_spotless and 0 < paid <= MOST_CENTS - row[2] and not failed:
            row[2] += paid
            if band > dearest_here:
                self._votes_on(category).move_up(dearest_here, band)
                if band > dearest:
                    self.overall.move_up(dearest, band)
            return
        votes = self._votes_on(category)
        votes.count(experience, category, -1)
        self.overall.count(experience, None, -1)
        row[2], row[3] = storable(row[2] + paid), storable(row[3] + failed)
        votes.count(experience, category, 1)
        self.overall.count(experience, None, 1)

    def takes_reference(self, time: int) -> bool:
        return self.references_that_week < REFERENCES_A_WEEK or self.week != time // WEEK

    def add_reference(self, time: int) -> None:
        self.references += 1
        self.references_that_week = 1 + self.references_that_week * (self.week == time // WEEK)
        self.week = time // WEEK

    def add_unsettled(self, value: int, sign: int) -> None:
        self.unsettled_orders += sign
        self.unsettled_value += sign * value

    def encode(self) -> bytes:
        categories = sorted(self.by_category.items())
        return pack(
            {
                "votes": [self.overall.credit, self.overall.blame],
                "categories": [[category, votes.credit, votes.blame] for category, votes in categories],
                "references": [self.references, self.week, self.references_that_week],
                "unsettled": [self.unsettled_orders, storable(self.unsettled_value)],
                "excused": [[*where, count] for where, count in sorted(self.excused.items()) if count],
                **({"imported": self.imported} if self.imported else {}),
            }
        )

    @classmethod
    def decode(cls, leaf: bytes) -> Self:
        facts = unpack(leaf)
        (references, week, that_week), (orders, value) = facts["references"], facts["unsettled"]
        return cls(
            Votes(*facts["votes"]),
            {category: Votes(credit, blame) for category, credit, blame in facts["categories"]},
            references,
            week,
            that_week,
            orders,
            value,
            {(category, band, epoch): count for category, band, epoch, count in facts["excused"]},
            facts.get("imported"),
        )

    def _votes_on(self, category: str) -> Votes:
        return self.by_category.get(category) or self.by_category.setdefault(category, Votes())


def _add(by_band: list[int], band: int, amount: int) -> None:
    while len(by_band) <= band:
        by_band.append(0)
    by_band[band] += amount
