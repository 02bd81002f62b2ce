"""The event log, by pages and as a stream. Both read committed blocks by cursor, so neither can skip or repeat."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from time import monotonic
from typing import cast

import orjson
from aiohttp import web

from keptword.answers.events import ChainEvent, EventPage
from keptword.api import parameters
from keptword.api.call import Call, to_json
from keptword.api.parameters import LIMIT
from keptword.api.problems import bad_parameter, quoted
from keptword.api.routes.transactions import TIMEOUT
from keptword.api.routing import Routes
from keptword.api.streams import KEEP_ALIVE, next_block, reach, send_stream
from keptword.ledger.ledger import Ledger
from keptword.ledger.receipts import cursor_after_block, events_after, parse_cursor

EVENTS_PER_STEP = 32
BLOCKS_PER_STEP = 2
MAX_STEPS = 500
LONGEST_POLL_S = 5
"""Below the read timeout that HTTP clients commonly have."""
MAX_PAGE_BYTES = 1024 * 1024

routes = Routes("Events")
AFTER = parameters.pattern(
    "after",
    "The cursor of the last event seen, or `now` for only those to come. Without it, the log starts at genesis.",
    "now|[0-9]{1,15}-[0-9]{1,9}-[0-9]{1,9}",
    "now, or a cursor from an earlier answer",
    str,
)


@dataclass(slots=True)
class _Reader:
    ledger: Ledger
    cursor: str | None
    contract: str | None
    kind: str | None
    finished_height: int = -1

    @property
    def is_caught_up(self) -> bool:
        return self.finished_height >= self.ledger.tip.height

    def step(self, most: int = EVENTS_PER_STEP) -> list[ChainEvent]:
        at = parse_cursor(self.cursor)[0] if self.cursor else 0
        last = min(self.ledger.tip.height, at + BLOCKS_PER_STEP)
        events, self.cursor, done = events_after(
            self.ledger.archive, last, self.cursor, most, self.contract, self.kind
        )
        if done:
            self.finished_height = last
        return events


@routes.get(
    "/v1/events",
    AFTER,
    LIMIT,
    parameters.text("contract", "Only this contract's events.", 64),
    parameters.text("type", "Only events of this type.", 64),
    parameters.boolean("wait", "If there is no event yet, wait for one: up to `timeout`, and 5 s at most."),
    TIMEOUT,
    stream=ChainEvent,
)
async def list_events(
    call: Call,
    after: str | None,
    limit: int,
    contract: str | None,
    type: str | None,
    wait: bool,
    timeout: float,
) -> EventPage | web.StreamResponse:
    """Every event since genesis, oldest first.

    Under `Accept: text/event-stream` the log goes on without end, each message's id being its cursor. A
    `Last-Event-ID` header then takes the place of `after`. A cursor beyond this node's newest block is
    treated like `min_height`: the node waits briefly for that block, and otherwise answers `node_behind`.
    """
    if call.wants_stream and (resumed := call.request.headers.get("Last-Event-ID")):
        after = AFTER.convert(resumed)
        if after is None:
            raise bad_parameter(
                "Last-Event-ID", f"must be the id of an earlier message, not {quoted(resumed)}"
            )
    cursor = cursor_after_block(call.ledger.tip.height) if after == "now" else after
    if cursor and (height := parse_cursor(cursor)[0]) > call.ledger.tip.height:
        # It comes from a node that is ahead of us, or else from another chain, and would skip all events up to it.
        await reach(call, height, "the cursor's height ")
    reader = _Reader(call.ledger, cursor, contract, type)
    if call.wants_stream:
        return await send_stream(call, _messages(call, reader, announce=after == "now"))
    deadline = monotonic() + min(timeout, LONGEST_POLL_S)
    events = await _page(call, reader, limit)
    while wait and not events and reader.is_caught_up and monotonic() < deadline:
        with call.service.waiting.place():
            await call.node.wait_height(reader.finished_height + 1, deadline - monotonic())
        events = await _page(call, reader, limit)
    more = None if reader.is_caught_up else reader.cursor
    reached = cast(str, reader.cursor)
    return {"events": events, "next": more, "cursor": reached, "height": call.ledger.tip.height}


async def _page(call: Call, reader: _Reader, limit: int) -> list[ChainEvent]:
    events: list[bytes] = []
    size = 0
    async for _ in call.service.pacer.pace(range(MAX_STEPS)):
        if reader.is_caught_up or len(events) == limit or size > MAX_PAGE_BYTES:
            break
        found = [*map(to_json, reader.step(min(EVENTS_PER_STEP, limit - len(events))))]
        size += sum(map(len, found))
        events += found
    # They were encoded to learn their size, and are not encoded again.
    return cast(list[ChainEvent], [*map(orjson.Fragment, events)])


async def _messages(call: Call, reader: _Reader, announce: bool) -> AsyncIterator[bytes]:
    if announce:
        # An id without data is no event, but a browser resumes from it. Otherwise "now" would move on a reconnect.
        yield f"id: {reader.cursor}\n\n".encode()
    heartbeat_s = call.service.settings.limits.heartbeat_s
    last_sent = monotonic()
    while True:
        if reader.is_caught_up:
            await next_block(call, reader.finished_height)
        await call.service.pacer.take_turn()
        text = b"".join(
            b"id: %b\ndata: %b\n\n" % (event["cursor"].encode(), to_json(event)) for event in reader.step()
        )
        if text or monotonic() - last_sent > heartbeat_s / 2:
            yield text or KEEP_ALIVE
            last_sent = monotonic()
