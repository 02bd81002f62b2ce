"""The paper's fourth experiment: does a simulated seller's future approach the prediction?"""

from collections.abc import Iterator
from random import Random
from statistics import fmean
from typing import TypedDict

from keptword.trust.prediction import predict

_ORDERS = 100
_FULFILLED = 85
_AHEAD = 100
_BALLS = 1000
_REPETITIONS = 1000


class Convergence(TypedDict):
    n: int
    k: int
    m: int
    expected_successes: float
    interval: tuple[int, int]
    distribution: tuple[float, ...]
    simulated: list[int]
    """The successes among the next m, in each repetition."""
    mean_after: dict[str, float]
    """By number of repetitions."""


def converge(seed: int) -> Convergence:
    prediction = predict(_ORDERS, _FULFILLED, _AHEAD)
    random = Random(seed)
    simulated = [_one_future(random) for _ in range(_REPETITIONS)]
    return {
        "n": _ORDERS,
        "k": _FULFILLED,
        "m": _AHEAD,
        "expected_successes": prediction.expected_successes,
        "interval": prediction.interval,
        "distribution": prediction.distribution,
        "simulated": simulated,
        "mean_after": {str(count): fmean(simulated[:count]) for count in (50, 100, 150, _REPETITIONS)},
    }


def _one_future(random: Random) -> int:
    """Fill urns at random until one begins with the seller's record, and draw on from it. No formula is used."""
    while True:
        draws = _urn(random)
        failures = 0
        for _ in range(_ORDERS):
            failures += not next(draws)
            if failures > _ORDERS - _FULFILLED:
                break
        if failures == _ORDERS - _FULFILLED:
            return sum(next(draws) for _ in range(_AHEAD))


def _urn(random: Random) -> Iterator[bool]:
    good = random.randint(0, _BALLS)
    for left in range(_BALLS, 0, -1):
        kept = random.random() * left < good
        good -= kept
        yield kept
