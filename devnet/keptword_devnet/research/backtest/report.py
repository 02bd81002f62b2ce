"""The result of a backtest, as the document that the command prints."""

from collections.abc import Sequence
from typing import NotRequired, TypedDict, cast

from keptword.errors import Refusal
from keptword.trust.forecast import Signals, probability
from keptword_devnet.research.backtest.fit import fit, split
from keptword_devnet.research.backtest.metrics import Measures, measure
from keptword_devnet.research.backtest.walk import MODELS, Trial


class Scores(TypedDict):
    orders: int
    fulfilled: int
    sellers: int
    models: dict[str, Measures]


class Fit(TypedDict):
    weights: dict[str, float]
    fitted: Scores
    held_out: Scores


class Report(Scores):
    fit: NotRequired[Fit]


def report(trials: Sequence[Trial], refit: bool = False) -> Report:
    if not trials:
        raise Refusal("no_orders", "The file holds no orders, so there is nothing to predict.")
    document = cast(Report, _scores(trials))
    if refit:
        document["fit"] = _fit(trials)
    return document


def _fit(trials: Sequence[Trial]) -> Fit:
    fitted, held_out = split(trials)
    if not held_out:
        raise Refusal("too_few_sellers", "--fit holds out every second seller, so it needs at least two.")
    weights = fit(fitted)
    return {
        "weights": weights._asdict(),
        "fitted": _scores(fitted, weights),
        "held_out": _scores(held_out, weights),
    }


def _scores(trials: Sequence[Trial], weights: Signals | None = None) -> Scores:
    models = {
        name: measure([(trial.answers[index], trial.kept) for trial in trials])
        for index, name in enumerate(MODELS)
    }
    if weights is not None:
        models["refitted_with_lead"] = measure(
            [(probability(trial.start, trial.signals, weights), trial.kept) for trial in trials]
        )
    return {
        "orders": len(trials),
        "fulfilled": sum(trial.kept for trial in trials),
        "sellers": len({trial.seller for trial in trials}),
        "models": models,
    }
