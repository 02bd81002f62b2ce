"""The sellers of the simulated market: honest ones, and a cheat who follows a `Plan` and pays for what it uses."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from keptword.rules.supplement import REFERENCES_A_WEEK, SEASON
from keptword.trust.form import DAY
from keptword_devnet.research.experiments.accounts import (
    BANDS,
    EPOCH_DAYS,
    NUMBERS,
    PRICE_EDGES,
    Account,
    Course,
    Order,
)

OPENING_DAY = 90
"""Until this day the first sellers only build their records. Then newcomers arrive and cheating begins."""
DISCOUNT = 0.1
"""What a low price adds to an offer's appeal, on the scale of the scores."""

Score = Callable[[Account, int, int], float]
"""An account's score on a day, for an order in a band."""


class Seller:
    """An honest seller, who now and then fails by accident. A newcomer sells at a discount."""

    def __init__(self, reliability: float, first_day: int = 0) -> None:
        self.reliability = reliability
        self.first_day = first_day
        self.discount = DISCOUNT if first_day else 0.0
        self.accounts: list[Account] = []

    def join(self, turns_taken: set[tuple[int, int]]) -> None:
        self.account = Account(turns_taken)
        self.accounts.append(self.account)

    def offers(self, day: int) -> tuple[tuple[int, ...], int]:
        """The bands in which it sells today, and how many times as often as others it comes up in a search."""
        return BANDS, 1

    def review(self, day: int, score: Score) -> None:
        """Act at the start of a day, and after each order that it has taken."""

    def course(self, day: int, band: int, luck: Random) -> Course:
        return Course.FULFILLED if luck.random() < self.reliability else Course.SILENCE


@dataclass(frozen=True)
class Plan:
    """A cheat's settings. By default it arrives on the opening day with a blank name, and never ships."""

    head_start: bool = False
    """It trades faultlessly from the first day to the opening day."""
    lowest_band: int = 0
    """It defrauds in this band and the dearer ones."""
    honest_bands: tuple[int, ...] = ()
    """Cheaper bands in which it sells faultlessly meanwhile."""
    listings: int = 1
    """While it defrauds."""
    fraud_days: int | None = None
    honest_days: int | None = None
    """After `fraud_days` it trades faultlessly for this long, and starts again. With None it leaves."""
    course: Course = Course.SILENCE
    ring: int = 0
    """Accomplices who each buy once from every new name, at the floor of `ring_band`."""
    ring_band: int = 3
    crowd: int = 0
    """More accomplices, who each buy once for a cent."""
    washes: int = 0
    """Further staged orders for each name, at the floor of `wash_band`."""
    wash_band: int = 0
    aged_weeks: int = 0
    """It prepares names ahead, with all the references that a week allows, for this long or since the first day."""
    drop_at: float | None = None
    """It takes a new name once its score has fallen below this share of what the name began with."""


class Cheat(Seller):
    """It always undercuts, and fails only on purpose."""

    def __init__(self, plan: Plan, number: int = 0) -> None:
        """Cheats with different numbers have different accomplices."""
        super().__init__(1.0, 0 if plan.head_start else OPENING_DAY)
        self.plan = plan
        self.discount = DISCOUNT
        self.wash_fees = 0
        self._number = number
        self._fresh_score: float | None = None
        self._references: Counter[int] = Counter()
        """By season, how many accomplices have given theirs."""

    @property
    def names(self) -> int:
        """All that it has had admitted, with its accomplices."""
        plan = self.plan
        return len(self.accounts) + max(plan.ring + plan.crowd, plan.washes > 0, *self._references.values())

    def offers(self, day: int) -> tuple[tuple[int, ...], int]:
        plan = self.plan
        if self._defrauds(day):
            return (*plan.honest_bands, *BANDS[plan.lowest_band :]), plan.listings
        if day >= OPENING_DAY and plan.honest_days is None:
            return (), 0
        return plan.honest_bands or BANDS, 1

    def review(self, day: int, score: Score) -> None:
        plan = self.plan
        if not self._defrauds(day):
            return
        if self._fresh_score is None:
            if not plan.head_start:
                self.accounts.clear()
                self._take_name(day)
        elif plan.drop_at is None or self._standing(day, score) >= plan.drop_at * self._fresh_score:
            return
        else:
            self._take_name(day)
        self._fresh_score = self._standing(day, score)

    def course(self, day: int, band: int, luck: Random) -> Course:
        return self.plan.course if self._defrauds(day) and band >= self.plan.lowest_band else Course.FULFILLED

    def _standing(self, day: int, score: Score) -> float:
        return score(self.account, day, self.plan.lowest_band)

    def _defrauds(self, day: int) -> bool:
        plan, days = self.plan, day - OPENING_DAY
        if days < 0 or plan.fraud_days is None:
            return days >= 0
        if plan.honest_days is not None:
            days %= plan.fraud_days + plan.honest_days
        return days < plan.fraud_days

    def _take_name(self, day: int) -> None:
        """Staged orders touch nobody else, so a name's past can be made up at the moment that it is needed."""
        plan, week = self.plan, day // EPOCH_DAYS
        self.join(self.account.turns_taken)
        for earlier in range(max(week - plan.aged_weeks, 0), week + 1) if plan.aged_weeks else ():
            season = earlier * EPOCH_DAYS * DAY // SEASON
            for _ in range(REFERENCES_A_WEEK):
                self._stage(earlier * EPOCH_DAYS, self._references[season], 0)
                self._references[season] += 1
        for accomplice in range(plan.ring + plan.crowd):
            self._stage(day, accomplice, plan.ring_band if accomplice < plan.ring else 0)
        if plan.washes:
            self._stage(day, 0, plan.wash_band, plan.washes)
        self.wash_fees += self.account.record.fees_paid

    def _stage(self, day: int, accomplice: int, band: int, times: int = 1) -> None:
        # Real buyers are numbered from 0 upwards.
        buyer = -1 - accomplice - 1_000_000 * self._number
        price = PRICE_EDGES[band] if band else 1
        self.account.stage(Order(day, buyer, band, price, Course.STAGED, next(NUMBERS)), times)
