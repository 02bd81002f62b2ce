"""One figure for each experiment."""

from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import accumulate
from pathlib import Path

from keptword_devnet.research.charts import drawing
from keptword_devnet.research.experiments.cheats import Result
from keptword_devnet.research.experiments.convergence import Convergence
from keptword_devnet.research.experiments.market import RULES
from keptword_devnet.research.experiments.paper import Discounting, SegmentScore

_LIGHT_BLUE = "#9ecae1"


def draw_segments(scores: Sequence[SegmentScore], path: Path) -> None:
    with drawing(path, 8, 3.8) as figure:
        axes = figure.subplots()
        names = [f"{score['segment']}\n{score['k']} of {score['n']}" for score in scores]
        axes.bar(names, [score["trust"] for score in scores], color=_LIGHT_BLUE, label="trust, from the API")
        lows, highs = zip(*(score["interval"] for score in scores), strict=True)
        axes.vlines(range(len(scores)), lows, highs, color="grey", label="95% interval")
        axes.plot([float(Fraction(score["paper"])) for score in scores], "kD", label="the paper's value")
        axes.set_ylim(0, 1.02)
        axes.set_ylabel("Trust")
        figure.legend(loc="outside upper center", ncols=3)


def draw_discounting(sellers: Mapping[str, Discounting], path: Path) -> None:
    with drawing(path, 8, 3.8) as figure:
        panels = figure.subplots(1, len(sellers), sharey=True)
        for axes, (name, seller) in zip(panels, sellers.items(), strict=True):
            rows = seller["weightings"]
            numbers = range(1, len(rows) + 1)
            axes.bar(numbers, [row["pooled"] for row in rows], -0.4, align="edge", label="pooled")
            axes.bar(numbers, [row["averaged"] for row in rows], 0.4, align="edge", label="averaged")
            axes.axhline(seller["undiscounted"], color="black", linestyle="--", label="undiscounted")
            axes.set(title=f"{name.capitalize()} numbers of orders", xlabel="Weighting", ylim=(0, 1))
        panels[0].set_ylabel("Trust")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)


def draw_convergence(result: Convergence, path: Path) -> None:
    simulated = result["simulated"]
    with drawing(path, 8, 3.8) as figure:
        running, spread = figure.subplots(1, 2)
        means = [total / count for count, total in enumerate(accumulate(simulated), 1)]
        running.plot(range(1, len(means) + 1), means, label="simulated")
        running.axhline(result["expected_successes"], color="black", linestyle="--", label="predicted")
        running.set(xscale="log", xlabel="Repetitions", ylabel=f"Mean fulfilled of the next {result['m']}")
        counts = Counter(simulated)
        spread.bar(list(counts), [count / len(simulated) for count in counts.values()], color=_LIGHT_BLUE)
        spread.plot(result["distribution"], "k--")
        spread.set(xlabel=f"Fulfilled of the next {result['m']}", ylabel="Share of repetitions")
        spread.set_xlim(min(simulated) - 2, result["m"])
        figure.legend(loc="outside upper center", ncols=2)


def draw_market(scenarios: Mapping[str, Mapping[str, Result]], path: Path) -> None:
    with drawing(path, 8, 7) as figure:
        losses, shares = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
        for index, rule in enumerate(RULES):
            results = [scenario[rule] for scenario in scenarios.values()]
            places = [row + 0.2 * index - 0.3 for row in range(len(results))]
            losses.barh(places, [100 * each["taken"] / each["traded"] for each in results], 0.2, label=rule)
            shares.barh(places, [100 * each["newcomer_share"] for each in results], 0.2)
        losses.set_yticks(range(len(scenarios)), list(scenarios))
        losses.invert_yaxis()
        losses.set_xlabel("Taken by cheats after their costs, % of trade")
        shares.set_xlabel("Newcomers, % of trade")
        figure.legend(loc="outside upper center", ncols=len(RULES))
