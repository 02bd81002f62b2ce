"""Fit the forecast's weights to some sellers, so that they can be tried on the others."""

import math
from collections.abc import Sequence
from operator import mul

from keptword.trust.forecast import Signals, probability
from keptword_devnet.research.backtest.walk import Trial

_MAX_STEPS = 50
_RIDGE = 1.0
"""Keeps the weights finite when a signal never varies, or a short history can be fitted perfectly."""


def split(trials: Sequence[Trial]) -> tuple[list[Trial], list[Trial]]:
    """The trials to fit and those to hold out, which belong to every second seller by name."""
    held_out = set(sorted({trial.seller for trial in trials})[1::2])
    return (
        [trial for trial in trials if trial.seller not in held_out],
        [trial for trial in trials if trial.seller in held_out],
    )


def fit(trials: Sequence[Trial]) -> Signals:
    """Logistic regression by Newton's method."""
    columns = list(zip(*(trial.signals for trial in trials), strict=True))
    weights = Signals._make(0.0 for _ in columns)
    for _ in range(_MAX_STEPS):
        chances = [probability(trial.start, trial.signals, weights) for trial in trials]
        errors = [trial.kept - chance for trial, chance in zip(trials, chances, strict=True)]
        spreads = [chance * (1 - chance) for chance in chances]
        system = []
        for index, column in enumerate(columns):
            spread_column = list(map(mul, column, spreads))
            row = [_dot(spread_column, other) for other in columns]
            row[index] += _RIDGE
            system.append([*row, _dot(column, errors) - _RIDGE * weights[index]])
        step = _solve(system)
        length = math.hypot(*step)
        # Far from the optimum a full step can overshoot.
        weights = Signals._make(old + move / max(1, length) for old, move in zip(weights, step, strict=True))
        if length < 1e-3:
            break
    return weights


def _dot(left: Sequence[float], right: Sequence[float]) -> float:
    return float(sum(map(mul, left, right)))


def _solve(rows: list[list[float]]) -> list[float]:
    """Gauss-Jordan elimination on [A | b]. A is positive definite, so no pivot is zero."""
    for index in range(len(rows)):
        pivot = [value / rows[index][index] for value in rows[index]]
        rows = [[value - row[index] * unit for value, unit in zip(row, pivot, strict=True)] for row in rows]
        rows[index] = pivot
    return [row[-1] for row in rows]
