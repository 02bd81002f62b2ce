"""How many of an account's next m orders it will fulfil, if it stays as it has been."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from itertools import accumulate

from keptword.errors import Refusal
from keptword.trust.laplace import trust

MAX_ORDERS = 10_000

_ROUNDING = 1e-12
"""Lets a sum that is exactly 2.5% or 97.5% on paper count as such."""


@dataclass(frozen=True, slots=True)
class Prediction:
    expected_successes: float
    expected_n: int
    expected_k: float
    trust: float
    """Of the expected score, which is today's trust again."""
    interval: tuple[int, int]
    """The 2.5% and 97.5% quantiles of the number of successes, both included."""
    distribution: tuple[float, ...]
    """The probability of exactly 0, 1, ..., m successes."""


def predict(n: int, k: int, m: int) -> Prediction:
    present = trust(n, k)
    if not 0 <= m <= MAX_ORDERS:
        raise Refusal("bad_m", f"m, the number of orders ahead, must be from 0 to {MAX_ORDERS}, not {m}.")
    distribution = _distribution(n, k, m)
    at_most = list(accumulate(distribution))
    return Prediction(
        expected_successes=m * present,
        expected_n=n + m,
        expected_k=k + m * present,
        trust=present,
        interval=(bisect_left(at_most, 0.025 - _ROUNDING), bisect_left(at_most, 0.975 - _ROUNDING)),
        distribution=distribution,
    )


def _distribution(n: int, k: int, m: int) -> tuple[float, ...]:
    """C(k+r, k) C(n-k+m-r, n-k) / C(n+m+1, n+1) for each r.

    Each term follows from its neighbour. Walking outwards from the mean keeps any from overflowing.
    """
    failed = n - k
    middle = m * (k + 1) // (n + 2)
    terms = [1.0] * (m + 1)
    for r in range(middle, m):
        terms[r + 1] = terms[r] * ((k + r + 1) * (m - r) / ((r + 1) * (failed + m - r)))
    for r in reversed(range(middle)):
        terms[r] = terms[r + 1] * ((r + 1) * (failed + m - r) / ((k + r + 1) * (m - r)))
    total = math.fsum(terms)
    return tuple(term / total for term in terms)
