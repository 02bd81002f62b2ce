"""Server-sent events."""

from collections.abc import AsyncIterator

from aiohttp import web

from keptword.api.call import Call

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
        async for message in messages:
            await response.write(message)
    return response


async def next_block(call: Call, height: int) -> bool:
    """Wait for a block beyond `height`. False if it is time for a keep-alive instead."""
    return await call.node.wait_height(height + 1, call.service.settings.limits.heartbeat_s)
