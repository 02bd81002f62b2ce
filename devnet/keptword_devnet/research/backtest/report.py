"""The result of a backtest, as the document that the command prints."""

from collections.abc import Sequence
from typing import NotRequired, TypedDict, cast

from keptword.errors import Refusal
from keptword_devnet.research.backtest.metrics import Measures, measure
from keptword_devnet.research.backtest.walk import MODELS, Trial, walk
from keptword_devnet.tools.history import OrderRow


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
    weights: dict[str, float]
    """What `forecast` had learned by the end."""
    fit: NotRequired[Fit]


def report(orders: Sequence[OrderRow], hold_out: bool = False) -> Report:
    if not orders:
        raise Refusal("no_orders", "The file holds no orders, so there is nothing to predict.")
    trials, market = walk(orders)
    document = cast(Report, {**_scores(trials), "weights": market.weights()})
    if hold_out:
        document["fit"] = _fit(orders, trials)
    return document


def _fit(orders: Sequence[OrderRow], trials: Sequence[Trial]) -> Fit:
    """Let every second seller by name teach the market, to show whether what it learns holds for the others."""
    sellers = sorted({order.seller for order in orders})
    if len(sellers) < 2:
        raise Refusal("too_few_sellers", "--fit holds out every second seller, so it needs at least two.")
    teachers, with_lead = set(sellers[::2]), MODELS.index("forecast_with_lead")
    retrials, market = walk(orders, teachers=teachers)
    both = [
        trial._replace(answers=(*trial.answers, retrial.answers[with_lead]))
        for trial, retrial in zip(trials, retrials, strict=True)
    ]
    models = (*MODELS, "refitted_with_lead")
    return {
        "weights": market.weights(),
        "fitted": _scores([trial for trial in both if trial.seller in teachers], models),
        "held_out": _scores([trial for trial in both if trial.seller not in teachers], models),
    }


def _scores(trials: Sequence[Trial], models: Sequence[str] = MODELS) -> Scores:
    return {
        "orders": len(trials),
        "fulfilled": sum(trial.kept for trial in trials),
        "sellers": len({trial.seller for trial in trials}),
        "models": {
            name: measure([(trial.answers[index], trial.kept) for trial in trials])
            for index, name in enumerate(models)
        },
    }
