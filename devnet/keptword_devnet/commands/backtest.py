"""`keptword backtest`"""

from pathlib import Path

import click

from keptword.cli.output import json_option, note, result, say, table
from keptword_devnet.research.backtest.plot import draw_calibration
from keptword_devnet.research.backtest.report import Report, Scores, report
from keptword_devnet.research.charts import check_can_draw
from keptword_devnet.tools.history import ReadOptions, history_options, read_history


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="IMAGE",
    help="Draw the calibration plot in this .png, .svg or .pdf file. Needs matplotlib.",
)
@click.option(
    "--fit", is_flag=True, help="Also let the forecast learn from half the sellers, and score each half."
)
@history_options
@json_option
def backtest(file: Path, plot: Path | None, fit: bool, options: ReadOptions, as_json: bool) -> None:
    """Compare how well the scores predict an order history.

    Each order is predicted when it is placed, from outcomes known before then. No node is needed.

    Example: keptword backtest orders.csv --plot calibration.png
    """
    if plot is not None:
        check_can_draw(plot)
    history = read_history(file, options)
    for sentence in history.notes:
        note(sentence)
    document = report(history.orders, hold_out=fit)
    if plot is not None:
        draw_calibration(document, plot)
        note(f"Drew {plot}.")
    reading = {"blank_failures": history.blank_failures, "skipped_rows": list(history.skipped_rows)}
    result(as_json, {**document, **reading}, lambda: _show(document))


def _show(document: Report) -> None:
    _show_scores("All sellers", document)
    if "fit" in document:
        _show_scores("Fitted half", document["fit"]["fitted"])
        _show_scores("Held-out half", document["fit"]["held_out"])
        weights = document["fit"]["weights"]
        table(["Signal", "Refitted weight"], [[name, f"{weight:+.2f}"] for name, weight in weights.items()])
        say()
    say("Lower is better for log-loss and Brier. Higher is better for AUC, where 0.5 is a coin toss.")
    say("Gap is the mean error of calibration. guarded is no probability, so only its AUC means anything.")


def _show_scores(title: str, scores: Scores) -> None:
    say(
        f"{title}: {scores['sellers']:,}, with {scores['fulfilled']:,} of {scores['orders']:,} orders fulfilled"
    )
    rows = [
        [
            name,
            f"{m['log_loss']:.4f}",
            f"{m['brier']:.4f}",
            "n/a" if m["auc"] is None else f"{m['auc']:.4f}",
            f"{m['calibration_gap']:.4f}",
        ]
        for name, m in scores["models"].items()
    ]
    table(["Model", "Log-loss", "Brier", "AUC", "Gap"], rows)
    say()
