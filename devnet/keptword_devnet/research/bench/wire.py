"""The thinnest HTTP clients that will do, so that the load generator leaves the cores to the server."""

import http.client
import re
import selectors
import socket
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from itertools import cycle
from statistics import median
from typing import NamedTuple
from urllib.parse import urlsplit

from keptword.errors import KeptwordError

TIMEOUT_SECONDS = 120
SCHEDULED_CONNECTIONS = 32

_BODY_LENGTH = re.compile(rb"\r\nContent-Length: (\d+)\r\n")


def require(condition: object, problem: str) -> None:
    """A figure counts only if the work behind it came out right."""
    if not condition:
        raise void(problem)


def void(problem: str) -> KeptwordError:
    return KeptwordError("bench_failed", f"the benchmark is void: {problem}")


class Connection:
    def __init__(self, url: str) -> None:
        self._http = http.client.HTTPConnection(urlsplit(url).netloc, timeout=TIMEOUT_SECONDS)

    def post(self, path: str, body: bytes, content_type: str) -> bytes:
        """The answer is left as it came, so that it can be decoded and checked once the clock has stopped."""
        self._http.request("POST", path, body, {"Content-Type": content_type})
        response = self._http.getresponse()
        answer = response.read()
        require(response.status == 200, f"{path} answered {response.status}: {answer[:200]!r}")
        return answer

    def close(self) -> None:
        self._http.close()


class Timings(NamedTuple):
    per_second: float
    median_ms: float
    p99_ms: float

    @classmethod
    def of(cls, durations_s: Sequence[float], elapsed_s: float) -> "Timings":
        ordered = sorted(durations_s)
        return cls(len(ordered) / elapsed_s, 1000 * median(ordered), 1000 * ordered[len(ordered) * 99 // 100])


def read_flat_out(url: str, paths: Iterable[str], connections: int, seconds: float) -> Timings:
    """GET `paths` in turn on each connection, the next as soon as the last is answered."""
    requests = cycle(map(_request, paths))
    durations: list[float] = []
    with selectors.DefaultSelector() as selector:
        start = time.perf_counter()
        for _ in range(connections):
            link = _dial(url)
            selector.register(link, selectors.EVENT_READ, [link, time.perf_counter()])
            link.sendall(next(requests))
        while selector.get_map():
            ready = selector.select(TIMEOUT_SECONDS)
            require(ready, "a read was not answered")
            for key, _ in ready:
                link, sent = key.data
                _receive(link)
                key.data[1] = moment = time.perf_counter()
                durations.append(moment - sent)
                if moment - start < seconds:
                    link.sendall(next(requests))
                else:
                    selector.unregister(link)
                    link.close()
    return Timings.of(durations, time.perf_counter() - start)


def read_on_schedule(url: str, paths: Sequence[str], interval_s: float, going: Callable[[], bool]) -> Timings:
    """One read is due every `interval_s`, even if the last is unanswered. Its time counts from when it was due."""
    durations: list[float] = []
    links = [_dial(url) for _ in range(SCHEDULED_CONNECTIONS)]
    free, sent, start = deque(links), 0, time.perf_counter()
    with selectors.DefaultSelector() as selector, ExitStack() as stack:
        for link in links:
            stack.enter_context(link)
        while (sending := going() or not sent) or selector.get_map():
            due = start + sent * interval_s
            wait_s = due - time.perf_counter() if sending and free else TIMEOUT_SECONDS
            if wait_s <= 0:
                selector.register(link := free.popleft(), selectors.EVENT_READ, (link, due))
                link.sendall(_request(paths[sent % len(paths)]))
                sent += 1
            for key, _ in selector.select(wait_s):
                link, its_due = key.data
                _receive(link)
                durations.append(time.perf_counter() - its_due)
                selector.unregister(link)
                free.append(link)
    return Timings.of(durations, time.perf_counter() - start)


def _dial(url: str) -> socket.socket:
    parts = urlsplit(url)
    link = socket.create_connection((parts.hostname, parts.port or 80), TIMEOUT_SECONDS)
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return link


def _request(path: str) -> bytes:
    """Every browser takes gzip."""
    return f"GET {path} HTTP/1.1\r\nHost: bench\r\nAccept-Encoding: gzip\r\n\r\n".encode()


def _receive(link: socket.socket) -> None:
    answer = _more(link)
    while (head_ends := answer.find(b"\r\n\r\n")) < 0:
        answer += _more(link)
    length = _BODY_LENGTH.search(answer, 0, head_ends + 2)
    if length is None or not answer.startswith(b"HTTP/1.1 200"):
        raise void(f"a read was answered with {answer[:600]!r}")
    missing = head_ends + 4 + int(length[1]) - len(answer)
    while missing > 0:
        missing -= len(_more(link))


def _more(link: socket.socket) -> bytes:
    part = link.recv(65536)
    require(part, "the server closed the connection")
    return part
