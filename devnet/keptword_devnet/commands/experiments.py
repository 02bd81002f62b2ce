"""`keptword experiments`"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from keptword.cli.output import json_option, note, result, say, table
from keptword.cli.values import AMOUNT
from keptword.errors import Refusal
from keptword_devnet.research.charts import check_can_draw
from keptword_devnet.research.experiments import figures
from keptword_devnet.research.experiments.cheats import (
    NAME_PRICE,
    RUNS,
    SCENARIOS,
    Result,
    compare_plans,
    compare_rules,
)
from keptword_devnet.research.experiments.convergence import Convergence, converge
from keptword_devnet.research.experiments.market import RULES
from keptword_devnet.research.experiments.paper import Discounting, SegmentScore, run_on_chain
from keptword_devnet.research.experiments.search import BEST_FOUND, describe, search
from keptword_devnet.research.experiments.sellers import Plan

_ADAPTIVE = "adaptive"
_SCENARIOS = (*SCENARIOS, _ADAPTIVE)


@click.command()
@click.option("--only", type=click.Choice(["paper", "market"]), help="Run just one of the two parts.")
@click.option(
    "--scenario",
    "scenarios",
    type=click.Choice(_SCENARIOS),
    metavar="NAME",
    multiple=True,
    help=f"Simulate only these markets: {', '.join(_SCENARIOS)}. Repeatable.",
)
@click.option(
    "--figures",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="figures",
    show_default=True,
    help="The folder for the figures. Drawing needs matplotlib.",
)
@click.option("--no-figures", is_flag=True, help="Draw nothing.")
@click.option(
    "--runs", type=click.IntRange(1, 100), default=RUNS, show_default=True, help="Runs of each market."
)
@click.option("--seed", type=int, default=0, show_default=True, help="The same seed gives the same results.")
@click.option(
    "--name-price", type=AMOUNT, help=f"What a cheat pays for each name. [default: {NAME_PRICE / 100:.2f}]"
)
@click.option(
    "--search",
    "searched",
    type=click.Choice(list(RULES)),
    multiple=True,
    help="Let the adaptive cheat search anew for its best plan against this rule. Takes minutes. Repeatable.",
)
@json_option
def experiments(
    only: str | None,
    scenarios: tuple[str, ...],
    folder: Path,
    no_figures: bool,
    runs: int,
    seed: int,
    name_price: int | None,
    searched: tuple[str, ...],
    as_json: bool,
) -> None:
    """Run the paper's four experiments, and a simulated market with cheats.

    The first three trade through escrows on a temporary node. Your own devnet is not touched.

    Example: keptword experiments --only paper --figures figures
    """
    if searched and (only == "paper" or (scenarios and _ADAPTIVE not in scenarios)):
        raise click.UsageError(f"--search applies only to the scenario {_ADAPTIVE}")
    draw = not no_figures and _prepare(folder)
    document: dict[str, Any] = {}
    if only != "market":
        note("Trading the paper's orders on a temporary node...")
        document |= {**run_on_chain(), "convergence": converge(seed)}
    if only != "paper":
        price, seeds = NAME_PRICE if name_price is None else name_price, range(seed, seed + runs)
        document["market"] = {}
        for name in scenarios or _SCENARIOS:
            note(f"Simulating the market: {name}...")
            if name == _ADAPTIVE:
                document["market"][name] = compare_plans(_best_plans(searched, price), seeds, price)
            else:
                document["market"][name] = compare_rules(SCENARIOS[name], seeds, name_price=price)
    drawn = []
    for name, outcome in document.items() if draw else ():
        path = folder / f"{name.replace('_', '-')}.png"
        _PARTS[name][2](outcome, path)
        drawn.append(str(path))
        note(f"Drew {path}.")
    result(as_json, {**document, "figures": drawn}, lambda: _show(document))


def _best_plans(searched: Sequence[str], name_price: int) -> dict[str, Plan]:
    plans = {}
    for rule in RULES:
        plans[rule] = search(rule, name_price) if rule in searched else BEST_FOUND[rule]
        note(f"The best cheat found against {rule}: {describe(plans[rule])}.")
    return plans


def _prepare(folder: Path) -> bool:
    try:
        check_can_draw()
    except Refusal as refusal:
        note(f"No figures will be drawn. {refusal}")
        return False
    folder.mkdir(parents=True, exist_ok=True)
    return True


def _show(document: Mapping[str, Any]) -> None:
    for name, outcome in document.items():
        title, show, _ = _PARTS[name]
        say(title)
        show(outcome)
        say()


def _show_segments(scores: Sequence[SegmentScore]) -> None:
    rows = [[s["segment"], f"{s['k']} of {s['n']}", f"{s['trust']:.6f}", s["paper"]] for s in scores]
    table(["Segment", "Fulfilled", "Trust", "Paper"], rows)


def _show_discounting(sellers: Mapping[str, Discounting]) -> None:
    rows = []
    for name, seller in sellers.items():
        rows.append([name, "undiscounted", *[f"{seller['undiscounted']:.6f}"] * 2])
        for row in seller["weightings"]:
            weights = ",".join(f"{weight:g}" for weight in row["weights"])
            rows.append([name, weights, f"{row['pooled']:.6f}", f"{row['averaged']:.6f}"])
    table(["Seller", "Weights", "Pooled", "Averaged"], rows)


def _show_convergence(outcome: Convergence) -> None:
    predicted = f"{outcome['expected_successes']:.2f}"
    rows = [[count, f"{mean:.2f}", predicted] for count, mean in outcome["mean_after"].items()]
    table(["Repetitions", f"Mean fulfilled of the next {outcome['m']}", "Predicted"], rows)


def _show_market(scenarios: Mapping[str, Mapping[str, Result]]) -> None:
    def cell(outcome: Result) -> str:
        return f"{outcome['taken'] / 100:>9,.0f} ({outcome['newcomer_share']:.0%})"

    table(["Cheats", *RULES], [[name, *map(cell, rules.values())] for name, rules in scenarios.items()])


_PARTS: dict[str, tuple[str, Any, Any]] = {
    "price_bands": ("Trust by price band", _show_segments, figures.draw_segments),
    "plumber": ("A plumber's trust by service", _show_segments, figures.draw_segments),
    "discounting": ("Six weightings under both schemes", _show_discounting, figures.draw_discounting),
    "convergence": ("The prediction against simulated urns", _show_convergence, figures.draw_convergence),
    "market": (
        "Taken by cheats after their costs (and honest newcomers' share of trade)",
        _show_market,
        figures.draw_market,
    ),
}
"""Each experiment's title, and how it is printed and drawn."""
