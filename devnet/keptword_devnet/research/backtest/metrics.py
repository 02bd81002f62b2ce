"""Measures of how good a set of probabilities was."""

import math
from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from statistics import fmean
from typing import TypedDict

Guess = tuple[float, bool]
"""A probability of success, and whether success came."""


class Bin(TypedDict):
    orders: int
    predicted: float
    observed: float


class Measures(TypedDict):
    log_loss: float
    brier: float
    auc: float | None
    """None unless there are both successes and failures to tell apart."""
    calibration: list[Bin]
    calibration_gap: float
    """The mean distance between what was predicted and what was observed in those tenths."""


def measure(guesses: Sequence[Guess]) -> Measures:
    ties = [
        (chance, [kept for _, kept in group])
        for chance, group in groupby(sorted(guesses, key=itemgetter(0)), key=itemgetter(0))
    ]
    tenths = _calibration(ties, len(guesses))
    return {
        "log_loss": -fmean(math.log(chance if kept else 1 - chance) for chance, kept in guesses),
        "brier": fmean((chance - kept) ** 2 for chance, kept in guesses),
        "auc": _auc(ties),
        "calibration": tenths,
        "calibration_gap": fmean(abs(tenth["predicted"] - tenth["observed"]) for tenth in tenths),
    }


def _auc(ties: Sequence[tuple[float, list[bool]]]) -> float | None:
    """The chance that a success was given a higher probability than a failure. A tie counts half."""
    successes = failures = 0
    wins = 0.0
    for _, outcomes in ties:
        kept = sum(outcomes)
        failed = len(outcomes) - kept
        wins += kept * (failures + failed / 2)
        successes += kept
        failures += failed
    return wins / (successes * failures) if successes and failures else None


def _calibration(ties: Sequence[tuple[float, list[bool]]], total: int) -> list[Bin]:
    """Tenths of the orders, least trusted first. Equal probabilities stay in one bin."""
    tenths: dict[int, list[Guess]] = {}
    seen = 0
    for chance, outcomes in ties:
        tenths.setdefault(10 * seen // total, []).extend((chance, kept) for kept in outcomes)
        seen += len(outcomes)
    return [
        {
            "orders": len(guesses),
            "predicted": fmean(chance for chance, _ in guesses),
            "observed": fmean(kept for _, kept in guesses),
        }
        for guesses in tenths.values()
    ]
