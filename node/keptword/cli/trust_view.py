"""A reputation in words."""

from collections.abc import Mapping
from typing import Any

from keptword.cli.filters import SCORE_HEADERS, score_cells, show_imported, show_segment
from keptword.cli.output import say, table
from keptword.cli.paging import note_more
from keptword.cli.proof import show_proof_facts
from keptword.cli.values import show_amount, show_time

_BAR_WIDTH = 40


def show_trust(answer: Mapping[str, Any], target: float | None) -> None:
    say(f"{answer['name']} as {answer['role']} in {show_segment(answer)}")
    for label, text in _lines(answer, target):
        say(f"  {label:<16}{text}")
    if "prediction" in answer:
        _show_prediction(answer["prediction"])
    if answer.get("segments"):
        say()
        rows = [(each["category"], each["band"], *score_cells(each)) for each in answer["segments"]]
        table(("Category", "Band", *SCORE_HEADERS), rows)
    if answer.get("epochs"):
        say()
        table(("Epoch", "From", "Kept", "Trust so far"), map(_epoch_row, answer["epochs"]))
    if answer.get("history"):
        say()
        headers = ("Time", "Outcome", "Reason", "Category", "Amount", "With", "Order")
        table(headers, (_mark_row(mark, answer["names"]) for mark in answer["history"]))
        note_more(answer, as_json=False)
    show_proof_facts(answer)


def _lines(answer: Mapping[str, Any], target: float | None) -> list[tuple[str, str]]:
    kept, trust, interval, forecast, guarded = score_cells(answer)
    lines = [("Kept", f"{kept} orders"), ("Trust", f"{trust}  95% interval {interval}")]
    if imported := show_imported(answer):
        counted = "counted above" if "include" in answer else "which `--include imported` adds"
        lines.append(("Imported", f"{imported} orders on the admins' word, {counted}"))
    if "discounted" in answer:
        how = answer["discount"]
        span = f"{how['scheme']}, over epochs {how['first_epoch']} to {how['last_epoch']}"
        lines.append(("Discounted", f"{answer['discounted']:.3f}  {span}"))
    if "forecast" in answer:
        lines.append(("Forecast", f"{forecast}  the chance that the next order is kept"))
    # A node of the first release names no method, and knows only the first.
    if answer.get("guarded_method", 1) == 1:
        lines.append(("Guarded", f"{guarded}  by the first method, which is all that rules 1 can prove"))
    else:
        lines.append(("Guarded", f"{guarded}  cautious, and costly to fake"))
    if "orders_to_target" in answer:
        lines.append((f"To reach {target:g}", f"{answer['orders_to_target']} more good orders in a row"))
    lines.append(("Counterparties", str(answer["counterparties"])))
    if answer["role"] == "seller":
        lines += [
            ("Fees paid", show_amount(answer["fees_paid"])),
            ("Open orders", f"{answer['open_orders']}, worth {show_amount(answer['open_value'])}"),
            ("Overdue orders", f"{answer['overdue_orders']}, worth {show_amount(answer['overdue_value'])}"),
        ]
    if answer.get("unsettled_orders"):
        unsettled = f"{answer['unsettled_orders']}, worth {show_amount(answer['unsettled_value'])}"
        lines.append(("Unsettled", unsettled))
    if answer.get("excused"):
        lines.append(("Excused", f"{answer['excused']}, which are left out of the counts"))
    if answer["call_offs"]:
        lines.append(("Called off", str(answer["call_offs"])))
    if earlier := answer.get("looks_like"):
        names = ", ".join(map(ascii, earlier))
        lines.insert(0, ("Warning", f"{answer['name']!a} looks like an earlier member's name: {names}"))
    return lines


def _show_prediction(prediction: Mapping[str, Any]) -> None:
    low, high = prediction["interval"]
    expected = f"{prediction['expected_successes']:.1f} kept; 95% from {low} to {high}"
    say(f"  {'Next ' + str(prediction['m']):<16}{expected}")
    if chances := prediction.get("distribution"):
        likeliest = max(chances)
        bars = [round(_BAR_WIDTH * chance / likeliest) for chance in chances]
        say()
        rows = [(kept, f"{chances[kept]:.4f}", "#" * bar) for kept, bar in enumerate(bars) if bar]
        table(("Kept", "Chance", ""), rows)


def _epoch_row(epoch: Mapping[str, Any]) -> tuple[object, ...]:
    return epoch["epoch"], show_time(epoch["start"]), f"{epoch['k']} of {epoch['n']}", f"{epoch['trust']:.3f}"


def _outcome(mark: Mapping[str, Any]) -> str:
    if "corrected_to" in mark:
        return f"corrected to {mark['corrected_to']}"
    return "kept" if mark["kept"] else "failed" + ", since corrected" * mark.get("corrected", False)


def _mark_row(mark: Mapping[str, Any], names: Mapping[str, str]) -> tuple[object, ...]:
    return (
        show_time(mark["time"]),
        _outcome(mark),
        mark["reason"],
        mark["category"],
        show_amount(mark["amount"]),
        names.get(mark["counterparty"], mark["counterparty"]),
        mark["order"],
    )
