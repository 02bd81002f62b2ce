"""What `forecast` remembers of one account in one role.

Every sum is linear in the outcomes. An outcome can therefore be added late, or taken back, and the sums are then
what they would have been had it come in order, or never.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from keptword.rules.record import Segment

DAY = 86_400
RECENT_HALF_LIFE_SECONDS = 7 * DAY
LASTING_HALF_LIFE_SECONDS = 60 * DAY
_USUAL_LEAD_SECONDS = 6 * DAY
_TRIFLE = 20
"""A success counts in full unless its price is this many times below the account's usual one."""


class Outcome(NamedTuple):
    time: int
    kept: bool
    weight: float
    expected: float
    """The market's recent rate at that time. An account is judged against it, so that a change in the whole
    market is not mistaken for a change in the account."""
    log_price: float


@dataclass(slots=True)
class Form:
    """The fading sums are as they stood at `time`."""

    time: int = 0
    recent_orders: float = 0.0
    recent_kept: float = 0.0
    lasting_orders: float = 0.0
    lasting_kept: float = 0.0
    lasting_expected: float = 0.0
    orders: float = 0.0
    log_prices: float = 0.0
    habits: float = 0.0
    """How many paid orders the next two sums cover. These three fade like the lasting sums."""
    log_backlogs: float = 0.0
    log_leads: float = 0.0
    segments: dict[Segment, list[float]] = field(default_factory=dict)
    """`[orders, kept, expected]`, which never fade. A success is added only once it has been paid for."""

    def weigh(self, time: int, kept: bool, price: int, expected: float) -> Outcome:
        """A failure always counts in full, or one dear order would make an account's later failures cheap."""
        log_price, weight = math.log(price), 1.0
        if kept and self.orders > 0.5:
            weight = min(1.0, _TRIFLE * math.exp(log_price - self.log_prices / self.orders))
        return Outcome(time, kept, weight, expected, log_price)

    def add(self, outcome: Outcome, sign: int = 1) -> None:
        """A `sign` of -1 takes the outcome back."""
        time, kept, weight, expected, log_price = outcome
        recent = lasting = weight = weight * sign
        if time > self.time:
            self._fade_to(time)
        elif time < self.time:
            recent *= math.exp2((time - self.time) / RECENT_HALF_LIFE_SECONDS)
            lasting *= math.exp2((time - self.time) / LASTING_HALF_LIFE_SECONDS)
        self.recent_orders += recent
        self.lasting_orders += lasting
        self.lasting_expected += lasting * expected
        self.orders += weight
        self.log_prices += weight * log_price
        if kept:
            self.recent_kept += recent
            self.lasting_kept += lasting

    def add_to_segment(self, segment: Segment, outcome: Outcome, sign: int = 1) -> None:
        weight = outcome.weight * sign
        sums = self.segments.get(segment)
        if sums is None:
            sums = self.segments[segment] = [0.0, 0.0, 0.0]
        sums[0] += weight
        sums[1] += weight * outcome.kept
        sums[2] += weight * outcome.expected

    def add_habit(self, backlog: int, lead_seconds: int | None) -> None:
        """Note the conditions under which a paid order was placed."""
        self.log_leads += self.usual_log_lead() if lead_seconds is None else math.log(max(lead_seconds, 1))
        self.log_backlogs += math.log1p(backlog)
        self.habits += 1

    def usual_log_lead(self) -> float:
        return (self.log_leads + math.log(_USUAL_LEAD_SECONDS)) / (self.habits + 1)

    def to_wire(self) -> list[Any]:
        return [
            self.time,
            self.recent_orders,
            self.recent_kept,
            self.lasting_orders,
            self.lasting_kept,
            self.lasting_expected,
            self.orders,
            self.log_prices,
            self.habits,
            self.log_backlogs,
            self.log_leads,
            [*self.segments.items()],
        ]

    @classmethod
    def from_wire(cls, wire: list[Any]) -> Self:
        fields: list[Any] = [*wire[:-1], {(category, band): sums for (category, band), sums in wire[-1]}]
        return cls(*fields)

    def _fade_to(self, time: int) -> None:
        recent = math.exp2((self.time - time) / RECENT_HALF_LIFE_SECONDS)
        lasting = math.exp2((self.time - time) / LASTING_HALF_LIFE_SECONDS)
        self.time = time
        self.recent_orders *= recent
        self.recent_kept *= recent
        self.lasting_orders *= lasting
        self.lasting_kept *= lasting
        self.lasting_expected *= lasting
        self.habits *= lasting
        self.log_backlogs *= lasting
        self.log_leads *= lasting
