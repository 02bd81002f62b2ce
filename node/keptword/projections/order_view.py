"""An order as its events leave it: its terms, and who must act next.

It must say what the escrow would do now, which is not always what the escrow last said. An outage may have moved the
deadlines since, and the arbiter may have been suspended.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from keptword.projections.order_table import OrderTable
from keptword.protocol.names import ROLES

_DEADLINES = ("accept_by", "ship_by", "deliver_by", "arrive_by")
_TERMS = {
    **dict.fromkeys((*ROLES, *_DEADLINES, "secret_hash", "reference")),
    "category": "",
    "price": 0,
    "review_seconds": 0,
    "review_after_deadline": False,
}
"""With what is shown if the `opened` event leaves one out."""


class Present(NamedTuple):
    """What the events cannot tell."""

    held: int
    postponed: Callable[[int], int]
    serves: Callable[[str], bool]
    """Whether this arbiter is active."""


def describe(
    key: str, events: Sequence[Mapping[str, Any]], table: OrderTable, present: Present
) -> dict[str, Any]:
    order: dict[str, Any] = {"id": key, "state": "opened", **_TERMS, "offer": None}
    latest: Mapping[str, Any] = {}
    buyer_objects = seller_failed = False
    for event in events:
        kind, data = event["event"], event["data"]
        if kind in ("opened", "deadlines", "arbiter_named"):
            order.update({name: data[name] for name in _TERMS if name in data})
        if kind == "deadlines":
            order["arrive_by"] = data.get("arrive_by")
        elif kind in ("feedback", "mark corrected") and data.get("role") == "seller":
            seller_failed = data.get("kept") is False or data.get("to") == "failed"
        elif kind == "offer":
            order["offer"] = data
        elif kind == "delivered" or (kind == "disputed" and data.get("by", "buyer") == "buyer"):
            buyer_objects = kind == "disputed"
        if isinstance(data.get("state"), str):
            latest = data
            order.update(state=data["state"], offer=order["offer"] if data.get("offer_stands") else None)
    order["tone"], order["meaning"] = table.meaning(order["state"])
    if seller_failed and order["tone"] == "good":
        order["tone"] = "bad"
    order.update(opened_at=events[0]["time"], held=present.held, next=None)
    if present.held:
        order.update({name: present.postponed(order[name]) for name in _DEADLINES if order[name] is not None})
        order["next"] = _next_step(order, latest, buyer_objects, table, present)
    return order


def _next_step(
    order: Mapping[str, Any],
    latest: Mapping[str, Any],
    buyer_objects: bool,
    table: OrderTable,
    present: Present,
) -> dict[str, Any] | None:
    awaiting = latest.get("awaiting", "")
    if awaiting == "ruling" and "naming" in table.steps and not present.serves(order["arbiter"]):
        awaiting = "naming"
    if awaiting not in table.steps or "due" not in latest:
        return None
    beside, case = latest.get("beside", "review"), "other"
    if buyer_objects and beside == "review":
        case = "proved" if order["carrier"] or order["secret_hash"] else "unproved"

    def shown(name: str, due: int) -> dict[str, Any]:
        step = table.steps[name]
        return {
            "awaiting": name,
            "role": step["role"],
            "account": order[step["role"]],
            "action": step["action"],
            "by": present.postponed(due),
            "otherwise": step["otherwise"].replace("{unruled}", table.unruled[case]),
        }

    awaited = shown(awaiting, latest["due"])
    # A dispute stops no clock, so whoever had a deadline must still be told of it.
    if case == "other" and beside in table.steps and "beside_due" in latest:
        awaited["meanwhile"] = shown(beside, latest["beside_due"])
    return awaited
