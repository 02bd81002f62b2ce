"""A calibrated probability that the next order is fulfilled."""

from dataclasses import dataclass, field
from typing import Any, Self

from keptword.trust.record import Record

DAY = 86_400
HALF_LIVES_SECONDS = (3 * DAY, 30 * DAY)


@dataclass(slots=True)
class Form:
    """Recent outcomes of one account, or of the whole market."""

    time: int = 0
    sums: list[float] = field(default_factory=lambda: [0.0] * 4)

    def observe(self, time: int, kept: bool) -> None:
        elapsed = max(0, time - self.time)
        self.time += elapsed
        for index, half_life in enumerate(HALF_LIVES_SECONDS):
            fade = 0.5 ** (elapsed / half_life)
            self.sums[2 * index] = self.sums[2 * index] * fade + 1
            self.sums[2 * index + 1] = self.sums[2 * index + 1] * fade + kept

    def to_wire(self) -> list[Any]:
        return [self.time, *self.sums]

    @classmethod
    def from_wire(cls, wire: list[Any]) -> Self:
        return cls(wire[0], list(wire[1:]))


def forecast(
    record: Record,
    form: Form,
    market: Form,
    now: int,
    category: str | None = None,
    band: int | None = None,
    lead_seconds: int | None = None,
) -> float:
    prior = (market.sums[3] + 1) / (market.sums[2] + 2)
    fade: float = 0.5 ** (max(0, now - form.time) / HALF_LIVES_SECONDS[1])
    return (form.sums[3] * fade + 5 * prior) / (form.sums[2] * fade + 5)
