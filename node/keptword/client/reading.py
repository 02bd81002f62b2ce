"""Questions to the chain. An account is given by its name, its address or its `Key`."""

from collections.abc import AsyncGenerator
from typing import Any, Literal, Unpack, cast
from urllib.parse import quote

from keptword.client.answers import (
    Account,
    Block,
    ChainEvent,
    Filters,
    History,
    Order,
    Orders,
    Prediction,
    Rankings,
    Receipt,
    Role,
    Segments,
    Status,
)
from keptword.client.errors import NotFound, Unavailable
from keptword.client.sending import Sending
from keptword.protocol.keys import Key
from keptword.protocol.names import is_address

Who = str | Key

_PAGE_SIZE = 200
_EVENTS_PAGE_SIZE = 1000
_IDLE_PAUSE_S = 0.05
_RECONNECT_PAUSE_S = 0.5


def spelled(who: Who) -> str:
    """Hex is lower case on the chain, and no name looks like an address."""
    if isinstance(who, Key):
        return who.address
    return who.lower() if is_address(who.lower()) else who


def segment(text: Who) -> str:
    """`text` as one segment of a URL's path, whatever it holds."""
    text = spelled(text)
    if text in ("", ".", ".."):
        raise NotFound("bad_name", f"{text!r} is no name, address or id")
    return quote(text, safe="", errors="replace")


class Reading(Sending):
    async def status(self) -> Status:
        """The chain's identity, newest block and market time."""
        return cast(Status, await self.get("/v1/status"))

    async def block(self, height: int) -> Block:
        """The block at a height."""
        return cast(Block, await self.get(f"/v1/blocks/{height:d}"))

    async def account(self, who: Who) -> Account:
        """A member's address, name, roles and balance."""
        return cast(Account, await self.get(f"/v1/accounts/{segment(who)}"))

    async def receipt(self, tx_id: str) -> Receipt:
        """What became of a transaction."""
        return cast(Receipt, await self.get(f"/v1/txs/{segment(tx_id)}"))

    async def order(self, order: str) -> Order:
        """An order's terms, state and timeline, and who must act next."""
        return cast(Order, await self.get(f"/v1/orders/{segment(order)}"))

    async def orders(
        self,
        party: Who | None = None,
        *,
        role: Role | None = None,
        state: str | None = None,
        limit: int = 50,
        after: str | None = None,
    ) -> Orders:
        """Orders, newest first."""
        party = None if party is None else spelled(party)
        page = await self.page("/v1/orders", "orders", limit, after, party=party, role=role, state=state)
        return cast(Orders, page)

    async def segments(self, who: Who, **filters: Unpack[Filters]) -> Segments:
        """An account's score in each category and price band."""
        return cast(Segments, await self.get(f"/v1/reputation/{segment(who)}/segments", **filters))

    async def prediction(
        self, who: Who, m: int = 100, *, distribution: bool = False, **filters: Unpack[Filters]
    ) -> Prediction:
        """How many of its next `m` orders an account will fulfil."""
        path = f"/v1/reputation/{segment(who)}/prediction"
        return cast(Prediction, await self.get(path, m=m, distribution=distribution, **filters))

    async def history(
        self,
        who: Who,
        *,
        kept: bool | None = None,
        limit: int = 50,
        after: str | None = None,
        **filters: Unpack[Filters],
    ) -> History:
        """The marks behind a score, newest first."""
        path = f"/v1/reputation/{segment(who)}/history"
        return cast(History, await self.page(path, "history", limit, after, kept=kept, **filters))

    async def rankings(
        self,
        *,
        role: Role = "seller",
        category: str | None = None,
        band: int | None = None,
        price: int | None = None,
        order: Literal["guarded", "forecast", "trust"] = "guarded",
        min_orders: int | None = None,
        limit: int = 50,
        after: str | None = None,
    ) -> Rankings:
        """The accounts of a segment, best first."""
        query = {"role": role, "category": category, "band": band, "price": price, "min_orders": min_orders}
        return cast(Rankings, await self.page("/v1/rankings", "rankings", limit, after, order=order, **query))

    async def page(
        self, path: str, field: str, limit: int, after: str | None = None, /, **query: object
    ) -> Any:
        """Follow a paged route until its list `field` has `limit` entries, or ends."""
        entries: list[Any] = []
        names: dict[str, str] = {}
        while True:
            page = await self.get(path, limit=min(limit - len(entries), _PAGE_SIZE), after=after, **query)
            entries += page[field]
            names |= page.get("names", {})
            if page["next"] in (None, after) or len(entries) >= limit:
                return page | {field: entries} | ({"names": names} if "names" in page else {})
            after = page["next"]

    async def events(
        self,
        after: str | None = None,
        *,
        contract: str | None = None,
        type: str | None = None,
        follow: bool = True,
    ) -> AsyncGenerator[ChainEvent, None]:
        """Each event once and in order: from the first, from `"now"`, or after an event's `cursor`.

        Once a node has answered, a stream that follows the chain outlasts any outage.
        """
        started = False
        while True:
            query = {"contract": contract, "type": type, "wait": (follow and started) or None}
            try:
                page = await self.get("/v1/events", after=after, limit=_EVENTS_PAGE_SIZE, **query)
            except Unavailable as error:
                if not (follow and started) or error.code == "wrong_chain":
                    raise
                await self._nodes.transport.sleep(_RECONNECT_PAUSE_S)
                continue
            for event in page["events"]:
                yield event
            if page["next"] is None and not follow:
                return
            if page["next"] is None and started and not page["events"]:
                # An idle chain and a node that is cut off from it look alike, so listen to each in turn.
                self._nodes.pass_over(self._nodes.current)
                await self._nodes.transport.sleep(_IDLE_PAUSE_S)
            after, started = page["cursor"], True
