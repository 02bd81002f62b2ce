"""Contracts and their storage."""

from typing import Any, Literal, NotRequired, TypedDict

from keptword.answers.events import Event
from keptword.answers.fields import Count, Document, Height, Hex, Names, Page, Time
from keptword.answers.transactions import ErrorCode


class ContractRow(TypedDict):
    name: str
    owner: Hex | None
    """Null for a built-in contract."""
    status: Literal["built_in", "deployed", "approved", "revoked"]
    size: Count
    """Of its source, in characters."""


class ContractPage(Page):
    contracts: list[ContractRow]
    names: Names


class MethodParameter(TypedDict):
    name: str
    type: str
    required: bool


class Method(TypedDict):
    name: str
    doc: str
    settles: bool
    """Whether a suspended member may call it."""
    params: list[MethodParameter]


class Contract(ContractRow):
    source: str
    methods: list[Method]
    names: Names
    height: Height


class TableValue(TypedDict):
    value: Any
    height: Height


class TableEntry(TypedDict):
    key: str
    value: Any


class TablePage(Page):
    entries: list[TableEntry]


class PotRow(TypedDict):
    key: str
    payer: Hex
    funded: Count
    left: Count
    order_terms: Document | None
    """The terms on which its payer lets it become an escrow order."""


class PotPage(Page):
    pots: list[PotRow]
    names: Names


class ReadResult(TypedDict):
    returned: Any
    gas: Count
    height: Height


class _Ran(TypedDict):
    status: Literal["ok", "failed"]
    error: ErrorCode
    detail: str | None
    """Why it failed, for people."""
    gas: Count
    market_time: Time
    events: list[Event]


class DryRunReceipt(_Ran):
    returned: Any
    height: Height


class ResultReceipt(_Ran):
    id: Hex | None
    """Null for a timer, and for what the chain itself does at the start of a block."""
    height: Count
    index: Count
    returned: NotRequired[Any]


class QuotaUse(TypedDict):
    used: Count
    allowed: Count | None
    """Null if there is no bound: for an admin, and under rules 1."""


class Quotas(TypedDict):
    plain_bytes: QuotaUse
    contract_bytes: QuotaUse
    timer_gas: QuotaUse
    renewed_at: Time
    """In market time."""
    height: Height
