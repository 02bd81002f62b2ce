"""The options that pick a segment."""

from collections.abc import Mapping
from typing import Any

import click

from keptword.cli.options import Command
from keptword.cli.values import AMOUNT
from keptword.protocol.names import INCLUDES, ROLES

_OPTIONS = (
    click.option(
        "--role", type=click.Choice(ROLES), default="seller", show_default=True, help="Scored as what."
    ),
    click.option("--category", help="Only this category."),
    click.option("--price", type=AMOUNT, help="Only the price band of this amount, such as 12.50."),
    click.option("--band", type=click.IntRange(0), help="Only this price band, counted from 0."),
    click.option("--include", type=click.Choice(INCLUDES), help="Count imported history too."),
)


def segment_options(command: Command) -> Command:
    """Add `--role`, `--category`, `--price`, `--band` and `--include`."""
    for option in reversed(_OPTIONS):
        option(command)
    return command


def show_segment(answer: Mapping[str, Any]) -> str:
    category = "all categories" if answer["category"] is None else answer["category"]
    return f"{category}, " + ("any price" if answer["band"] is None else f"price band {answer['band']}")


def show_imported(score: Mapping[str, Any]) -> str:
    """Empty if nothing is imported. A node of the first release does not say."""
    imported = score.get("imported")
    return f"{imported['k']} of {imported['n']}" if imported and imported["n"] else ""


SCORE_HEADERS = ("Kept", "Trust", "95% interval", "Forecast", "Guarded")


def score_cells(score: Mapping[str, Any]) -> tuple[str, ...]:
    low, high = score["interval"]
    forecast = f"{score['forecast']:.3f}" if "forecast" in score else "-"
    kept = f"{score['k']} of {score['n']}"
    return kept, f"{score['trust']:.3f}", f"{low:.3f} to {high:.3f}", forecast, f"{score['guarded']:.3f}"
