"""What a replay did, for programs, for people and for spreadsheets."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from keptword.cli.output import say, table
from keptword.cli.values import show_amount
from keptword_devnet.tools.history import History
from keptword_devnet.tools.history.export import write_csv
from keptword_devnet.tools.history.problems import counted
from keptword_devnet.tools.replay.plan import day
from keptword_devnet.tools.replay.run import Outcome
from keptword_devnet.tools.replay.survey import SellerResult

_SHOWN = 5


def summary(history: History, outcome: Outcome, seconds: float) -> dict[str, Any]:
    best, worst = _extremes(outcome.sellers)
    return {
        "chain_id": outcome.chain_id,
        "url": outcome.url,
        "orders": len(history.orders),
        "blank_failures": history.blank_failures,
        "skipped_rows": list(history.skipped_rows),
        "already_replayed": outcome.already_replayed,
        "transactions": outcome.transactions,
        "seconds": round(seconds, 1),
        "sellers": len(outcome.sellers),
        "n": sum(seller.n for seller in outcome.sellers),
        "k": sum(seller.k for seller in outcome.sellers),
        "held": outcome.held,
        "market_time": outcome.market_time,
        "shift_seconds": outcome.shift_seconds,
        "adjustments": [adjustment._asdict() for adjustment in outcome.adjustments],
        "notes": [*history.notes, *outcome.notes],
        "best": [seller._asdict() for seller in best],
        "worst": [seller._asdict() for seller in worst],
    }


def show(document: dict[str, Any]) -> None:
    if document["adjustments"]:
        table(
            ["Rows", "First", "Adjusted to fit the escrow"],
            [
                [f"{it['rows']:,}", f"row {it['first_row']}", it["description"]]
                for it in document["adjustments"]
            ],
        )
        say()
    played = counted(document["orders"] - document["already_replayed"], "new order")
    say(
        f"Replayed {played} in {counted(document['transactions'], 'transaction')} and {document['seconds']} s."
    )
    sellers, share = counted(document["sellers"], "seller"), document["k"] / max(document["n"], 1)
    say(f"{sellers} fulfilled {document['k']:,} of {counted(document['n'], 'order')} ({share:.1%}).")
    say(
        f"Still held in escrow: {show_amount(document['held'])}. Market time: {day(document['market_time'])}."
    )
    for title, rows in (("Best sellers", document["best"]), ("Worst sellers", document["worst"])):
        if rows:
            say()
            table([title, "Fulfilled", "Trust", "95% interval"], map(_cells, rows))
    say()
    say(f"Explore:  {document['url']}/")
    for seller in document["best"][:1]:
        say(
            f"Ask:      keptword trust {shlex.quote(seller['address' if seller['name'][0] == '-' else 'name'])}"
        )
    say("Stop:     keptword devnet down")


def export(path: Path, sellers: Sequence[SellerResult]) -> None:
    rows: list[Sequence[str | int | float]] = [
        (
            it.name,
            it.address,
            it.n,
            it.k,
            *(round(value, 6) for value in (it.trust, *it.interval, it.forecast)),
        )
        for it in sellers
    ]
    header = ("seller", "address", "n", "k", "trust", "interval_low", "interval_high", "forecast")
    # The byte-order mark makes Excel read the names as UTF-8.
    write_csv(path, [header, *rows], "utf-8-sig")


def _extremes(sellers: list[SellerResult]) -> tuple[list[SellerResult], list[SellerResult]]:
    """The surely good by the interval's lower end, and of the others the surely bad by its upper end."""
    count = min(_SHOWN, (len(sellers) + 1) // 2)
    return sellers[:count], sorted(sellers[count:], key=lambda it: (it.interval[1], it.name))[:_SHOWN]


def _cells(seller: dict[str, Any]) -> list[str]:
    low, high = seller["interval"]
    return [
        seller["name"],
        f"{seller['k']:,} of {seller['n']:,}",
        f"{seller['trust']:.3f}",
        f"{low:.3f} to {high:.3f}",
    ]
