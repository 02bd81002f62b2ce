"""The peer port. Until it has shown an admitted key, a connection gets a few seconds and a few hundred bytes."""

import asyncio
import errno
import logging
import time
from collections.abc import Awaitable, Callable

from aiohttp import web
from aiohttp.http import HttpProcessingError

from keptword.engines.embedded.handshake import (
    GREETING_PATH,
    HELLO_HEADER,
    LINK_PATH,
    Hello,
    Listener,
    announce_rules,
    announced_rules,
)
from keptword.engines.embedded.link import MAX_FRAME_BYTES, Link
from keptword.engines.embedded.settings import EmbeddedSettings
from keptword.errors import Refusal

HANDSHAKE_S = 5
MAX_STRANGERS = 256
MAX_FORGERIES_A_SECOND = 20
"""From one remote address. Past this, its signatures are not even checked."""
MAX_HEADER_BYTES = 1024


class PeerPort:
    def __init__(
        self, listener: Listener, screen: Callable[[str], None], carry: Callable[[Link], Awaitable[None]]
    ) -> None:
        self.port = 0
        self._listener = listener
        self._screen = screen
        self._carry = carry
        self._strangers: dict[web.RequestHandler, float] = {}
        self._forgeries: dict[str | None, int] = {}
        self._server: asyncio.Server | None = None
        self._http = web.Server(
            self._handle,
            access_log=None,
            max_line_size=MAX_HEADER_BYTES,
            max_field_size=MAX_HEADER_BYTES,
            read_bufsize=MAX_HEADER_BYTES,
            auto_decompress=False,
            lingering_time=0,
            logger=_quiet_logger(),
        )

    async def open(self, settings: EmbeddedSettings) -> None:
        try:
            self._server = await asyncio.get_running_loop().create_server(
                self._connect,
                settings.host,
                settings.port,
                ssl=settings.server_ssl,
                ssl_handshake_timeout=HANDSHAKE_S if settings.server_ssl else None,
            )
        except OSError as error:
            place = f"{settings.host}:{settings.port}"
            if error.errno == errno.EADDRINUSE:
                raise Refusal(
                    "port_in_use", f"the peer port {place} is taken; free it or choose another"
                ) from None
            raise Refusal("bad_config", f"cannot listen for peers on {place}: {error.strerror}") from None
        self.port = self._server.sockets[0].getsockname()[1]

    async def close(self) -> None:
        if self._server:
            self._server.close()
        for connection in self._http.connections:
            _abort(connection)
        await self._http.shutdown(timeout=1)

    def _connect(self) -> asyncio.Protocol:
        if len(self._strangers) >= MAX_STRANGERS:
            # Turning newcomers away instead would let idle connections lock the validators out.
            self._evict(next(iter(self._strangers)))
        connection = self._http()
        self._strangers[connection] = time.monotonic()
        return connection

    def _evict(self, connection: web.RequestHandler) -> None:
        del self._strangers[connection]
        _abort(connection)

    def sweep(self) -> None:
        """Call this once a second."""
        self._forgeries.clear()
        for connection, since_s in [*self._strangers.items()]:
            if time.monotonic() - since_s > HANDSHAKE_S:
                self._evict(connection)

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        if request.method != "GET" or request.path not in (GREETING_PATH, LINK_PATH):
            return _refuse(404, "this is a Keptword node's peer port; its API is on another port")
        if request.path == GREETING_PATH:
            return web.Response(body=b"".join(self._listener.greet()), headers=announce_rules())
        forgeries = self._forgeries.get(request.remote, 0)
        if forgeries >= MAX_FORGERIES_A_SECOND:
            return _refuse(429, "too many handshakes from this address have failed")
        try:
            hello = Hello.decode(bytes.fromhex(request.headers.get(HELLO_HEADER, "")))
        except (ValueError, Refusal):
            return _refuse(400, f"the {HELLO_HEADER} header is missing or malformed")
        try:
            self._screen(hello.key.hex())
        except Refusal as refusal:
            return _refuse(403, refusal.detail)
        try:
            reply, session = self._listener.accept(hello)
        except Refusal as refusal:
            self._forgeries[request.remote] = forgeries + 1
            return _refuse(401, refusal.detail)
        socket = web.WebSocketResponse(max_msg_size=MAX_FRAME_BYTES, compress=False)
        if not socket.can_prepare(request):
            return _refuse(400, "a link must be a WebSocket")
        try:
            await socket.prepare(request)
            await socket.send_bytes(b"".join(reply))
            self._strangers.pop(request.protocol, None)
            await self._carry(Link(hello.key.hex(), False, socket, session, announced_rules(request.headers)))
        except ConnectionError:
            pass  # The peer hung up during the handshake, and will dial again.
        finally:
            _abort(request.protocol)
        return socket


def _abort(connection: web.RequestHandler) -> None:
    """A polite close would wait for a peer that may never read again."""
    if connection.transport:
        connection.transport.abort()


def _refuse(status: int, text: str) -> web.Response:
    response = web.Response(status=status, text=text)
    response.force_close()
    return response


def _quiet_logger() -> logging.Logger:
    """Strangers must not be able to fill the log with the tracebacks of their malformed requests."""
    logger = logging.getLogger(__name__)
    logger.addFilter(_is_our_fault)
    return logger


def _is_our_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
