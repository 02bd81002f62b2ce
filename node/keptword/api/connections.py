"""Accepts connections, and bounds how many there are and how long a slow one may hold anything."""

import asyncio
import errno
import logging
import resource
import socket
from contextlib import suppress
from time import monotonic
from typing import cast

from aiohttp import web
from aiohttp.http_exceptions import LineTooLong

from keptword.api.problems import closing_message, problem_response
from keptword.api.settings import ApiSettings
from keptword.errors import Refusal

MAX_LINE_BYTES = 16 * 1024
MAX_HEADER_BYTES = 8 * 1024
MAX_HEADERS = 64
TURNED_AWAY_AT_ONCE = 64
"""Connections past the limit that stay open long enough to be told so. Any more are closed unanswered."""
DISPLACEABLE_AFTER_S = 1.0

log = logging.getLogger("keptword.api")


class Connection(web.RequestHandler):
    """One client. The dispatcher calls `begin` and `end` around each request."""

    def __init__(self, listener: "Listener", turned_away: bool) -> None:
        super().__init__(
            listener.http,
            loop=asyncio.get_running_loop(),
            logger=log,
            access_log=log.getChild("access") if listener.settings.access_log else None,  # type: ignore[arg-type]
            max_line_size=MAX_LINE_BYTES,
            max_field_size=MAX_HEADER_BYTES,
            max_headers=MAX_HEADERS,
            read_bufsize=64 * 1024,
            lingering_time=2,
            auto_decompress=False,
        )
        self.listener = listener
        self.turned_away = turned_away
        self.busy = False
        self.has_spoken = False
        """Whether any of the next request has arrived."""
        self.is_new = True
        self.since = monotonic()
        """When it last became idle or began a request's head."""
        self.stalled_since: float | None = None
        self.wire: asyncio.Transport | None = None
        """Unlike `transport`, this lasts until the socket is gone, which a reader can delay."""

    def begin(self) -> None:
        self.busy = True

    def end(self, now: float) -> None:
        self.busy = self.has_spoken = self.is_new = False
        self.since = now

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.wire = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: BaseException | None) -> None:
        self.listener.forget(self)
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if not self.has_spoken:
            self.has_spoken = True
            self.since = monotonic()
        try:
            super().data_received(data)
        except ValueError:
            # aiohttp lets the URL library's complaints through.
            self._dismiss(Refusal("bad_request", "the request's target is not a URL"))

    def pause_writing(self) -> None:
        super().pause_writing()
        self.listener.note_stall(self)

    def resume_writing(self) -> None:
        self.stalled_since = None
        self.listener.stalled.pop(self, None)
        super().resume_writing()

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        if status >= 500:
            return super().handle_error(request, status, exc, message)
        if isinstance(exc, LineTooLong) or "Too many headers" in (message or ""):
            most = f"a line of {MAX_LINE_BYTES} bytes and {MAX_HEADERS} headers of {MAX_HEADER_BYTES} bytes"
            refusal = Refusal("head_too_large", f"a request has at most {most}")
        else:
            cause = (message or "").strip().partition("\n")[0].rstrip(":")
            remedy = "; percent-encode accents and spaces" if "url" in cause or "status line" in cause else ""
            refusal = Refusal("bad_request", f"this is not valid HTTP: {cause[:200]}{remedy}")
        response = problem_response(refusal)
        response.force_close()
        return response

    def log_exception(self, *args: object, **details: object) -> None:
        # A body that breaks off after its answer has left is the client's affair, and must not fill our log.
        if not isinstance(details.get("exc_info"), web.RequestPayloadError):
            super().log_exception(*args, **details)

    def enforce_deadlines(self, now: float) -> None:
        if self.wire is None:
            return
        limits = self.listener.settings.limits
        if self.unread_bytes():
            if self.stalled_since is None:
                self.stalled_since = now
            elif now - self.stalled_since > limits.read_timeout_s:
                self.listener.drop_reader(self)
            return
        self.stalled_since = None
        if self.busy:
            return
        patience_s = limits.head_timeout_s if self.has_spoken or self.is_new else limits.idle_timeout_s
        if now - self.since <= patience_s:
            return
        if self.has_spoken:
            self._dismiss(Refusal("too_slow", f"a request's head must arrive within {patience_s:g} s"))
        else:
            self.force_close()

    def unread_bytes(self) -> int:
        return self.wire.get_write_buffer_size() if self.wire else 0

    def abort(self) -> None:
        self.listener.forget(self)
        if self.wire is not None:
            self.wire.abort()

    def _dismiss(self, refusal: Refusal) -> None:
        if self.transport is not None and not self.busy:
            self.transport.write(closing_message(refusal))
        self.force_close()


