"""Transactions, and what became of them."""

from typing import Annotated, Any, Literal, NotRequired, TypedDict

from keptword.answers.events import Event
from keptword.answers.fields import Count, Document, Hex, Keywords, Names, Page, Time, published
from keptword.answers.proofs import Verifiable

ErrorCode = Annotated[
    str | None, Keywords(description="The stable code of a call that failed, and so changed nothing.")
]


@published(title="Receipt")
class FinalReceipt(TypedDict):
    id: Hex
    status: Literal["ok", "failed"]
    height: Count
    index: Count
    """The place of its result in the block, counting timers."""
    error: ErrorCode
    detail: str | None
    """Why it failed, for people."""
    gas: Count
    market_time: Time
    events: list[Event]
    returned: NotRequired[Any]
    """What the call returned, unless that was None. It is the value of the last event, `value returned`."""
    events_omitted: NotRequired[bool]
    """In a batch's answer, on request or for size. Fetch it by its id."""


class Pending(TypedDict):
    id: Hex
    status: Literal["pending"]


@published(title="Rejected")
class Rejection(TypedDict):
    id: Hex | None
    """Null if the bytes are no transaction."""
    status: Literal["rejected"]
    error: str
    detail: str


class BatchResults(TypedDict):
    results: list[FinalReceipt | Pending | Rejection]


class _Outcome(TypedDict):
    """Until a transaction is final, `height` is null and the optional fields are absent."""

    id: Hex
    height: Count | None
    error: ErrorCode
    events: list[Event]
    index: NotRequired[Count]
    detail: NotRequired[str | None]
    gas: NotRequired[Count]
    market_time: NotRequired[Time]
    returned: NotRequired[Any]


class Receipt(_Outcome):
    """The one form that the SDK gives to a `FinalReceipt`, a `Pending` and a `Rejection`."""

    status: Literal["pending", "ok", "failed", "rejected"]
    events_omitted: NotRequired[bool]


class _Signed(TypedDict):
    key: Hex
    """The key that signed. It is the sender's address unless that key was replaced."""
    contract: str
    method: str
    args: Document
    expires_at: Time


class ProvedReceipt(Receipt, _Signed, Verifiable):
    """What the SDK works out from the proof of a receipt."""


class Transaction(_Outcome, _Signed):
    status: Literal["pending", "ok", "failed"]
    sender: Hex
    names: Names


class TransactionRow(TypedDict):
    id: Hex
    status: Literal["ok", "failed"]
    height: Count
    index: Count
    error: ErrorCode
    sender: Hex
    contract: str
    method: str


class TransactionPage(Page):
    txs: list[TransactionRow]
    names: Names
