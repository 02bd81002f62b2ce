"""`keptword replay`."""

import gc
import time
from pathlib import Path

import click

from keptword.cli.output import json_option, note, result
from keptword.errors import Refusal
from keptword_devnet.tools.history import ReadOptions, history_options, read_history
from keptword_devnet.tools.history.export import check_target


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@history_options
@click.option(
    "--shift",
    is_flag=True,
    help="If the devnet's clock is live or past the history, pin it and move the history forward to it.",
)
@click.option(
    "--export", type=click.Path(dir_okay=False, path_type=Path), help="Write every seller's result as CSV."
)
@click.option("--force", is_flag=True, help="Replace the --export file if it exists.")
@click.option(
    "--node", "nodes", multiple=True, metavar="URL", help="The devnet's node to send to.  [default: any]"
)
@json_option
def replay(
    file: Path,
    options: ReadOptions,
    shift: bool,
    export: Path | None,
    force: bool,
    nodes: tuple[str, ...],
    as_json: bool,
) -> None:
    """Play an order history (CSV, gzipped CSV or .xlsx) through a devnet as signed transactions.

    Starts a devnet if there is none, and leaves it running. Run it again to resume; no order counts twice.
    FILE needs the columns seller, price and ordered_at, and either ship_by and shipped_at or promised_at and
    delivered_at. `keptword sample` writes an example. The exports of Shopify, WooCommerce, Etsy, eBay and
    Amazon are recognised by their headers.

    Example: keptword replay orders.csv --column seller=Vendor --export sellers.csv
    """
    from keptword_devnet.launcher import Devnet
    from keptword_devnet.tools.replay import summary
    from keptword_devnet.tools.replay.progress import shown_progress
    from keptword_devnet.tools.replay.run import replay_orders

    started = time.monotonic()
    # The history and its plan live until the end, so the collector would only walk them again and again.
    gc.set_threshold(100_000)
    if export:
        if export.exists() and file.exists() and export.samefile(file):
            raise Refusal("bad_option", "--export names the history itself; choose another file")
        check_target(export, force)
    history = read_history(file, options)
    for line in history.notes:
        note(line)
    try:
        with shown_progress() as progress:
            outcome = replay_orders(history.orders, Devnet(), nodes, shift, progress)
    except KeyboardInterrupt:
        note("Run the same command again to go on from here.")
        raise
    for line in outcome.notes:
        note(line)
    if export:
        summary.export(export, outcome.sellers)
        note(f"Wrote the sellers' results to {export}.")
    document = summary.summary(history, outcome, time.monotonic() - started)
    result(as_json, document, lambda: summary.show(document))
