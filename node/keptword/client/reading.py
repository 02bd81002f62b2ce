"""Questions that every topic needs: blocks, accounts, receipts and events.

An account is given by its name, its address or its `Key`.
"""

from collections.abc import AsyncGenerator
from typing import Any, cast
from urllib.parse import quote

from keptword.answers.accounts import Account
from keptword.answers.chain import Block, Status
from keptword.answers.events import ChainEvent
from keptword.answers.transactions import Receipt
from keptword.client.blocking import Blocking, blocking, blocking_stream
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


class BlockingReading(Blocking):
    status = blocking(Reading.status)
    block = blocking(Reading.block)
    account = blocking(Reading.account)
    receipt = blocking(Reading.receipt)
    page = blocking(Reading.page)
    events = blocking_stream(Reading.events)
