"""One HTTP exchange with one node.

The client's logic is written once, as coroutines over a `Transport`. Those of the blocking transport never
suspend, so `Client` can run the same logic without an event loop.
"""

import http.client
import os
import ssl
import time
from collections import defaultdict, deque
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple, Protocol
from urllib.parse import urlsplit

from keptword.errors import Refusal

MAX_ANSWER_BYTES = 64 * 1024 * 1024
CONNECT_TIMEOUT_S = 3.0
HEADERS = {"Accept": "application/json", "Content-Type": "application/msgpack"}

Headers = Mapping[str, str]
CaFile = str | os.PathLike[str] | None


class Answer(NamedTuple):
    status: int
    headers: Mapping[str, str]
    """With names in lower case."""
    body: bytes


class Unreached(ConnectionError):
    """No connection was made, so the node has seen nothing of the request."""


class Transport(Protocol):
    async def exchange(
        self, node: str, target: str, body: bytes | None, headers: Headers, timeout_s: float
    ) -> Answer:
        """POST `body`, or GET if there is none. No redirect is followed. Every failure is an `OSError`."""

    async def sleep(self, seconds: float) -> None: ...

    async def close(self) -> None: ...


def tls_context(ca_file: CaFile) -> ssl.SSLContext:
    """Trusts `ca_file` alone if there is one, else the system's authorities."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise Refusal("bad_ca", f"cannot read a PEM certificate from {ca_file}: {error.strerror}") from None


def too_long() -> OSError:
    return OSError(f"its answer is longer than {MAX_ANSWER_BYTES} bytes")


class BlockingTransport:
    """Keeps connections alive, and gives each to one thread at a time."""

    def __init__(self, ca_file: CaFile) -> None:
        self._tls = tls_context(ca_file) if ca_file else None
        self._idle: defaultdict[str, deque[http.client.HTTPConnection]] = defaultdict(deque)

    async def exchange(
        self, node: str, target: str, body: bytes | None, headers: Headers, timeout_s: float
    ) -> Answer:
        deadline = time.monotonic() + timeout_s
        try:
            kept = self._idle[node].pop()
        except IndexError:
            return self._over(self._connect(node, timeout_s), node, target, body, headers, deadline)
        # The node may have closed the connection while it lay idle, and every request is safe to repeat.
        with suppress(ConnectionError, ssl.SSLEOFError):
            return self._over(kept, node, target, body, headers, deadline)
        try:
            return self._over(self._connect(node, timeout_s), node, target, body, headers, deadline)
        except Unreached as error:
            raise ConnectionError(f"the connection was lost, and then: {error}") from None

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)  # noqa: ASYNC251

    async def close(self) -> None:
        for connections in self._idle.values():
            while connections:
                connections.pop().close()

    def _connect(self, node: str, timeout_s: float) -> http.client.HTTPConnection:
        parts = urlsplit(node)
        timeout_s = min(timeout_s, CONNECT_TIMEOUT_S)
        connection: http.client.HTTPConnection
        if parts.scheme == "https":
            self._tls = self._tls or tls_context(None)
            connection = http.client.HTTPSConnection(parts.netloc, timeout=timeout_s, context=self._tls)
        else:
            connection = http.client.HTTPConnection(parts.netloc, timeout=timeout_s)
        try:
            connection.connect()
        except (OSError, UnicodeError) as error:
            connection.close()
            raise Unreached(getattr(error, "strerror", None) or str(error)) from None
        return connection

    def _over(
        self,
        connection: http.client.HTTPConnection,
        node: str,
        target: str,
        body: bytes | None,
        headers: Headers,
        deadline: float,
    ) -> Answer:
        try:
            connection.sock.settimeout(max(deadline - time.monotonic(), 0.001))
            connection.request(
                "GET" if body is None else "POST", urlsplit(node).path + target, body, {**HEADERS, **headers}
            )
            with connection.getresponse() as response:
                answer = _read(response, deadline)
        except BaseException as error:
            connection.close()
            if isinstance(error, http.client.HTTPException):
                raise ConnectionError("it closed the connection, or does not speak HTTP") from None
            raise
        if not response.will_close:
            self._idle[node].append(connection)
        return answer


def _read(response: http.client.HTTPResponse, deadline: float) -> Answer:
    content = bytearray()
    while chunk := response.read1(1 << 16):
        content += chunk
        if len(content) > MAX_ANSWER_BYTES:
            raise too_long()
        if time.monotonic() > deadline:
            raise TimeoutError
    if response.length:
        raise ConnectionError("its answer was cut short")
    return Answer(
        response.status, {name.lower(): value for name, value in response.getheaders()}, bytes(content)
    )
