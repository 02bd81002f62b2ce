"""`keptword sample`."""

import shlex
from pathlib import Path

import click

from keptword.cli.output import json_option, result, say
from keptword_devnet.tools.history.export import check_target, write_csv
from keptword_devnet.tools.history.sample import sample_orders, sample_rows


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path), default="orders.csv")
@click.option("--orders", "count", type=click.IntRange(1, 1_000_000), default=600, show_default=True)
@click.option("--seed", type=click.IntRange(0, 2**32), default=1, show_default=True)
@click.option(
    "--carrier/--no-carrier", default=True, help="With or without the ship_by and shipped_at columns."
)
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
@json_option
def sample(file: Path, count: int, seed: int, carrier: bool, force: bool, as_json: bool) -> None:
    """Write a made-up order history to FILE (default: orders.csv), for replay and backtest.

    Example: keptword sample orders.csv --orders 1000
    """
    check_target(file, force)
    orders = sample_orders(count, seed, carrier)
    write_csv(file, sample_rows(orders, carrier), "utf-8")
    sellers = len({order.seller for order in orders})

    def for_people() -> None:
        say(f"Wrote {count:,} made-up orders of {sellers} sellers to {file}.")
        say(f"Next: keptword replay {shlex.quote(str(file))}")

    result(as_json, {"file": str(file), "orders": count, "sellers": sellers, "seed": seed}, for_people)
