"""Finished answers that only a new block can change, kept until it comes. A shop asks about the same sellers all day.

A kept answer is the very one that the handler would give: to the same question, from a client that may see the same,
at the same block. Refusals are never kept, and every request still passes the gate.
"""

from collections.abc import Mapping
from typing import NamedTuple, cast

from aiohttp import web

from keptword.ledger.ledger import Ledger

MAX_BYTES = 8 * 1024 * 1024
"""Beyond this, all that was kept is dropped, as it would be by a block."""
_OVERHEAD_BYTES = 1024
"""For an answer's headers, and the objects that hold it."""


class Asked(NamedTuple):
    """All that an answer's body and headers depend on, beside the chain."""

    target: str
    is_stranger: bool
    has_token: bool
    takes_gzip: bool
    allowed_origin: str | None


class _Answer(NamedTuple):
    body: bytes
    headers: Mapping[str, str]


class KeptAnswers:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._tip = ledger.tip
        self._answers: dict[Asked, _Answer] = {}
        self._bytes = 0

    def get(self, asked: Asked) -> web.Response | None:
        answer = self._answers.get(asked) if self._tip is self._ledger.tip else None
        return None if answer is None else web.Response(body=answer.body, headers=answer.headers)

    def keep(self, asked: Asked, response: web.Response) -> None:
        """All of the response must have been worked out at the newest block."""
        body = cast(bytes, response.body)
        size = len(asked.target) + len(body) + _OVERHEAD_BYTES
        if size > MAX_BYTES:
            return
        if self._tip is not self._ledger.tip or self._bytes + size > MAX_BYTES:
            self._tip, self._answers, self._bytes = self._ledger.tip, {}, 0
        # orjson hands over a buffer that may be far larger than its text, which a copy leaves behind.
        self._answers[asked] = _Answer(bytes(memoryview(body)), response.headers.copy())
        self._bytes += size
