"""`keptword bench`."""

import os
import platform
from pathlib import Path

import click

from keptword.cli.output import json_option, note, result, table
from keptword.protocol.genesis import ENGINES

_USUAL = ("writes", "latency", "recovery", "reads", "catch-up", "startup", "idle", "replay")
_ON_REQUEST = ("scale", "sixteen", "distant")


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(_USUAL + _ON_REQUEST))
@click.option("--engine", type=click.Choice(ENGINES), default="embedded", show_default=True)
@click.option(
    "--orders", type=click.IntRange(1, 100_000), default=3000, show_default=True, help="In one run."
)
@click.option(
    "--repeats", type=click.IntRange(1, 50), default=5, show_default=True, help="Runs to take the median of."
)
@click.option(
    "--seconds", type=click.FloatRange(0.01, 60), default=2.0, show_default=True, help="For a run of reads."
)
@click.option(
    "--large-orders", type=click.IntRange(20, 10**7), default=10**6, show_default=True, help="For scale."
)
@click.option(
    "--history", type=click.Path(exists=True, dir_okay=False, path_type=Path), help="The file to replay."
)
@click.option("--anvil/--no-anvil", default=True, help="Whether to run anvil beside the nodes.")
@json_option
def bench(
    names: tuple[str, ...],
    engine: str,
    orders: int,
    repeats: int,
    seconds: float,
    large_orders: int,
    history: Path | None,
    anvil: bool,
    as_json: bool,
) -> None:
    """Measure temporary devnets on this machine. Without names, every measure runs but the last three.

    Those are the long `scale`, `sixteen` validators, and four `distant` ones, which need Linux and root.

    Only final transactions count, and each run ends by checking the reputation on every node.

    Example: keptword bench writes latency
    """
    from keptword_devnet.research.bench.measures import MEASURES
    from keptword_devnet.research.bench.rig import Figure, Settings
    from keptword_devnet.research.signals import unwinding_on_signals

    settings = Settings(engine, orders, repeats, seconds, large_orders, anvil, history, note)
    figures: list[Figure] = []
    with unwinding_on_signals():
        for name in names or _USUAL:
            note(f"Measuring {name}...")
            figures += MEASURES[name](settings)
    document = {
        "engine": engine,
        "machine": {
            "cores": os.cpu_count(),
            "system": platform.platform(),
            "python": platform.python_version(),
        },
        "figures": [{**figure._asdict(), "met": figure.met} for figure in figures],
    }
    rows = [
        (
            figure.name,
            f"{figure.value:,.{0 if figure.value >= 100 else 2}f} {figure.unit}",
            f">= {figure.at_least}"
            if figure.at_least
            else ""
            if figure.at_most is None
            else f"<= {figure.at_most}",
            {None: "", True: "met", False: "MISSED"}[figure.met],
        )
        for figure in figures
    ]
    result(as_json, document, lambda: table(("Measure", "Result", "Target", ""), rows))
