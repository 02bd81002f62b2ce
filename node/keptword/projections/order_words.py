"""An order's timeline in plain words, once for the command line, the explorer and any other reader.

A sentence leaves members, amounts, times and marks as slots, such as `{money 1250}`, so that each reader can format and
link them. No text of a member's own enters a sentence. An event without a sentence here, such as a later escrow's
ending, is told by what the contract's table says of that state.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from keptword.protocol.names import ROLES

if TYPE_CHECKING:  # The command line needs no VM to fill in a sentence.
    from keptword.projections.order_table import OrderTable

SLOT = re.compile(r"\{([a-z]+) ([0-9a-z]+)\}")

_CONSEQUENCES = (
    "held",
    "paid",
    "feedback",
    "mark corrected",
    "deadlines",
    "handover",
    "arrival",
    "attempt",
    "evidence",
)
_WARNINGS = ("overdue", "grace_cut", "attempted", "recused", "dispute_lapsed")
_REASONS = {
    "confirmed": "the buyer confirmed",
    "review passed": "no dispute in the review",
    "missed ship_by": "missed the deadline to ship",
    "missed deliver_by": "missed the deadline to deliver",
}
_SENTENCES = {
    "opened": "{buyer} ordered from {seller}.",
    "held": "{amount} was paid into escrow.",
    "accepted": "{seller} accepted, and so gave its word.",
    "shipped": "{carrier} attested that the seller handed the goods over.",
    "handover": "The handover was on {at}.",
    "arrival": "The delivery was on {at}.",
    "attempted": "{carrier} tried to deliver, and the buyer did not take the goods.",
    "attempt": "The attempt was on {at}.",
    "rescanned": "{carrier} sent a scan out of order.",
    "overdue": "The deadline to ship passed. The carrier may still attest a handover that was in time.",
    "grace_cut": "{buyer} cancelled, which leaves the seller until {due}.",
    "refunded": "{seller} gave {amount} back, and the order goes on with the rest.",
    "dispute_lapsed": "No ruling came in time, so the order goes on as if nobody had disputed it.",
    "recused": "{arbiter} stepped down as the arbiter.",
    "amended": "Buyer and seller agreed on new deadlines.",
    "extended": "The chain was down, so the open deadlines moved.",
}


def narrate(events: Iterable[Mapping[str, Any]], table: "OrderTable") -> list[dict[str, Any]]:
    """The same events, each with its `words`, its `tone`, and whether it only `follows` from another."""
    events = [*events]
    opened: Mapping[str, Any] = next((event["data"] for event in events if event["event"] == "opened"), {})
    parties = {role: _slot(role, opened[role]) for role in ROLES if opened.get(role)}
    told = []
    for event in events:
        kind, data = event["event"], event["data"]
        if kind == "arbiter_named":
            parties["arbiter"] = _slot("arbiter", data.get("arbiter"))
        try:
            words = _sentence(kind, data, parties, event["tx"] is not None)
        except (LookupError, TypeError, ValueError):
            words = None  # A genesis may bring an escrow whose events have other fields.
        tone, meaning = table.states.get(kind, ("", kind.replace("_", " ").capitalize() + "."))
        if kind == "feedback" and not data["kept"]:
            tone = "bad"
        elif kind in _WARNINGS:
            tone = "warn"
        told.append({**event, "words": words or meaning, "tone": tone, "follows": kind in _CONSEQUENCES})
    return told


def members_in(timeline: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """The addresses that the sentences name."""
    for entry in timeline:
        yield from (value for kind, value in SLOT.findall(entry["words"]) if kind in (*ROLES, "member"))


def _slot(kind: str, value: object) -> str:
    return f"{{{kind} {value}}}"


def _sentence(kind: str, data: Mapping[str, Any], parties: Mapping[str, str], is_signed: bool) -> str | None:
    if kind in _SENTENCES:
        kinds = {"amount": "money", "at": "time", "due": "time"}
        slots = {name: _slot(kinds[name], data[name]) for name in kinds if name in data}
        return _SENTENCES[kind].format(**parties, **slots)
    carried = "carrier" in parties
    match kind:
        case "delivered":
            return f"{parties['carrier' if carried else 'seller']} reported delivery."
        case "missed" if data.get("beside", data["awaiting"]) == "late_arrival":
            return f"{parties['carrier']} missed the deadline to deliver."
        case "missed":
            return f"{parties['seller']} missed the deadline to {'ship' if carried else 'deliver'}."
        case "completed":
            return (
                f"{parties['buyer']} confirmed the order."
                if is_signed
                else "The review ended without a dispute."
            )
        case "disputed":
            by = data.get("by", "buyer")
            return f"{parties[by]} " + ("disputed the delivery." if by == "buyer" else "asked for a ruling.")
        case "ruling":
            fault = "nobody" if data["fault"] == "none" else f"the {data['fault']}"
            return (
                f"{parties['arbiter']} found {fault} at fault, and refunded {_slot('money', data['refund'])}."
            )
        case "offer":
            return f"{parties[data['by']]} offered {_offer(data['change'], data['terms'], carried)}."
        case "arbiter_named":
            who = "The admins" if data["by"] == "admins" else "Buyer and seller"
            return f"{who} made {parties['arbiter']} the arbiter."
        case "excused":
            return f"{'The admins' if data['by'] == 'admins' else parties['arbiter']} excused the {data['role']}."
        case "deadlines":
            own = f" The carrier has until {_slot('time', data['arrive_by'])}." if "arrive_by" in data else ""
            return f"The order is now {_deadlines(data['ship_by'], data['deliver_by'], carried)}.{own}"
        case "evidence":
            return f"{_slot('member', data['from'])} named a document with the SHA-256 {data['evidence']}."
        case "paid":
            return _payment(data, parties)
        case "feedback" | "mark corrected":
            return _mark(data)
    return None


def _offer(change: str, terms: list[Any], carried: bool) -> str:
    if change == "amend":
        return f"new deadlines: {_deadlines(terms[0], terms[1], carried)}"
    if change == "name_arbiter":
        return f"to make {_slot('arbiter', terms[0])} the arbiter"
    return {"call_off": "to call the order off"}[change]


def _deadlines(ship_by: int | None, deliver_by: int, carried: bool) -> str:
    shipping = f"to ship by {_slot('time', ship_by)} and " if carried else ""
    return f"{shipping}to deliver by {_slot('time', deliver_by)}"


def _payment(paid: Mapping[str, Any], parties: Mapping[str, str]) -> str:
    amount, fee = _slot("money", paid["amount"]), _slot("money", paid["fee"])
    if _slot("buyer", paid["to"]) == parties["buyer"]:
        return f"{amount} went back to {parties['buyer']}."
    if not paid["amount"]:
        return f"The market took a fee of {fee}."
    return f"{amount} was paid to {_slot('seller', paid['to'])}, after a fee of {fee}."


def _mark(mark: Mapping[str, Any]) -> str:
    whose = f"for {_slot(mark['role'], mark['account'])} as {mark['role']}"
    reason = _REASONS.get(mark["reason"], mark["reason"])
    if "kept" in mark:
        return f"Mark {whose}: {_slot('mark', 'kept' if mark['kept'] else 'failed')} ({reason})."
    return f"The mark {whose} was {_slot('mark', mark['from'])}, and is now {_slot('mark', mark['to'])} ({reason})."
