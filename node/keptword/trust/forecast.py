"""A calibrated probability that the next order is fulfilled.

It starts from the market's odds and moves them by a few signals. Each signal is a difference from what is usual
for this market or this account, so the weights carry over to markets with other failure rates and lead times.
"""

import math
from dataclasses import dataclass
from operator import mul
from typing import Any, NamedTuple, Self

from keptword.rules.record import Record

_DAY = 86_400
_RECENT_HALF_LIFE_SECONDS = 7 * _DAY
_LASTING_HALF_LIFE_SECONDS = 120 * _DAY
_MARKET_PRIOR_ORDERS = 3
_USUAL_LEAD_SECONDS = 6 * _DAY
_CHANCE_DEVIATIONS = 2
_LEAST_DOUBT = 1e-6


@dataclass(slots=True)
class Form:
    """The fading outcomes of one account, or of the whole market, as they stood at `time`."""

    time: int = 0
    recent_orders: float = 0.0
    recent_failures: float = 0.0
    lasting_orders: float = 0.0
    lasting_failures: float = 0.0
    lasting_backlog: float = 0.0
    """The sum, over those orders, of the logarithm of how many were open."""

    def observe(self, time: int, kept: bool, open_orders: int = 0) -> None:
        """Count an outcome when it is first known. `open_orders` is the account's other open orders."""
        recent, lasting = self.fading(time)
        failed = not kept
        self.time = max(self.time, time)
        self.recent_orders = self.recent_orders * recent + 1
        self.recent_failures = self.recent_failures * recent + failed
        self.lasting_orders = self.lasting_orders * lasting + 1
        self.lasting_failures = self.lasting_failures * lasting + failed
        self.lasting_backlog = self.lasting_backlog * lasting + math.log1p(open_orders)

    def fading(self, now: int) -> tuple[float, float]:
        """The share of the recent and of the lasting sums that is left at `now`."""
        if now <= self.time:
            return 1.0, 1.0
        age = self.time - now
        return math.exp2(age / _RECENT_HALF_LIFE_SECONDS), math.exp2(age / _LASTING_HALF_LIFE_SECONDS)

    def to_wire(self) -> list[Any]:
        return [
            self.time,
            self.recent_orders,
            self.recent_failures,
            self.lasting_orders,
            self.lasting_failures,
            self.lasting_backlog,
        ]

    @classmethod
    def from_wire(cls, wire: list[Any]) -> Self:
        return cls(*wire)


class Signals(NamedTuple):
    """What moves the log-odds of success."""

    lasting_form: float
    recent_form: float
    market_swing: float
    backlog: float
    lead: float
    constant: float


WEIGHTS = Signals(
    lasting_form=0.63, recent_form=0.19, market_swing=0.43, backlog=-0.61, lead=0.4, constant=-0.08
)
"""From `keptword backtest --fit` on half of the sellers in a set of Olist's orders."""


def forecast(
    record: Record,
    form: Form,
    market: Form,
    now: int,
    category: str | None = None,
    band: int | None = None,
    lead_seconds: int | None = None,
) -> float:
    """The probability for an order placed at `now`, and due `lead_seconds` later if that is known."""
    start, signals = evidence(record, form, market, now, category, band, lead_seconds)
    return probability(start, signals, WEIGHTS)


def probability(start: float, signals: Signals, weights: Signals) -> float:
    log_odds: float = start + sum(map(mul, weights, signals))
    return min(max(0.5 + math.tanh(log_odds / 2) / 2, _LEAST_DOUBT), 1 - _LEAST_DOUBT)


def evidence(
    record: Record,
    form: Form,
    market: Form,
    now: int,
    category: str | None,
    band: int | None,
    lead_seconds: int | None,
) -> tuple[float, Signals]:
    """The log-odds to start from, and the signals to be weighted."""
    recent, lasting = market.fading(now)
    failure_rate = (market.lasting_failures * lasting + 1) / (market.lasting_orders * lasting + 2)
    usual = math.log((1 - failure_rate) / failure_rate)

    def lift(orders: float, failures: float) -> float:
        bad = failures + _MARKET_PRIOR_ORDERS * failure_rate
        good = orders - failures + _MARKET_PRIOR_ORDERS * (1 - failure_rate)
        return math.log(good / bad) - usual

    market_swing = lift(market.recent_orders * recent, market.recent_failures * recent)
    recent, lasting = form.fading(now)
    # In any queue, arrivals find on average as many waiting as departures leave behind. So the backlog signal is
    # zero for a seller in its stride, however long its orders take. Overdue orders stay in the backlog, or
    # missing a deadline would look like catching up.
    usual_backlog = form.lasting_backlog * lasting / (form.lasting_orders * lasting + 1)
    lead = 1.0 if lead_seconds is None else min(max(lead_seconds / _USUAL_LEAD_SECONDS, 0.5), 2.0)
    return usual + _segment_lift(record, category, band), Signals(
        lasting_form=lift(form.lasting_orders * lasting, form.lasting_failures * lasting),
        recent_form=lift(form.recent_orders * recent, form.recent_failures * recent),
        market_swing=market_swing,
        backlog=math.log1p(record.open_orders + record.overdue_orders) - usual_backlog,
        lead=math.log(lead),
        constant=1.0 if market.lasting_orders else 0.0,
    )


def _segment_lift(record: Record, category: str | None, band: int | None) -> float:
    """How much better the account does in this segment than overall, beyond what chance explains."""
    if (category is None and band is None) or len(record.segments) < 2:
        return 0.0
    all_n, all_k = record.counts()
    n, k = record.counts(category, band)
    overall = (all_k + 1) / (all_n + 2)
    surplus = k - n * overall
    beyond_chance = abs(surplus) - _CHANCE_DEVIATIONS * math.sqrt(n * overall * (1 - overall) + 1)
    if beyond_chance <= 0:
        return 0.0
    here = overall + math.copysign(beyond_chance, surplus) / (n + 2)
    return math.log(here / (1 - here) * (1 - overall) / overall)
