"""Orders in words."""

import re
from collections.abc import Mapping, Sequence
from shlex import quote
from typing import Any

from keptword.cli.output import say, table
from keptword.cli.values import show_amount, show_duration, show_time
from keptword.cli.zones import show_deadline
from keptword.client.answers import Order, Orders
from keptword.projections.order_words import SLOT, narrate
from keptword.protocol.names import ROLES


def show_order(order: Order, now: int) -> None:
    terms: Mapping[str, Any] = order
    names = order.get("names", {})
    review_starts = ", from the deadline at the earliest" if order.get("review_after_deadline") else ""
    lines = {
        "Order": order["id"],
        "State": order["state"].replace("_", " "),
        "Price": f"{show_amount(order['price'])} (band {order['band']}), {show_amount(order['held'])} held",
        "Category": order["category"],
        "Reference": order["reference"],
        **{role.title(): names.get(terms[role], terms[role]) for role in ROLES},
        "Accept by": show_deadline(order["accept_by"]),
        "Ship by": order["ship_by"] and show_deadline(order["ship_by"]),
        "Deliver by": show_deadline(order["deliver_by"]),
        "Carrier by": terms.get("arrive_by") and show_deadline(terms["arrive_by"]),
        "Review": show_duration(order["review_seconds"]) + review_starts,
        "Secret hash": order["secret_hash"],
    }
    for label, value in lines.items():
        if value is not None:
            say(f"{label:<12}{value}")
    say()
    rows = [(show_time(each["time"]), each["height"], _filled(each["words"], names)) for each in _told(order)]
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
    say(f"Next: {who}, the {step['role']}, must {step['action']} by {show_deadline(step['by'])}{left}.")
    say(f"Otherwise {step['otherwise']}.")
    if beside := step.get("meanwhile"):
        who, by = names.get(beside["account"], beside["account"]), show_deadline(beside["by"])
        say(f"The dispute stops no clock: {who}, the {beside['role']}, is due to {beside['action']} by {by}.")
    if offer := order.get("offer"):
        other = order["seller"] if offer["by"] == "buyer" else order["buyer"]
        command = f"{offer['change'].replace('_', '-')} {order['id']} --as {quote(names.get(other, other))}"
        if offer["change"] == "amend":
            ship_by, deliver_by = (
                show_time(each).replace(" UTC", "Z").replace(" ", "T") for each in offer["terms"]
            )
            command += f" --deliver-by {deliver_by}" + (f" --ship-by {ship_by}" if order["carrier"] else "")
        elif offer["change"] == "name_arbiter":
            command += f" --arbiter {quote(names.get(offer['terms'][0], offer['terms'][0]))}"
        say(f"The {offer['by']} has made an offer. To agree:\n  keptword escrow {command}")


def _told(order: Order) -> Sequence[Mapping[str, Any]]:
    """A node of the first release sends no words, and its chain is on rules 1."""
    if all("words" in entry for entry in order["timeline"]):
        return order["timeline"]
    from keptword.projections.order_table import table_of

    return narrate(order["timeline"], table_of(None))


def _filled(words: str, names: Mapping[str, str]) -> str:
    def fill(slot: re.Match[str]) -> str:
        kind, value = slot.groups()
        if kind in ("money", "time") and value.isdigit():
            return show_amount(int(value)) if kind == "money" else show_time(int(value))
        return names.get(value, value)

    return SLOT.sub(fill, words)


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
