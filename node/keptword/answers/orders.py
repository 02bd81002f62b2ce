"""The escrow's orders."""

from typing import Annotated, Literal, TypedDict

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


class NextStep(TypedDict):
    awaiting: str
    role: Role
    account: Hex
    action: str
    by: Time
    """The last second in which the action is in time."""
    otherwise: str
    """What happens if nobody acts."""


class OrderRow(TypedDict):
    id: Hex
    state: OrderState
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
    review_seconds: Count
    secret_hash: Hex | None
    reference: str | None
    offer: Document | None
    """An amendment or call-off that one party has sent and the other has not."""
    next: NextStep | None
    """Null once the order has ended."""


class TimelineEntry(TypedDict):
    event: str
    time: Time
    height: Count
    tx: Hex | None
    """Null for a timer's step."""
    data: Document


class Order(OrderRow):
    timeline: list[TimelineEntry]
    names: Names
    height: Height


@published(title="OrderPage")
class Orders(Page):
    orders: list[OrderRow]
    names: Names
