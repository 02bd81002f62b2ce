"""`keptword demo`."""

import os
import shlex
import shutil
import sys
from pathlib import Path
from typing import Any

import click

from keptword.cli.output import json_option, note, result, say, table
from keptword.cli.values import show_amount, show_duration
from keptword.errors import KeptwordError
from keptword.protocol.genesis import ENGINES
from keptword_devnet.launcher import Devnet
from keptword_devnet.tools.demo import cast

_BUYER = cast.BUYERS[0]
NEXT_STEPS = (
    (f"trust {cast.BUDGET} --price 640.00 --verify", "a score, checked against the validators' signatures"),
    (f"rankings --category {cast.CHEAP.category} --price 24.00", "whom to buy this from"),
    (
        f"escrow open --as {_BUYER} --seller {cast.LATE} --arbiter {cast.ARBITER} --price 12.50 --deliver-by 3d",
        "an order of your own",
    ),
    ("devnet warp 4d", "let its deadline pass"),
)


@click.command()
@click.option("--engine", type=click.Choice(ENGINES, case_sensitive=False), help="[default: embedded]")
@click.option("--port", type=click.IntRange(0, 65535), help="As for `devnet up`.")
@json_option
def demo(engine: str | None, port: int | None, as_json: bool) -> None:
    """Start a devnet if none runs, trade on it, and show the sellers' trust by segment.

    Each run adds its orders to those of earlier runs, and moves market time.

    Example: keptword demo
    """
    from keptword_devnet.tools.demo.market import play, scores

    net = Devnet()
    status = net.status() if net.running() and not (engine or port) and net.has_quorum() else None
    if status is None:
        note(f"Starting the devnet in {net.home}")
        status = net.up(port=port, engine=engine)
    played = play(net, note)
    views = {node.name: scores(node.url, played.height, net.token) for node in status.nodes if node.pid}
    sellers = next(iter(views.values()))
    if any(view != sellers for view in views.values()):
        raise KeptwordError("nodes_differ", "the nodes gave different scores; is something else trading too?")
    program = _program()
    document = {
        **status.to_document(),
        **played._asdict(),
        "scores": views,
        "next": [f"{program} {command}" for command, _ in NEXT_STEPS],
    }

    def for_people() -> None:
        say(
            f"\n{played.orders} orders went through escrow in {played.transactions} signed transactions, over "
            f"{show_duration(played.seconds)} of market time. Nobody wrote a rating."
        )
        say("\nTrust, and orders fulfilled, as each node reports them:\n")
        table(["SELLER", "SEGMENT", *map(str.upper, views)], _rows(views, net.genesis.band_edges))
        say(
            f"\nOverall, {cast.LATE} and {cast.BUDGET} look alike. By segment, {cast.LATE} is late with anything,"
        )
        say(f"while {cast.BUDGET} can be relied on for cheap goods and backs out of dear ones.")
        say(f"\nTry next:\n  # the explorer\n  {net.urls[0]}/")
        for command, purpose in NEXT_STEPS:
            say(f"  # {purpose}\n  {program} {command}")
        say(f"\nThe nodes are still running. To stop them:\n  {program} devnet down")

    result(as_json, document, for_people)


def _rows(views: dict[str, dict[str, Any]], edges: tuple[int, ...]) -> list[list[str]]:
    rows = []
    for seller in cast.SELLERS:
        by_node = [[view[seller], *view[seller]["segments"]] for view in views.values()]
        for line, cells in enumerate(zip(*by_node, strict=True)):
            label = f"{cells[0]['category']}, {_band(cells[0]['band'], edges)}" if line else "overall"
            shown = [f"{cell['trust']:.2f} {cell['k']:>3}/{cell['n']}" for cell in cells]
            rows.append(["" if line else seller, label, *shown])
    return rows


def _band(band: int, edges: tuple[int, ...]) -> str:
    if band == len(edges):
        return f"from {show_amount(edges[-1] if edges else 0)}"
    return (
        f"{show_amount(edges[band - 1])} to {show_amount(edges[band] - 1)}"
        if band
        else f"under {show_amount(edges[0])}"
    )


def _program() -> str:
    """How to type this command again, for one who runs it from an environment that is not on PATH."""
    ours, on_path = Path(sys.argv[0]), shutil.which("keptword")
    if ours.name != "keptword" or not ours.exists() or (on_path and ours.samefile(on_path)):
        return "keptword"
    inside = ours.absolute().is_relative_to(Path.cwd()) and ours.absolute().parent != Path.cwd()
    return shlex.quote(os.path.relpath(ours) if inside else str(ours.absolute()))
