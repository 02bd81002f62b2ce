"""The data of the host's own events. Results encode each field in the order in which it stands here.

A deployed contract may emit any kind that is one plain word and was not the host's in the first release. So every
later kind has a space in it: no contract can forge it, and none that is deployed already stops working.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NotRequired, TypedDict

from keptword.protocol.summary import Event

HOST = "host"
"""The contract that an event of the chain itself names. No member can deploy a contract of this name."""
RESERVED_KINDS = frozenset({"held", "paid", "feedback", "obligation", "approval"})
TIMER_FAILED = "timer failed"
VALUE_RETURNED = "value returned"
RULES_CHANGED = "rules changed"
CHAIN_RESUMED = "chain resumed"
MARK_CORRECTED = "mark corrected"

event_of: Callable[[tuple[str, str, Any]], Event] = partial(tuple.__new__, Event)
"""Takes a third of the time of `Event(...)`, which runs Python code. An order makes a dozen events."""

MarkStatus = Literal["kept", "failed", "excused"]

Held = TypedDict("Held", {"pot": str, "from": str, "amount": int})


class Paid(TypedDict):
    pot: str
    to: str
    amount: int
    """What the payee got, which is without the fee."""
    fee: int


class Feedback(TypedDict):
    pot: str
    account: str
    role: str
    counterparty: str
    category: str
    band: int
    amount: int
    kept: bool
    reason: str
    foreseen: bool
    """Whether an obligation had already told the forecast of this outcome."""


Obligation = TypedDict(
    "Obligation",
    {
        "pot": str,
        "seller": str,
        "amount": int,
        "from": str | None,
        "to": str,
        "signal": bool | None,
        "buyer": NotRequired[str],
    },
)

Correction = TypedDict(
    "Correction",
    {
        "pot": str,
        "account": str,
        "role": str,
        "counterparty": str,
        "category": str,
        "band": int,
        "amount": int,
        "marked_at": int,
        "from": MarkStatus,
        "to": MarkStatus,
        "reason": str,
    },
)


class ImportBatch(TypedDict):
    """The part of the market contract's `history_imported` that counts."""

    sellers: list[str]
    """Their addresses."""
    categories: list[str]
    orders: list[list[int]]
    """Each is `[seller, category, price, ordered_at, decided_at, kept]`. The first two are places in the lists."""