class Listener:
    """Accepts sockets itself, so that one which never finishes its TLS handshake counts against the limit too."""

    def __init__(self, http: web.Server, settings: ApiSettings) -> None:
        self.http = http
        self.settings = settings
        self.admitted: set[Connection] = set()
        self.stalled: dict[Connection, int] = {}
        """The bytes that each reader had yet to take when it fell behind, oldest first."""
        self.dropped_readers = 0
        self._turned_away: set[Connection] = set()
        self._handshakes: dict[Connection, asyncio.Task[None]] = {}
        self._socket = _listen(settings.host, settings.port)
        self.port: int = self._socket.getsockname()[1]
        # The other half of the process's files is for the database and the peers.
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        self.capacity = min(settings.limits.connections, files // 2 if files > 0 else 2**31)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        limits = self.settings.limits
        tick_s = min(1.0, limits.head_timeout_s / 2, limits.read_timeout_s / 2, limits.idle_timeout_s / 2)
        while True:
            # Repeated on each tick, because a lack of files takes the reader away.
            loop.add_reader(self._socket, self._accept)
            await asyncio.sleep(tick_s)
            now = monotonic()
            for connection in [*self.admitted, *self._turned_away]:
                connection.enforce_deadlines(now)

    async def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket)
        self._socket.close()
        for handshake in self._handshakes.values():
            handshake.cancel()
        self.http.pre_shutdown()
        await self.http.shutdown(0.25)
        for connection in [*self.admitted, *self._turned_away]:
            connection.abort()

    def forget(self, connection: Connection) -> None:
        self.admitted.discard(connection)
        self._turned_away.discard(connection)
        self.stalled.pop(connection, None)

    def note_stall(self, connection: Connection) -> None:
        self.stalled[connection] = connection.unread_bytes()
        while len(self.stalled) > 1 and sum(self.stalled.values()) > self.settings.limits.unread_answer_bytes:
            self.drop_reader(next(iter(self.stalled)))

    def drop_reader(self, connection: Connection) -> None:
        self.dropped_readers += 1
        connection.abort()

    def _accept(self) -> None:
        loop = asyncio.get_running_loop()
        for _ in range(32):
            try:
                client, _ = self._socket.accept()
            except (BlockingIOError, ConnectionAbortedError):
                return
            except OSError as error:
                log.warning("cannot accept a connection: %s", error.strerror)
                loop.remove_reader(self._socket)
                return
            has_room = len(self.admitted) < self.capacity or self._displace_an_idler()
            if not has_room and len(self._turned_away) >= TURNED_AWAY_AT_ONCE:
                client.close()
                continue
            connection = Connection(self, turned_away=not has_room)
            (self.admitted if has_room else self._turned_away).add(connection)
            self._handshakes[connection] = loop.create_task(self._greet(connection, client))

    def _displace_an_idler(self) -> bool:
        """Otherwise whoever opened connections and said nothing could lock everybody else out."""
        idlers = [connection for connection in self.admitted if not connection.busy]
        oldest = min(idlers, key=lambda connection: connection.since, default=None)
        if oldest is None or monotonic() - oldest.since < DISPLACEABLE_AFTER_S:
            return False
        if oldest in self._handshakes:
            self._handshakes[oldest].cancel()
        oldest.abort()
        return True

    async def _greet(self, connection: Connection, client: socket.socket) -> None:
        context = self.settings.ssl_context
        timeout_s = self.settings.limits.head_timeout_s if context else None
        try:
            with suppress(OSError):
                await asyncio.get_running_loop().connect_accepted_socket(
                    lambda: connection,
                    client,
                    ssl=context,
                    ssl_handshake_timeout=timeout_s,
                    ssl_shutdown_timeout=timeout_s,
                )
        finally:
            del self._handshakes[connection]
            if connection.wire is None:
                self.forget(connection)


def _listen(host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
        family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        both = address[0] == "::" and socket.has_dualstack_ipv6()
        listening = socket.create_server(address, family=family, backlog=1024, dualstack_ipv6=both)
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            remedy = "stop the program that has it, or choose another port"
            raise Refusal("port_in_use", f"port {port} on {host} is in use; {remedy}") from None
        remedy = "choose an address of this machine and a port that this user may open"
        raise Refusal(
            "cannot_listen", f"the API cannot listen on {host}:{port} ({error}); {remedy}"
        ) from None
    listening.setblocking(False)
    return listening
