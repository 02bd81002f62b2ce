"""Asks whichever node answers. Every request is safe to repeat, so a failed one goes to the next node."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

from keptword.client.credentials import Credentials, split_url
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
_DENIALS = ("token_needed", "bad_token", "scope_needed", "body_too_large")
_LONGEST_RETRY_AFTER_S = 3600


@dataclass
class RetryState:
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


class _Denied(_Miss):
    """Each operator has its own tokens and limits, so another node may accept what this one never will."""

    def __init__(self, refusal: Rejected) -> None:
        super().__init__(refusal.detail, refusal.code, reached=False, received=False)
        self.refusal = refusal


class _Throttled(_Miss):
    """The node, or its proxy, has said when to come back."""

    def __init__(self, cause: str, answer: Answer) -> None:
        super().__init__(cause, "rate_limited", reached=True, received=False)
        seconds = answer.headers.get("retry-after", "")
        wait_s = int(seconds) if seconds.isdecimal() and len(seconds) < 16 else 1
        self.until = time.monotonic() + min(wait_s, _LONGEST_RETRY_AFTER_S)


class Nodes:
    def __init__(
        self, urls: Sequence[str], transport: Transport, timeout_s: float, credentials: Credentials
    ) -> None:
        if not urls:
            raise Refusal("bad_node", "give the URL of at least one node")
        if not 0 < timeout_s <= _LONGEST_TIMEOUT_S:
            raise Refusal("bad_timeout", "the time limit must be above 0 seconds, and at most a day")
        self._headers = {url: credentials.headers_for(url, login) for url, login in map(split_url, urls)}
        self._throttled: dict[str, _Throttled] = {}
        self.urls = tuple(self._headers)
        self.transport = transport
        self.timeout_s = timeout_s
        self.chain_id: str | None = None
        self.height = 0
        """The highest block that any answer came from. No later answer may come from a lower one."""
        self.current = self.urls[0]

    def pass_over(self, node: str) -> None:
        """Prefer the node after this one from now on."""
        self.current = self.urls[(self.urls.index(node) + 1) % len(self.urls)]

    def new_retries(self) -> RetryState:
        return RetryState(time.monotonic() + self.timeout_s)

    async def request(
        self,
        path: str,
        query: Mapping[str, object],
        body: bytes | None = None,
        retries: RetryState | None = None,
    ) -> Any:
        """The JSON answer of the first node that gives one."""
        retries = retries or self.new_retries()
        deadline = retries.deadline
        misses: dict[str, _Miss] = {}
        reached = retries.maybe_received
        attempts = 0
        while True:
            node = self.current
            try:
                return await self._attempt(node, path, query, body, deadline)
            except _Miss as miss:
                misses[node] = miss
                if isinstance(miss, _Throttled):
                    self._throttled[node] = miss
                reached |= miss.reached
                retries.maybe_received |= miss.received
                self.pass_over(node)
            attempts += 1
            rounds, within_round = divmod(attempts, len(self.urls))
            pause_s = 0 if within_round else _PAUSES_S[min(rounds, len(_PAUSES_S)) - 1]
            if not within_round:
                denied = next((miss for miss in misses.values() if isinstance(miss, _Denied)), None)
                if denied and not any(miss.reached for miss in misses.values()):
                    # To a sender a refusal means that nothing has happened, and it may sign anew.
                    raise Unavailable(denied.code, str(denied)) if retries.maybe_received else denied.refusal
                pause_s = max(pause_s, min(map(self._barred_for_s, self.urls)))
            if time.monotonic() + pause_s >= deadline or (not reached and rounds == _ROUNDS_WHILE_UNREACHED):
                raise _gave_up(misses, reached)
            await self.transport.sleep(pause_s)

    def _barred_for_s(self, node: str) -> float:
        throttled = self._throttled.get(node)
        return throttled.until - time.monotonic() if throttled else 0

    async def _attempt(
        self, node: str, path: str, query: Mapping[str, object], body: bytes | None, deadline: float
    ) -> Any:
        if self._barred_for_s(node) > 0:
            raise self._throttled[node].with_traceback(None)
        if "%2F" in path:
            # A proxy may decode the slash in a name, and then take "bob/../eve" for "eve". The first release refuses
            # this parameter, and is asked the plain way.
            try:
                twice = {**query, "escaped": "twice"}
                return await self._ask(node, path.replace("%", "%25"), twice, body, deadline)
            except Rejected as refusal:
                if refusal.code not in ("unknown_parameter", "bad_parameter"):
                    raise
        return await self._ask(node, path, query, body, deadline)

    async def _ask(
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
            answer = await self.transport.exchange(node, target, body, self._headers[node], limit_s)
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
            raise _not_a_node_s(answer)
        if problem:
            code, detail = str(document["code"]), str(document.get("detail"))
            if code in _DENIALS:
                raise _Denied(Rejected(code, detail, document))
            if code == "rate_limited":
                raise _Throttled(detail, answer)
            if answer.status >= 500 or answer.status in _ASK_ELSEWHERE:
                raise _Miss(detail, code, reached=True, received=answer.status >= 500)
            raise (NotFound if answer.status == 404 else Rejected)(code, detail, document)
        self.chain_id = chain_id
        height = answer.headers.get("keptword-height", "")
        if height.isdecimal() and len(height) < 16:
            self.height = max(self.height, int(height))
        return document


def _not_a_node_s(answer: Answer) -> Exception:
    """What an answer means that comes from a proxy in front of a node, or from some other server."""
    status = answer.status
    if status == 413:
        remedy = "send less at a time, or raise its limit (client_max_body_size in nginx)"
        return _Denied(
            Rejected("body_too_large", f"a proxy in front of the node finds the request too large; {remedy}")
        )
    if status in (401, 403):
        remedy = "check the basic authentication or the headers that it wants"
        return _Denied(
            Rejected("proxy_denied", f"a proxy in front of the node answered HTTP {status}; {remedy}")
        )
    if status == 429:
        return _Throttled("a proxy in front of the node limits the rate of requests", answer)
    redirect = "; redirects are not followed, so give the final URL" if 300 <= status < 400 else ""
    # A proxy that fails may have passed the request on first.
    cause = f"its answer (HTTP {status}) is not a Keptword node's{redirect}"
    return _Miss(cause, reached=status >= 500, received=status >= 500)


def _gave_up(misses: Mapping[str, _Miss], reached: bool) -> Unavailable:
    code = next((miss.code for miss in misses.values() if miss.code != "unavailable"), "unavailable")
    causes = "; ".join(f"{node}: {miss}" for node, miss in misses.items())
    remedy = "Try again later" if reached else "Check the URL, or start a devnet with `keptword devnet up`"
    return Unavailable(code, f"no node could answer ({causes}). {remedy}")


def _spelled(value: object) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
