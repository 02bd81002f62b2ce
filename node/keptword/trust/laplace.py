"""Laplace's rule of succession: what k fulfilled orders out of n say about the next one."""

import math
from fractions import Fraction
from functools import lru_cache

from keptword.errors import Refusal
from keptword.trust.beta import central_95


def check_counts(n: int, k: int) -> None:
    if not 0 <= k <= n:
        raise Refusal("bad_counts", f"{k} fulfilled out of {n} orders is impossible: 0 <= k <= n must hold.")


def trust(n: int, k: int) -> float:
    """The probability that the next order is fulfilled, if every success rate was equally likely at first."""
    check_counts(n, k)
    return (k + 1) / (n + 2)


@lru_cache(maxsize=16_384)
def interval(n: int, k: int) -> tuple[float, float]:
    """The central 95% of Beta(k + 1, n - k + 1): where the success rate credibly lies."""
    check_counts(n, k)
    return central_95(k + 1, n - k + 1)


def orders_to_reach(n: int, k: int, target: float) -> int:
    """The fewest further orders, all fulfilled, after which trust is at least `target`."""
    check_counts(n, k)
    if not 0 <= target < 1:
        raise Refusal(
            "bad_target",
            f"The target must be at least 0 and below 1, such as 0.9, not {target}: trust never reaches 1.",
        )
    # The decimal as typed: the float nearest to 0.9 lies above 9/10, and would cost one more order.
    goal = Fraction(str(target))
    return max(0, math.ceil((goal * (n + 2) - (k + 1)) / (1 - goal)))
