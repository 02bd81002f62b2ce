"""Opens a link to another node's peer port."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from ssl import SSLContext
from typing import Any, NamedTuple

from aiohttp import ClientSession, ClientTimeout, DummyCookieJar, TCPConnector, TraceConfig, WSMsgType

from keptword.engines.embedded.handshake import (
    GREETING_PATH,
    HELLO_HEADER,
    LINK_PATH,
    Dialling,
    Greeting,
    Hello,
    announce_rules,
    announced_rules,
)
from keptword.engines.embedded.link import MAX_FRAME_BYTES, Link
from keptword.errors import Refusal
from keptword.protocol.keys import Key

DIAL_S = 3


class Host(NamedTuple):
    """What a peer port says of itself before the handshake."""

    greeting: Greeting
    newest_rules: int


def open_session(ssl: SSLContext | None) -> ClientSession:
    redirects = TraceConfig()
    redirects.on_request_redirect.append(_refuse_redirect)
    return ClientSession(
        connector=TCPConnector(ssl=ssl or True, limit=0, force_close=True),
        timeout=ClientTimeout(),
        cookie_jar=DummyCookieJar(),
        auto_decompress=False,
        trace_configs=[redirects],
    )


async def _refuse_redirect(*_: Any) -> None:
    raise Refusal("bad_handshake", "it answers with a redirect, which a peer port never does")


async def fetch_greeting(session: ClientSession, url: str) -> Host:
    async with asyncio.timeout(DIAL_S), session.get(url.rstrip("/") + GREETING_PATH) as response:
        if response.status != 200 or not 0 < (response.content_length or 0) <= 1024:
            raise Refusal("bad_handshake", f"it is not a Keptword peer port (HTTP {response.status})")
        return Host(Greeting.decode(await response.read()), announced_rules(response.headers))


@asynccontextmanager
async def dial(session: ClientSession, url: str, key: Key, host: Host) -> AsyncIterator[Link]:
    dialling = Dialling(key, host.greeting)
    headers = {HELLO_HEADER: b"".join(dialling.hello).hex(), **announce_rules()}
    async with asyncio.timeout(DIAL_S):
        socket = await session.ws_connect(
            url.rstrip("/") + LINK_PATH, headers=headers, max_msg_size=MAX_FRAME_BYTES
        )
    try:
        async with asyncio.timeout(DIAL_S):
            first = await socket.receive()
        reply = Hello.decode(first.data if first.type is WSMsgType.BINARY else b"")
        yield Link(host.greeting.key.hex(), True, socket, dialling.finish(reply), host.newest_rules)
    finally:
        # Closing waits for the peer's goodbye, and drops the connection when it is cut short.
        with suppress(TimeoutError):
            async with asyncio.timeout(0.1):
                await socket.close()
