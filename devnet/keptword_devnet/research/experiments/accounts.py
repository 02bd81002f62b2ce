"""The simulated escrow, and what the chain would have counted under each name.

Orders have no carrier and run on a devnet's windows and fee. Each step changes an account's two leaves, with the
node's own code, on the day on which the real escrow would. `mirror.py` checks that against a ledger.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from enum import Enum
from itertools import count
from typing import NamedTuple

from keptword.rules.record import Dealings, Record
from keptword.rules.supplement import SEASON, Experience, Supplement
from keptword.trust.form import DAY

CATEGORY = "general"
PRICE_EDGES = (1000, 5000, 15000, 50000, 150000)
BANDS = (0, 1, 2, 3)
TOP_BAND = BANDS[-1]
EPOCH_DAYS = 7
DEADLINE_DAYS = 6
NUMBERS = count()

_DELIVERY_DAYS = 4
_REVIEW_DAYS = 3
_GRACE_DAYS = 14
_DISPUTE_DAYS = 2
_RULING_DAYS = 7


class Course(Enum):
    """How an order goes: the day, from its acceptance, of each step. `miss` and `default` are timers."""

    FULFILLED = (("deliver", _DELIVERY_DAYS), ("confirm", _DELIVERY_DAYS + _REVIEW_DAYS))
    STAGED = (("confirm", 0),)
    SILENCE = (("miss", DEADLINE_DAYS), ("default", DEADLINE_DAYS + _GRACE_DAYS))
    EARLY_CLAIM = (("deliver", 0), ("dispute", _DISPUTE_DAYS), ("rule", _DISPUTE_DAYS + _RULING_DAYS))
    LATE_CLAIM = (
        ("deliver", DEADLINE_DAYS - 1),
        ("dispute", DEADLINE_DAYS - 1 + _DISPUTE_DAYS),
        ("rule", DEADLINE_DAYS - 1 + _DISPUTE_DAYS + _RULING_DAYS),
    )


class Order(NamedTuple):
    day: int
    buyer: int
    band: int
    price: int
    course: Course
    number: int
    """Orders are numbered as they are made up."""


def fee_of(price: int) -> int:
    return max(1, price // 100)


@dataclass(eq=False, slots=True)
class Account:
    turns_taken: set[tuple[int, int]]
    """Each buyer with each season in which it has given a reference. All accounts of a market share this."""
    record: Record = field(default_factory=Record)
    supplement: Supplement = field(default_factory=Supplement)
    epochs: dict[int, tuple[int, int]] = field(default_factory=dict)
    orders: list[tuple[Order, int]] = field(default_factory=list)
    """Each order that it accepted, and how many times over."""
    scores: dict[tuple[int, int], float] = field(default_factory=dict)
    """By epoch and band, until the next change."""
    _dealings: dict[int, Dealings] = field(default_factory=dict)
    _experiences: dict[int, Experience] = field(default_factory=lambda: defaultdict(list))

    def accept(self, order: Order) -> None:
        self.scores.clear()
        self.orders.append((order, 1))
        self.record.move_obligation(order.price, None, "open")

    def step(self, step: str, day: int, order: Order) -> None:
        self.scores.clear()
        if step == "deliver":
            self.record.move_obligation(order.price, "open", "met")
            self.supplement.add_unsettled(order.price, 1)
        elif step in ("confirm", "rule"):
            self.supplement.add_unsettled(order.price, -1)
            self._mark(day, order, kept=step == "confirm")
        elif step == "miss":
            self.record.move_obligation(order.price, "open", "overdue")
            self._mark(day, order, kept=False)
        elif step == "default":
            self.record.move_obligation(order.price, "overdue", "closed")

    def stage(self, order: Order, times: int = 1) -> None:
        """Count an order that an accomplice confirms at once, and as many more like it."""
        self.orders.append((order, times))
        self._mark(order.day, order, True, times)

    def _mark(self, day: int, order: Order, kept: bool, times: int = 1) -> None:
        buyer, band, price = order.buyer, order.band, order.price
        dealings = self.record.add_outcome(CATEGORY, band, kept, self._dealings.get(buyer))
        if dealings is not None:
            self._dealings[buyer] = dealings
        paid, failed = (price * times, 0) if kept else (0, price)
        self.supplement.add_experience(self._experiences[buyer], CATEGORY, band, paid, failed)
        if kept:
            counts = self.record.segments[CATEGORY, band]
            counts[0] += times - 1
            counts[1] += times - 1
            self.record.fees_paid += fee_of(price) * times
            turn = buyer, day * DAY // SEASON
            if self.supplement.takes_reference(day * DAY) and turn not in self.turns_taken:
                self.turns_taken.add(turn)
                self.supplement.add_reference(day * DAY)
        n, k = self.epochs.get(day // EPOCH_DAYS, (0, 0))
        self.epochs[day // EPOCH_DAYS] = (n + times, k + kept * times)
