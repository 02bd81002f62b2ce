"""One run of a market in which buyers choose sellers by one rule, using the node's own scoring code."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from random import Random
from typing import NamedTuple

from keptword.trust.discount import discounted, half_life_weights
from keptword.trust.guarded import guarded
from keptword.trust.laplace import trust
from keptword_devnet.research.experiments.accounts import (
    BANDS,
    CATEGORY,
    EPOCH_DAYS,
    NUMBERS,
    PRICE_EDGES,
    Account,
    Course,
    Order,
)
from keptword_devnet.research.experiments.sellers import OPENING_DAY, Cheat, Score, Seller

LAST_DAY = OPENING_DAY + 273
ORDERS_A_DAY = 40
BUYERS = 5000
BAND_SHARES = (35, 40, 18, 7)
FIRST_SELLERS = 30
NEWCOMER_EVERY_DAYS = 9
OFFERS_COMPARED = 5
TASTE = 0.1
"""The standard deviation of everything but score and discount that makes a buyer prefer an offer."""

_WEIGHTS = half_life_weights(4, 16)


def _discounted_laplace(account: Account, day: int, band: int) -> float:
    end = day // EPOCH_DAYS + 1
    return _pooled(tuple(map(account.epochs.get, range(end - len(_WEIGHTS), end))))


@lru_cache(maxsize=256)
def _pooled(epochs: tuple[tuple[int, int] | None, ...]) -> float:
    return discounted("pooled", _WEIGHTS, [counts or (0, 0) for counts in epochs])


RULES: dict[str, Score] = {
    "global_laplace": lambda account, day, band: trust(*account.record.counts()),
    "segmented_laplace": lambda account, day, band: trust(*account.record.counts(CATEGORY, band)),
    "discounted_laplace": _discounted_laplace,
    "guarded": lambda account, day, band: guarded(account.record, account.supplement, CATEGORY, band),
}


@dataclass
class Totals:
    """Sums of prices from the opening day on, and every name that traded."""

    traded: int = 0
    defrauded: int = 0
    failed_honestly: int = 0
    to_newcomers: int = 0
    accounts: list[Account] = field(default_factory=list)


class _Search(NamedTuple):
    """One buyer looking for one thing."""

    buyer: int
    band: int
    price: int
    finds: list[tuple[float, float]]
    """For each offer that comes up: where it lies among all listings, from 0 to 1, and the buyer's taste for it."""


@lru_cache(maxsize=4)
def _demand(seed: int) -> list[list[_Search]]:
    """By day. A search for the best plan runs the same few seeds many times."""
    random = Random(f"demand {seed}")

    def search(band: int) -> _Search:
        finds = [(random.random(), random.gauss()) for _ in range(OFFERS_COMPARED)]
        return _Search(random.randrange(BUYERS), band, random.randrange(*PRICE_EDGES[band : band + 2]), finds)

    return [[*map(search, random.choices(BANDS, BAND_SHARES, k=ORDERS_A_DAY))] for _ in range(LAST_DAY)]


def run_market(
    rule: Score,
    cheats: Sequence[Cheat],
    seed: int,
    taste: float = TASTE,
    days: int = LAST_DAY,
    orders_a_day: int = ORDERS_A_DAY,
) -> Totals:
    """With one seed, every rule meets the same sellers, buyers and prices."""
    luck = Random(f"luck {seed}")
    first_days = [0] * FIRST_SELLERS + list(range(OPENING_DAY, LAST_DAY, NEWCOMER_EVERY_DAYS))
    sellers = [*(Seller(luck.betavariate(19, 1), day) for day in first_days), *cheats]
    turns_taken: set[tuple[int, int]] = set()
    for seller in sellers:
        seller.join(turns_taken)
    market = _Market(rule, luck, taste)
    for day, searches in enumerate(_demand(seed)[:days]):
        market.trade(day, [seller for seller in sellers if seller.first_day <= day], searches[:orders_a_day])
    market.totals.accounts = [account for seller in sellers for account in seller.accounts]
    return market.totals


class _Market:
    def __init__(self, rule: Score, luck: Random, taste: float) -> None:
        self.totals = Totals()
        self._rule = rule
        self._luck = luck
        self._taste = taste
        self._due: dict[int, list[tuple[Account, str, Order]]] = defaultdict(list)

    def trade(self, day: int, sellers: Sequence[Seller], searches: Sequence[_Search]) -> None:
        for account, step, order in self._due.pop(day, ()):
            account.step(step, day, order)
        listings: list[list[Seller]] = [[] for _ in BANDS]
        for seller in sellers:
            seller.review(day, self._score)
            bands, times = seller.offers(day)
            for band in bands:
                listings[band] += [seller] * times
        for buyer, band, price, finds in searches:
            listed = listings[band]
            found = {listed[int(place * len(listed))]: taste for place, taste in finds}
            chosen = max(
                found,
                key=lambda each: (
                    self._score(each.account, day, band) + each.discount + self._taste * found[each]
                ),
            )
            course = chosen.course(day, band, self._luck)
            self._place(chosen, Order(day, buyer, band, price, course, next(NUMBERS)))
            chosen.review(day, self._score)

    def _score(self, account: Account, day: int, band: int) -> float:
        key = day // EPOCH_DAYS, band
        score = account.scores.get(key)
        if score is None:
            score = account.scores[key] = self._rule(account, day, band)
        return score

    def _place(self, seller: Seller, order: Order) -> None:
        account, totals = seller.account, self.totals
        account.accept(order)
        for step, days in order.course.value:
            if days:
                self._due[order.day + days].append((account, step, order))
            else:
                account.step(step, order.day, order)
        if order.day < OPENING_DAY:
            return
        totals.traded += order.price
        if isinstance(seller, Cheat):
            totals.defrauded += order.price * (order.course is not Course.FULFILLED)
        else:
            totals.failed_honestly += order.price * (order.course is not Course.FULFILLED)
            totals.to_newcomers += order.price * bool(seller.first_day)
