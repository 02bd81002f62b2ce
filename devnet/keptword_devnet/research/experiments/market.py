"""One run of a market in which buyers choose sellers by one rule, using the node's own scoring code."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from random import Random

from keptword.trust.discount import discounted, half_life_weights
from keptword.trust.guarded import guarded
from keptword.trust.laplace import trust
from keptword_devnet.research.experiments.sellers import (
    BANDS,
    CATEGORY,
    EPOCH_DAYS,
    OPENING_DAY,
    PRICE_EDGES,
    Account,
    Cheat,
    Seller,
)

LAST_DAY = OPENING_DAY + 273
ORDERS_A_DAY = 40
BUYERS = 5000
BAND_SHARES = (35, 40, 18, 7)
FIRST_SELLERS = 30
NEWCOMER_EVERY_DAYS = 9
OFFERS_COMPARED = 5
TASTE = 0.1
"""The standard deviation of everything but score and discount that makes a buyer prefer an offer."""

_SHIPPING_DAYS = 3
_DEADLINE_DAYS = 6
_REPORT_DAYS = 1
_COMPLETION_DAYS = 10
_GRACE_DAYS = 14
_WEIGHTS = half_life_weights(4, 16)

Rule = Callable[[Account, int, int], float]
"""An account's score on a day, for an order in a band."""


def _discounted_laplace(account: Account, day: int, band: int) -> float:
    end = day // EPOCH_DAYS + 1
    return _pooled(tuple(map(account.epochs.get, range(end - len(_WEIGHTS), end))))


@lru_cache(maxsize=256)
def _pooled(epochs: tuple[tuple[int, int] | None, ...]) -> float:
    return discounted("pooled", _WEIGHTS, [counts or (0, 0) for counts in epochs])


RULES: dict[str, Rule] = {
    "global_laplace": lambda account, day, band: trust(*account.record.counts()),
    "segmented_laplace": lambda account, day, band: trust(*account.record.counts(CATEGORY, band)),
    "discounted_laplace": _discounted_laplace,
    "guarded": lambda account, day, band: guarded(account.record, CATEGORY, band),
}


@dataclass
class Tally:
    """Sums of prices from the opening day on."""

    traded: int = 0
    defrauded: int = 0
    failed_honestly: int = 0
    to_newcomers: int = 0
    wash_fees: int = 0


def run_market(rule: Rule, cheats: Sequence[Cheat], seed: int, taste: float = TASTE) -> Tally:
    """With one seed, every rule meets the same sellers, buyers, prices and offers."""
    demand, luck = Random(f"demand {seed}"), Random(f"luck {seed}")
    first_days = [0] * FIRST_SELLERS + list(range(OPENING_DAY, LAST_DAY, NEWCOMER_EVERY_DAYS))
    sellers = [*(Seller(demand.betavariate(19, 1), day) for day in first_days), *cheats]
    market = _Market(rule, demand, luck, taste)
    for day in range(LAST_DAY):
        market.trade(day, [seller for seller in sellers if seller.first_day <= day])
    market.tally.wash_fees = sum(cheat.wash_fees for cheat in cheats)
    return market.tally


class _Market:
    def __init__(self, rule: Rule, demand: Random, luck: Random, taste: float) -> None:
        self.tally = Tally()
        self._rule = rule
        self._demand = demand
        self._luck = luck
        self._taste = taste
        self._due: dict[int, list[Callable[[], None]]] = defaultdict(list)

    def trade(self, day: int, sellers: Sequence[Seller]) -> None:
        for event in self._due.pop(day, ()):
            event()
        offers: dict[int, list[Seller]] = defaultdict(list)
        for seller in sellers:
            seller.begin_day(day)
            for band in seller.bands(day):
                offers[band] += [seller] * seller.listings(day)
        for band in self._demand.choices(BANDS, BAND_SHARES, k=ORDERS_A_DAY):
            found = dict.fromkeys(self._demand.sample(offers[band], OFFERS_COMPARED))
            self._place(day, max(found, key=partial(self._appeal, day, band)), band)

    def _appeal(self, day: int, band: int, seller: Seller) -> float:
        return (
            self._rule(seller.account, day, band) + seller.discount(day) + self._demand.gauss(0, self._taste)
        )

    def _place(self, day: int, seller: Seller, band: int) -> None:
        buyer = self._demand.randrange(BUYERS)
        price = self._demand.randrange(PRICE_EDGES[band], PRICE_EDGES[band + 1])
        fraud = seller.defrauds(day, band)
        kept = seller.fulfils(self._luck) and not fraud
        self._follow_escrow(day, seller.account, buyer, band, price, kept)
        if day < OPENING_DAY:
            return
        self.tally.traded += price
        if fraud:
            self.tally.defrauded += price
        elif not kept:
            self.tally.failed_honestly += price
        if seller.first_day and not isinstance(seller, Cheat):
            self.tally.to_newcomers += price

    def _follow_escrow(
        self, day: int, account: Account, buyer: int, band: int, price: int, kept: bool
    ) -> None:
        """Tell the record of each step on the day that an escrow would."""
        move = partial(account.record.move_obligation, price)
        move(None, "open")
        if kept:
            self._due[day + _SHIPPING_DAYS].append(partial(move, "open", "met"))
            scored = day + _COMPLETION_DAYS
        else:
            self._due[day + _DEADLINE_DAYS].append(partial(move, "open", "overdue"))
            self._due[day + _DEADLINE_DAYS + _GRACE_DAYS].append(partial(move, "overdue", "closed"))
            scored = day + _DEADLINE_DAYS + _REPORT_DAYS
        self._due[scored].append(partial(account.score, scored, buyer, band, kept))
