"""Waiting for blocks, and server-sent events."""

import asyncio
from collections.abc import AsyncIterator

from aiohttp import web

from keptword.api.call import Call
from keptword.errors import Refusal

TOO_FAR_BEHIND = 100
"""With this many blocks to go, a client is better off at another node than waiting for a height."""
REVOCATION_CHECK_S = 0.5
KEEP_ALIVE = b": keep-alive\n\n"


async def send_stream(call: Call, messages: AsyncIterator[bytes]) -> web.StreamResponse:
    """Each write waits for the reader, so a slow one falls behind in the chain and nothing queues up for it."""
    with call.service.streams.place():
        # The extra header stops nginx from holding messages back.
        headers = {**call.headers("text/event-stream"), "X-Accel-Buffering": "no"}
        response = call.stream = web.StreamResponse(headers=headers)
        response.force_close()
        await response.prepare(call.request)
        await response.write(KEEP_ALIVE)
        watch = asyncio.create_task(_hang_up_once_revoked(call)) if call.grant else None
        try:
            async for message in messages:
                if call.is_revoked:
                    break
                await response.write(message)
        finally:
            if watch:
                watch.cancel()
    return response


async def _hang_up_once_revoked(call: Call) -> None:
    """For a stream that is quiet, or whose reader has stalled."""
    while not call.is_revoked:  # noqa: ASYNC110
        await asyncio.sleep(REVOCATION_CHECK_S)
    if call.request.transport is not None:
        call.request.transport.abort()


async def next_block(call: Call, height: int) -> bool:
    """Wait for a block beyond `height`. False if it is time for a keep-alive instead."""
    return await call.node.wait_height(height + 1, call.service.settings.limits.heartbeat_s)


async def reach(call: Call, height: int, what: str = "") -> None:
    """Wait briefly for a block that the client has seen elsewhere, and refuse the request if it does not come."""
    if height - call.ledger.tip.height < TOO_FAR_BEHIND:
        with call.service.waiting.place():
            if await call.node.wait_height(height, call.service.settings.limits.min_height_timeout_s):
                return
    remedy = "try again in a moment, or use another node"
    raise Refusal(
        "node_behind", f"this node is at height {call.ledger.tip.height}, below {what}{height}; {remedy}"
    )
