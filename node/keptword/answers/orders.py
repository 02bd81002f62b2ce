"""The escrow's orders."""

from typing import Annotated, Literal, NotRequired, TypedDict

from keptword.answers.fields import (
    Amount,
    Count,
    Document,
    Height,
    Hex,
    Keywords,
    Names,
    Page,
    Role,
    Time,
    published,
)

Fault = Literal["seller", "buyer", "carrier", "none"]
OrderState = Annotated[str, Keywords(description="Where the order stands, or how it ended.")]
Tone = Annotated[str, Keywords(description="How to show it: `busy`, `good`, `warn`, `bad` or empty.")]


class Step(TypedDict):
    """One row of the escrow's table of steps."""

    state: str
    role: Role
    """Who must act."""
    action: str
    deadline: str
    otherwise: str
    then: str
    """The step or the ending to which the default leads."""
    may: dict[str, str]
    """By a role and a call, the steps or endings to which it can lead. It is empty under rules 1."""


class EscrowTable(TypedDict):
    steps: dict[str, Step]
    states: dict[str, str]
    """What each state means."""
    height: Height


class AwaitedStep(TypedDict):
    awaiting: str
    role: Role
    account: Hex
    action: str
    by: Time
    """The last second in which the action is in time."""
    otherwise: str
    """What happens if nobody acts."""


class NextStep(AwaitedStep):
    meanwhile: NotRequired[AwaitedStep]
    """The step that goes on beside a dispute. Its `by` may have passed: a default that ends the order then waits."""


class OrderRow(TypedDict):
    id: Hex
    state: OrderState
    meaning: str
    """The state, in a sentence."""
    tone: Tone
    buyer: Hex
    seller: Hex
    carrier: Hex | None
    arbiter: Hex
    category: str
    price: Amount
    band: Count
    held: Amount
    """The cents that the escrow still holds."""
    opened_at: Time
    accept_by: Time
    ship_by: Time | None
    deliver_by: Time
    arrive_by: Time | None
    """The carrier's own deadline, where a late handover or an amendment has set it apart from `deliver_by`."""
    review_seconds: Count
    review_after_deadline: bool
    secret_hash: Hex | None
    reference: str | None
    offer: Document | None
    """An amendment, a call-off or a new arbiter that one party has sent and the other has not."""
    next: NextStep | None
    """Null once the order has ended."""


class TimelineEntry(TypedDict):
    event: str
    time: Time
    height: Count
    tx: Hex | None
    """Null for a timer's step."""
    data: Document
    words: str
    """What happened. `{money CENTS}`, `{time SECONDS}`, `{mark STATUS}` and `{ROLE ADDRESS}` are for you to format."""
    tone: Tone
    follows: bool
    """Whether this is a detail or a consequence of an act in the same transaction or timer."""


class Order(OrderRow):
    timeline: list[TimelineEntry]
    names: Names
    height: Height


@published(title="OrderPage")
class Orders(Page):
    orders: list[OrderRow]
    names: Names
