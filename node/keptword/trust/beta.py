"""The central 95% of a beta distribution with whole parameters, at a cost that does not grow with them.

The logit of a beta variable is nearly normal and has known cumulants, so a Cornish-Fisher expansion gives its
quantiles. That is exact to seven decimals once both parameters are large. Otherwise the distribution function
is a short binomial sum, and a few Newton steps finish the job.
"""

import math

_TAIL = 0.025
_NORMAL_QUANTILE = 1.959963984540054
_LARGE = 250
_MAX_STEPS = 20


def central_95(a: int, b: int) -> tuple[float, float]:
    if a > b:
        low, high = central_95(b, a)
        return 1 - high, 1 - low
    if a == 1:
        return -math.expm1(math.log1p(-_TAIL) / b), -math.expm1(math.log(_TAIL) / b)
    low, high = _expansion(a, b, -_NORMAL_QUANTILE), _expansion(a, b, _NORMAL_QUANTILE)
    if a < _LARGE:
        log_ways = math.log(math.comb(a + b - 1, a - 1))
        low, high = _refine(a, b, log_ways, low, 1 - _TAIL), _refine(a, b, log_ways, high, _TAIL)
    return _logistic(low), _logistic(high)


def _logistic(logit: float) -> float:
    return 1 / (1 + math.exp(-logit))


def _expansion(a: int, b: int, z: float) -> float:
    """The logit of the quantile that matches the normal quantile `z`."""
    # The cumulants are polygamma functions of a and b, here by their series around a - 1/2 and b - 1/2.
    u, v = 1 / (a - 0.5), 1 / (b - 0.5)
    mean = math.log(v / u) + (u**2 - v**2) / 24
    variance = u + v - (u**3 + v**3) / 12
    third = (v**2 - u**2 + (u**4 - v**4) / 4) / variance**1.5
    fourth = 2 * (u**3 + v**3) / variance**2
    fifth = 6 * (v**4 - u**4) / variance**2.5
    square = z * z
    corrected: float = (
        z
        + third * (square - 1) / 6
        + fourth * z * (square - 3) / 24
        - third**2 * z * (2 * square - 5) / 36
        + fifth * (square**2 - 6 * square + 3) / 120
        - third * fourth * (square**2 - 5 * square + 2) / 24
        + third**3 * (12 * square**2 - 53 * square + 17) / 324
    )
    return mean + math.sqrt(variance) * corrected


def _refine(a: int, b: int, log_ways: float, logit: float, upper_tail: float) -> float:
    """Newton's method on P(Beta(a, b) > x), which is P(fewer than a successes in a + b - 1 trials)."""
    for _ in range(_MAX_STEPS):
        x = _logistic(logit)
        term = last_term = math.exp(log_ways + (a - 1) * math.log(x) + b * math.log1p(-x))
        total, odds_against = term, (1 - x) / x
        for successes in range(a - 1, 0, -1):
            term *= odds_against * successes / (a + b - successes)
            total += term
            if term < 1e-14:
                break
        step = (total - upper_tail) / (last_term * b * x)
        logit += step
        if abs(step) < 1e-6:  # The error left is about the square of this step.
            break
    return logit
