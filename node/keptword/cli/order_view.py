"""Orders in words."""

from collections.abc import Mapping
from shlex import quote
from typing import Any

from keptword.cli.output import say, table
from keptword.cli.values import show_amount, show_duration, show_time
from keptword.client.answers import Order, Orders
from keptword.protocol.names import ROLES


def show_order(order: Order, now: int) -> None:
    terms: Mapping[str, Any] = order
    names = order.get("names", {})
    lines = {
        "Order": order["id"],
        "State": order["state"].replace("_", " "),
        "Price": f"{show_amount(order['price'])} (band {order['band']}), {show_amount(order['held'])} held",
        "Category": order["category"],
        "Reference": order["reference"],
        **{role.title(): names.get(terms[role], terms[role]) for role in ROLES},
        "Accept by": show_time(order["accept_by"]),
        "Ship by": order["ship_by"] and show_time(order["ship_by"]),
        "Deliver by": show_time(order["deliver_by"]),
        "Review": show_duration(order["review_seconds"]),
        "Secret hash": order["secret_hash"],
    }
    for label, value in lines.items():
        if value is not None:
            say(f"{label:<12}{value}")
    say()
    rows = [(show_time(each["time"]), each["height"], _happening(each, names)) for each in order["timeline"]]
    table(("Time", "Block", "What happened"), rows)
    say()
    show_next_step(order, now)


def show_next_step(order: Order, now: int | None) -> None:
    step, names = order["next"], order.get("names", {})
    if step is None:
        say("Nobody has anything left to do.")
        return
    left = "" if now is None else f" (in {show_duration(max(step['by'] - now, 0))})"
    who = names.get(step["account"], step["account"])
    say(f"Next: {who}, the {step['role']}, must {step['action']} by {show_time(step['by'])}{left}.")
    say(f"Otherwise {step['otherwise']}.")
    if offer := order.get("offer"):
        other = order["seller"] if offer["by"] == "buyer" else order["buyer"]
        command = f"{offer['change'].replace('_', '-')} {order['id']} --as {quote(names.get(other, other))}"
        if offer["change"] == "amend":
            ship_by, deliver_by = (
                show_time(each).replace(" UTC", "Z").replace(" ", "T") for each in offer["terms"]
            )
            command += f" --deliver-by {deliver_by}" + (f" --ship-by {ship_by}" if order["carrier"] else "")
        say(f"The {offer['by']} has made an offer. To agree:\n  keptword escrow {command}")


def _happening(entry: Mapping[str, Any], names: Mapping[str, str]) -> str:
    kind, data = entry["event"], entry["data"]
    match kind:
        case "feedback":
            verdict = "fulfilled" if data["kept"] else "failed"
            who = names.get(data["account"], data["account"])
            return f"{who} scored as {data['role']}: {verdict} ({data['reason']})"
        case "held":
            return f"{show_amount(data['amount'])} paid into escrow"
        case "paid":
            fee = f", and a fee of {show_amount(data['fee'])}" if data["fee"] else ""
            return f"{show_amount(data['amount'])} paid to {names.get(data['to'], data['to'])}{fee}"
        case "handover" | "arrival":
            return f"{kind} reported for {show_time(data['at'])}"
        case "ruling":
            return f"ruling: refund {show_amount(data['refund'])}, at fault: {data['fault']}"
        case "offer":
            return f"the {data['by']} offers to {data['change'].replace('_', ' ')}"
        case "deadlines":
            shipping = f"ship by {show_time(data['ship_by'])}, " if data["ship_by"] else ""
            return f"new deadlines: {shipping}deliver by {show_time(data['deliver_by'])}"
        case "missed":
            return "deadline missed"
    return str(kind).replace("_", " ")


def show_orders(page: Orders) -> None:
    names = page.get("names", {})
    rows = [
        (
            order["id"],
            order["state"],
            show_amount(order["price"]),
            names.get(order["buyer"], order["buyer"]),
            names.get(order["seller"], order["seller"]),
            f"{step['role']} by {show_time(step['by'])}" if (step := order["next"]) else "",
        )
        for order in page["orders"]
    ]
    if rows:
        table(("Order", "State", "Price", "Buyer", "Seller", "Next"), rows)
    else:
        say("No orders.")
