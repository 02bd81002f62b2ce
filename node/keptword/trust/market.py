"""What `forecast` has learned of a whole market: two rates, and how much weight each signal deserves.

These dials are all that one account's orders can change in another's forecast, so two things must stay true.

- A failure turns every dial in the direction that lowers forecasts. Failing, which costs no fee, lifts nobody.
- One pair of members can turn each dial only by its `reach`. The reaches, each times the most that its dial can
  move a forecast, add up to less than 0.05. A pair regains reach only as other pairs' orders outweigh its own.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from keptword.trust.form import DAY


class Dial(NamedTuple):
    name: str
    start: float
    reach: float
    pace: float
    """A weight's learning rate. For a rate, how much doubt about it grows in a day."""


DIALS = (
    Dial("lasting_rate", 0.5, 0.032, 1e-7),
    Dial("recent_rate", 0.5, 0.021, 0.002),
    Dial("market_above", 0.4, 0.003, 0.02),
    Dial("market_below", 0.3, 0.003, 0.02),
    Dial("recent_above", 0.5, 0.003, 0.001),
    Dial("lasting_above", 0.3, 0.003, 0.001),
    Dial("segment_above", 0.2, 0.003, 0.001),
    Dial("recent_below", 0.3, 0.003, 0.001),
    Dial("lasting_below", 0.3, 0.003, 0.001),
    Dial("segment_below", 0.2, 0.003, 0.001),
    Dial("backlog", 0.2, 0.003, 0.001),
    Dial("long_lead", 0.3, 0.002, 0.001),
    Dial("short_lead", 0.05, 0.002, 0.001),
)
(
    LASTING_RATE,
    RECENT_RATE,
    MARKET_ABOVE,
    MARKET_BELOW,
    RECENT_ABOVE,
    LASTING_ABOVE,
    SEGMENT_ABOVE,
    RECENT_BELOW,
    LASTING_BELOW,
    SEGMENT_BELOW,
    BACKLOG,
    LONG_LEAD,
    SHORT_LEAD,
) = range(len(DIALS))

_ABOVE, _BELOW = slice(RECENT_ABOVE, RECENT_BELOW), slice(RECENT_BELOW, BACKLOG)
_SHARES = {dial: group for group in (_ABOVE, _BELOW) for dial in range(group.start, group.stop)}
"""The weights in each group add up to 1 at most, or a better market could mean a worse forecast."""
_NOISE = 0.05
"""Keeps the step from one surprising outcome modest where the forecast was nearly certain."""

TRIALS_AN_HOUR, THEN_EVERY = 300, 256
FIRST_SAMPLES, THEN_SAMPLE_EVERY = 100, 8
_MOST_IMPORTED = 500
"""However long an imported history is, it weighs no more than this many orders, so that the present can correct it."""

MODELS = ("forecast", "market", "laplace")
"""What a `Track` compares: `forecast`, the market's running rate, and the account's `trust`."""

Slopes = list[tuple[int, float]]
"""Dials, each with how far one forecast moves when the dial is turned by 1."""
Turns = list[tuple[int, float, float]]
"""Dials, each with how far one outcome turned it, and its `memory` just afterwards."""
Pull = dict[int, tuple[float, float]]
"""By dial: how far one pair has turned it, and the dial's `memory` when the pair last did."""


@dataclass(slots=True)
class Track:
    """How well three models did on the same orders, each asked beforehand."""

    orders: int = 0
    kept: int = 0
    log_losses: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    """Sums, in the order of `MODELS`."""
    briers: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])

    def add(self, chances: list[float], kept: bool, sign: int = 1) -> None:
        self.orders += sign
        self.kept += sign * kept
        for model, chance in enumerate(chances):
            self.log_losses[model] -= sign * math.log(chance if kept else 1 - chance)
            self.briers[model] += sign * (chance - kept) ** 2


