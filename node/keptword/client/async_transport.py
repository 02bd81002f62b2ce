"""The transport of `AsyncClient`. It is apart because aiohttp is slow to import."""

import asyncio

import aiohttp
from yarl import URL

from keptword.client.transport import (
    CONNECT_TIMEOUT_S,
    HEADERS,
    MAX_ANSWER_BYTES,
    Answer,
    CaFile,
    Headers,
    Unreached,
    tls_context,
    too_long,
)


class AsyncTransport:
    def __init__(self, ca_file: CaFile) -> None:
        self._tls = tls_context(ca_file) if ca_file else None
        self._session: aiohttp.ClientSession | None = None

    async def exchange(
        self, node: str, target: str, body: bytes | None, headers: Headers, timeout_s: float
    ) -> Answer:
        if self._session is None:
            # A request that queued for a connection would spend its time limit, and blame a healthy node.
            connector = aiohttp.TCPConnector(ssl=self._tls or True, limit=0)
            self._session = aiohttp.ClientSession(connector=connector, headers=HEADERS)
        try:
            async with self._session.request(
                "GET" if body is None else "POST",
                URL(node + target, encoded=True),
                data=body,
                headers=headers,
                allow_redirects=False,
                timeout=aiohttp.ClientTimeout(total=timeout_s, sock_connect=CONNECT_TIMEOUT_S),
            ) as response:
                content = bytearray()
                async for chunk in response.content.iter_any():
                    content += chunk
                    if len(content) > MAX_ANSWER_BYTES:
                        raise too_long()
        except (aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError) as error:
            raise Unreached(str(error)) from None
        except aiohttp.ClientResponseError:
            # Its text quotes the answer, which may be an echo of our own headers.
            raise ConnectionError("it does not speak HTTP") from None
        except aiohttp.ClientError as error:
            raise ConnectionError(str(error)) from None
        answered = {name.lower(): value for name, value in response.headers.items()}
        return Answer(response.status, answered, bytes(content))

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def close(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            await session.close()
