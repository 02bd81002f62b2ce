"""The sellers of the simulated market: an honest one, and one class for each known cheat."""

from dataclasses import dataclass, field
from random import Random

from keptword.rules.record import Dealings, Record

CATEGORY = "general"
PRICE_EDGES = (1000, 5000, 15000, 50000, 150000)
BANDS = (0, 1, 2, 3)
TOP_BAND = BANDS[-1]
FEE_PERCENT = 1
EPOCH_DAYS = 7

OPENING_DAY = 90
"""Until this day the first sellers only build their records. Then newcomers arrive and cheating begins."""
DISCOUNT = 0.1
"""What a low price adds to an offer's appeal, on the scale of the scores."""
WASH_TRADES = 1000


@dataclass
class Account:
    """What the chain has counted under one name."""

    record: Record = field(default_factory=Record)
    dealings: dict[int, Dealings] = field(default_factory=dict)
    epochs: dict[int, tuple[int, int]] = field(default_factory=dict)

    def score(self, day: int, buyer: int, band: int, kept: bool) -> None:
        dealings = self.record.add_outcome(CATEGORY, band, kept, self.dealings.get(buyer))
        if dealings is not None:
            self.dealings[buyer] = dealings
        n, k = self.epochs.get(day // EPOCH_DAYS, (0, 0))
        self.epochs[day // EPOCH_DAYS] = (n + 1, k + kept)


class Seller:
    """An honest seller, who now and then fails by accident. A newcomer sells at a discount."""

    def __init__(self, reliability: float, first_day: int = 0) -> None:
        self.reliability = reliability
        self.first_day = first_day
        self.account = Account()
        self.wash_fees = 0

    def begin_day(self, day: int) -> None:
        """Act before the day's buyers come."""

    def bands(self, day: int) -> tuple[int, ...]:
        return BANDS

    def listings(self, day: int) -> int:
        """How many times as often as others it comes up in a search."""
        return 1

    def discount(self, day: int) -> float:
        return DISCOUNT if self.first_day else 0.0

    def defrauds(self, day: int, band: int) -> bool:
        return False

    def fulfils(self, random: Random) -> bool:
        return random.random() < self.reliability


class Cheat(Seller):
    """It always undercuts, and fails only on purpose."""

    def __init__(self, first_day: int = 0) -> None:
        super().__init__(1.0, first_day)

    def discount(self, day: int) -> float:
        return DISCOUNT


class CheapThenDear(Cheat):
    """Sells cheap goods faultlessly. From the opening day it also takes dear orders, and ships none."""

    def bands(self, day: int) -> tuple[int, ...]:
        return (0, TOP_BAND) if day >= OPENING_DAY else (0,)

    def defrauds(self, day: int, band: int) -> bool:
        return band == TOP_BAND


class Vanisher(Cheat):
    """Trades faultlessly, then floods the market with offers and ships nothing."""

    def listings(self, day: int) -> int:
        return 10 if OPENING_DAY <= day < OPENING_DAY + 21 else 1

    def bands(self, day: int) -> tuple[int, ...]:
        return BANDS if day < OPENING_DAY + 21 else ()

    def defrauds(self, day: int, band: int) -> bool:
        return day >= OPENING_DAY


class Rejoiner(Cheat):
    """Never ships, and takes a new name as soon as an order is overdue."""

    def __init__(self) -> None:
        super().__init__(OPENING_DAY)

    def begin_day(self, day: int) -> None:
        if self.account.record.overdue_orders:
            self.account = Account()

    def defrauds(self, day: int, band: int) -> bool:
        return True


class Washer(Cheat):
    """Arrives with a record of fake trades in the dearest band, then takes dear orders and never ships."""

    def __init__(self, accomplices: int) -> None:
        super().__init__(OPENING_DAY)
        self.accomplices = accomplices

    def begin_day(self, day: int) -> None:
        if day == self.first_day:
            for trade in range(WASH_TRADES):
                # Real buyers are numbered from 0 upwards.
                self.account.score(day, -1 - trade % self.accomplices, TOP_BAND, True)
            self.wash_fees = WASH_TRADES * PRICE_EDGES[TOP_BAND] * FEE_PERCENT // 100

    def bands(self, day: int) -> tuple[int, ...]:
        return (TOP_BAND,)

    def defrauds(self, day: int, band: int) -> bool:
        return True


class Launderer(Cheat):
    """Defrauds for two weeks, then trades faultlessly for eleven while the failures fade, and repeats."""

    def defrauds(self, day: int, band: int) -> bool:
        return day >= OPENING_DAY and (day - OPENING_DAY) % 91 < 14
