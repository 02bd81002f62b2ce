"""Asks whichever node answers. Every request is safe to repeat, so a failed one goes to the next node."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode, urlsplit

from keptword.client.errors import NotFound, Rejected, Unavailable
from keptword.client.transport import Answer, Transport, Unreached
from keptword.errors import Refusal

_PAUSES_S = (0.05, 0.1, 0.25, 0.5, 1.0)
_ROUNDS_WHILE_UNREACHED = 3
"""Nodes that are simply not there are reported at once, not when the time limit ends."""
_MOST_SHARES = 4
"""A hung node may use up at most its share of the time limit."""
_LONGEST_WAIT_S = 60
_LONGEST_TIMEOUT_S = 86_400
_ASK_ELSEWHERE = (408, 409, 429)


@dataclass
class Errand:
    """What one or more requests share: a time limit, and what their failed attempts may have done."""

    deadline: float
    """In `time.monotonic` seconds."""
    maybe_received: bool = False

    @property
    def overdue(self) -> bool:
        return time.monotonic() >= self.deadline


class _Miss(Exception):
    """One attempt failed in a way that another node, or a later moment, may cure."""

    def __init__(self, cause: str, code: str = "unavailable", *, reached: bool, received: bool) -> None:
        super().__init__(cause)
        self.code = code
        self.reached = reached
        self.received = received


class Nodes:
    def __init__(self, urls: Sequence[str], transport: Transport, timeout_s: float) -> None:
        if not urls:
            raise Refusal("bad_node", "give the URL of at least one node")
        if not 0 < timeout_s <= _LONGEST_TIMEOUT_S:
            raise Refusal("bad_timeout", "the time limit must be above 0 seconds, and at most a day")
        self.urls = tuple(map(_checked_url, urls))
        self.transport = transport
        self.timeout_s = timeout_s
        self.chain_id: str | None = None
        self.height = 0
        """The highest block that any answer came from. No later answer may come from a lower one."""
        self.current = self.urls[0]

    def pass_over(self, node: str) -> None:
        """Prefer the node after this one from now on."""
        self.current = self.urls[(self.urls.index(node) + 1) % len(self.urls)]

    def errand(self) -> Errand:
        return Errand(time.monotonic() + self.timeout_s)

    async def request(
        self, path: str, query: Mapping[str, object], body: bytes | None = None, errand: Errand | None = None
    ) -> Any:
        """The JSON answer of the first node that gives one."""
        errand = errand or self.errand()
        deadline = errand.deadline
        misses: dict[str, _Miss] = {}
        reached = errand.maybe_received
        attempts = 0
        while True:
            node = self.current
            try:
                return await self._attempt(node, path, query, body, deadline)
            except _Miss as miss:
                misses[node] = miss
                reached |= miss.reached
                errand.maybe_received |= miss.received
                self.pass_over(node)
            attempts += 1
            rounds, within_round = divmod(attempts, len(self.urls))
            pause_s = 0 if within_round else _PAUSES_S[min(rounds, len(_PAUSES_S)) - 1]
            if time.monotonic() + pause_s >= deadline or (not reached and rounds == _ROUNDS_WHILE_UNREACHED):
                raise _gave_up(misses, reached)
            await self.transport.sleep(pause_s)

    async def _attempt(
        self, node: str, path: str, query: Mapping[str, object], body: bytes | None, deadline: float
    ) -> Any:
        share_s = self.timeout_s / min(len(self.urls), _MOST_SHARES)
        limit_s = max(min(deadline - time.monotonic(), share_s), 0.1)
        fields = {name: _spelled(value) for name, value in query.items() if value is not None}
        if query.get("wait"):
            fields["timeout"] = f"{min(limit_s * 0.8, _LONGEST_WAIT_S):.2f}"
        if self.height and path.startswith("/v1/"):
            fields.setdefault("min_height", str(self.height))
        target = f"{path}?{urlencode(fields, errors='replace')}" if fields else path
        try:
            answer = await self.transport.exchange(node, target, body, limit_s)
        except Unreached as error:
            raise _Miss(str(error), reached=False, received=False) from None
        except OSError as error:
            cause = "no answer in time" if isinstance(error, TimeoutError) else error.strerror or str(error)
            raise _Miss(cause, reached=True, received=True) from None
        return self._understand(answer)

    def _understand(self, answer: Answer) -> Any:
        chain_id = answer.headers.get("keptword-chain")
        if chain_id and self.chain_id and chain_id != self.chain_id:
            cause = f"it serves the chain {chain_id}, not {self.chain_id}"
            raise _Miss(cause, "wrong_chain", reached=False, received=False)
        try:
            document = json.loads(answer.body)
        except (ValueError, RecursionError):
            document = None
        problem = isinstance(document, dict) and "code" in document and answer.status >= 400
        if not problem and not (isinstance(document, dict) and chain_id and answer.status < 300):
            # A proxy in front of a node answers like this too, possibly after passing the request on.
            cause = f"its answer (HTTP {answer.status}) is not a Keptword node's"
            raise _Miss(cause, reached=answer.status >= 500, received=answer.status >= 500)
        if problem:
            code, detail = str(document["code"]), str(document.get("detail"))
            if answer.status >= 500 or answer.status in _ASK_ELSEWHERE:
                raise _Miss(detail, code, reached=True, received=answer.status >= 500)
            raise (NotFound if answer.status == 404 else Rejected)(code, detail, document)
        self.chain_id = chain_id
        height = answer.headers.get("keptword-height", "")
        if height.isdecimal() and len(height) < 16:
            self.height = max(self.height, int(height))
        return document


def _gave_up(misses: Mapping[str, _Miss], reached: bool) -> Unavailable:
    code = next((miss.code for miss in misses.values() if miss.code != "unavailable"), "unavailable")
    causes = "; ".join(f"{node}: {miss}" for node, miss in misses.items())
    remedy = "Try again later" if reached else "Check the URL, or start a devnet with `keptword devnet up`"
    return Unavailable(code, f"no node could answer ({causes}). {remedy}")


def _spelled(value: object) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _checked_url(text: str) -> str:
    url = text.strip()
    url = (url if "://" in url else f"http://{url}").rstrip("/")
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if not sound or not all("!" <= letter <= "~" and letter not in "?#@" for letter in url):
        raise Refusal("bad_node", f"{text!r} is not a node's URL; write it like http://127.0.0.1:7700")
    return url
