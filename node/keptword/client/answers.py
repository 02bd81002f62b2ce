"""The nodes' JSON answers, typed. A newer node may add fields."""

from typing import Any, Literal, NotRequired, TypedDict

Role = Literal["buyer", "seller", "carrier", "arbiter"]
Fault = Literal["seller", "buyer", "carrier", "none"]
Scheme = Literal["pooled", "averaged"]


class Filters(TypedDict, total=False):
    """Which orders a score counts. `price` stands for its band; the epochs are inclusive."""

    role: Role
    category: str | None
    band: int | None
    price: int | None
    from_epoch: int | None
    to_epoch: int | None


class Question(Filters, total=False):
    """Filters, and what else to work out. A `discount` takes `weights` or a `half_life` in epochs."""

    discount: Scheme | None
    weights: list[float] | None
    half_life: float | None
    target: float | None
    lead: int | None
    """Seconds from now to the seller's deadline, which sharpens the forecast."""


class Status(TypedDict):
    chain_id: str
    genesis_hash: str
    engine: str
    height: int
    block_hash: str
    app_hash: str
    trust_root: str
    market_time: int
    """What a block made now would see. Reckon deadlines from it."""
    epoch: int
    band_edges: list[int]
    fee_bps: int


class Block(TypedDict):
    height: int
    hash: str
    parent_hash: str
    app_hash: str
    txs: list[str]


class Account(TypedDict):
    address: str
    name: str
    roles: list[str]
    balance: int
    key: str
    suspended: bool


class Event(TypedDict):
    contract: str
    type: str
    data: dict[str, Any]


class ChainEvent(Event):
    cursor: str
    height: int
    tx: str | None
    market_time: int


class Receipt(TypedDict):
    id: str
    status: Literal["pending", "ok", "failed", "rejected"]
    height: int | None
    error: str | None
    detail: NotRequired[str | None]
    market_time: NotRequired[int]
    events: list[Event]


class NextStep(TypedDict):
    awaiting: str
    role: Role
    account: str
    action: str
    by: int
    otherwise: str


class Order(TypedDict):
    id: str
    buyer: str
    seller: str
    carrier: str | None
    arbiter: str
    category: str
    price: int
    band: int
    accept_by: int
    ship_by: int | None
    deliver_by: int
    review_seconds: int
    secret_hash: str | None
    reference: str | None
    state: str
    held: int
    next: NextStep | None
    offer: dict[str, Any] | None
    """An amendment or call-off that one party has sent and the other has not."""
    timeline: NotRequired[list[dict[str, Any]]]
    names: NotRequired[dict[str, str]]


class Score(TypedDict):
    n: int
    k: int
    trust: float
    interval: list[float]
    forecast: NotRequired[float]
    """Absent only from an answer that was worked out from a saved proof."""
    guarded: float


class Exposure(TypedDict):
    address: str
    name: str
    counterparties: int
    fees_paid: int
    call_offs: int
    open_orders: int
    open_value: int
    overdue_orders: int
    overdue_value: int


class ProofFacts(TypedDict):
    chain_id: str
    height: int
    time: int
    """When the proved block was made."""
    age_seconds: int
    proved: list[str]
    """The answer's fields that follow from the validators' signatures."""
    unproved: list[str]


class Verifiable(TypedDict):
    verified: NotRequired[bool]
    proof: NotRequired[ProofFacts]


class ProvedReceipt(Receipt, Verifiable):
    key: str
    """The public key that signed."""
    contract: str
    method: str
    args: dict[str, Any]


class Reputation(Score, Exposure, Verifiable):
    role: Role
    category: str | None
    band: int | None
    epoch: int
    height: int
    discounted: NotRequired[float]
    discount: NotRequired[dict[str, Any]]
    orders_to_target: NotRequired[int]


class Segment(Score):
    category: str
    band: int
    partners: int


class Segments(Verifiable):
    address: str
    name: str
    n: int
    k: int
    segments: list[Segment]
    height: int


class Prediction(Verifiable):
    m: int
    n: int
    k: int
    expected_successes: float
    expected_n: int
    expected_k: float
    trust: float
    interval: list[int]
    distribution: NotRequired[list[float]]


class Mark(TypedDict):
    order: str
    kept: bool
    reason: str
    category: str
    band: int
    amount: int
    counterparty: str
    time: int
    epoch: int
    height: int


class Ranking(Score, Exposure):
    rank: int
    suspended: bool


class Page(TypedDict):
    next: str | None
    """Pass it as `after` for more."""
    names: NotRequired[dict[str, str]]


class History(Page):
    history: list[Mark]


class Rankings(Page):
    rankings: list[Ranking]
    total: int


class Orders(Page):
    orders: list[Order]