@dataclass(slots=True)
class Market:
    time: int = 0
    dials: list[float] = field(default_factory=lambda: [dial.start for dial in DIALS])
    doubts: list[float] = field(default_factory=lambda: [1.0, 1.0])
    """The variance of each rate, in units of one outcome's."""
    memory: list[float] = field(default_factory=lambda: [0.0] * len(DIALS))
    """By dial: the logarithm of the share of its first setting that later outcomes have left standing."""
    track: Track = field(default_factory=Track)
    hour: int = 0
    orders_that_hour: int = 0
    offered_samples: int = 0

    def takes_trial(self, time: int) -> bool:
        """Count an order, and say whether to learn from it. A busy market needs only a sample, and saves the work."""
        if time // 3600 != self.hour:
            self.hour, self.orders_that_hour = time // 3600, 0
        self.orders_that_hour += 1
        return self.orders_that_hour <= TRIALS_AN_HOUR or not self.orders_that_hour % THEN_EVERY

    def takes_sample(self) -> bool:
        """Thin the trials out further, once the rates are roughly known. The count runs on from hour to hour, because
        failures come in bunches at deadlines, and the first orders of each hour would hold too many of them."""
        self.offered_samples += 1
        return self.offered_samples <= FIRST_SAMPLES or not self.offered_samples % THEN_SAMPLE_EVERY

    def weights(self) -> dict[str, float]:
        return {DIALS[dial].name: self.dials[dial] for dial in range(MARKET_ABOVE, len(DIALS))}

    def learn_rates(self, pull: Pull, time: int, kept: bool) -> Turns:
        """One step of a Kalman filter for each rate."""
        days, self.time = max(time - self.time, 0) / DAY, max(time, self.time)
        turns = []
        for rate in (LASTING_RATE, RECENT_RATE):
            doubt = min(1.0, self.doubts[rate] + days * DIALS[rate].pace)
            gain = doubt / (doubt + 1)
            turned, gain = self._turn(pull, rate, gain * (kept - self.dials[rate]), gain)
            self.doubts[rate] = doubt * (1 - gain)
            turns.append((rate, turned, self.memory[rate]))
        return turns

    def warm_up(self, time: int, orders: int, kept: int) -> None:
        """Take in the rate of an imported history. The admins vouch for it, so no reach applies."""
        weight = self.doubts[LASTING_RATE] * min(orders, _MOST_IMPORTED)
        gain = weight / (weight + 1)
        turn = gain * (kept / orders - self.dials[LASTING_RATE])
        for rate in (LASTING_RATE, RECENT_RATE):
            self.dials[rate] = max(0.0, min(1.0, self.dials[rate] + turn))
            self.doubts[rate] *= 1 - gain
            self.memory[rate] += math.log1p(-gain)
        self.time = max(time, self.time)

    def learn_weights(self, pull: Pull, chance: float, slopes: Slopes, kept: bool) -> Turns:
        """One step down the gradient of the log-loss of a forecast that was `chance`."""
        spread = chance * (1 - chance) + _NOISE + sum(DIALS[dial].pace * slope**2 for dial, slope in slopes)
        turns = []
        for dial, slope in slopes:
            gain = DIALS[dial].pace * slope / spread
            turned, _ = self._turn(pull, dial, gain * (kept - chance), gain * slope)
            turns.append((dial, turned, self.memory[dial]))
        return turns

    def unlearn(self, pull: Pull, turns: Turns, kept: bool) -> None:
        """A success is taken back in full, and a failure only as far as later outcomes have left it standing.

        Both err towards lower forecasts. Otherwise failures that are excused after the market has recovered from
        them would lift everyone.
        """
        for dial, turned, memory in turns:
            standing = 1.0 if kept else math.exp(self.memory[dial] - memory)
            self._turn(pull, dial, -turned * standing, 0.0)

    def to_wire(self) -> list[Any]:
        track = self.track
        tracked = [track.orders, track.kept, track.log_losses, track.briers]
        counts = [self.hour, self.orders_that_hour, self.offered_samples]
        return [self.time, self.dials, self.doubts, self.memory, tracked, *counts]

    @classmethod
    def from_wire(cls, wire: list[Any]) -> Self:
        time, dials, doubts, memory, tracked, *counts = wire
        return cls(time, dials, doubts, memory, Track(*tracked), *counts)

    def _turn(self, pull: Pull, dial: int, wanted: float, gain: float) -> tuple[float, float]:
        """Turn a dial as far towards `wanted` as the pair may. Returns the turn, and the part of `gain` used."""
        dials, reach = self.dials, DIALS[dial].reach
        pulled, memory = pull.get(dial, (0.0, self.memory[dial]))
        pulled *= math.exp(self.memory[dial] - memory)
        room = 1 - (sum(dials[_SHARES[dial]]) if dial in _SHARES else dials[dial])
        turn = max(min(wanted, reach - pulled, max(room, 0.0)), -reach - pulled, -dials[dial])
        if abs(wanted) > 1e-12:
            gain *= min(1.0, abs(turn / wanted))
        dials[dial] += turn
        self.memory[dial] += math.log1p(-gain)
        pull[dial] = pulled + turn, self.memory[dial]
        return turn, gain
