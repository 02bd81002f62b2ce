"""Events, as a receipt and the event log show them."""

from typing import TypedDict

from keptword.answers.fields import Count, Document, Hex, Page, Time, published


class Event(TypedDict):
    contract: str
    type: str
    data: Document


@published(title="LoggedEvent")
class ChainEvent(Event):
    cursor: str
    """The same on every node."""
    height: Count
    tx: Hex | None
    """Null for a timer's events and those of the genesis."""
    market_time: Time


class EventPage(Page):
    events: list[ChainEvent]
    cursor: str
    """Where to go on from, even when caught up."""
