"""Failures as RFC 9457 problem documents."""

from collections.abc import Callable
from http import HTTPStatus

import orjson
from aiohttp import web

from keptword.answers.service import ProblemDocument
from keptword.api.tokens import redacted
from keptword.errors import KeptwordError, Refusal

MEDIA_TYPE = "application/problem+json"
MAX_DETAIL_CHARACTERS = 1000

CODES = {
    400: (
        "bad_request",
        "bad_parameter",
        "unknown_parameter",
        "bad_band",
        "bad_epochs",
        "bad_discount",
        "bad_weights",
        "proof_too_large",
        "call_failed",
        "not_read_only",
        "too_large",
        "malformed",
        "non_canonical",
        "too_deep",
        "batch_too_large",
        "unsupported_version",
        "bad_signature",
        "wrong_chain",
        "expired",
        "expiry_too_far",
    ),
    401: ("token_needed", "bad_token"),
    403: ("not_a_member", "key_replaced", "suspended", "over_quota", "origin_not_allowed", "scope_needed"),
    404: (
        "unknown_route",
        "unknown_account",
        "unknown_category",
        "unknown_tx",
        "tx_dropped",
        "unknown_order",
        "unknown_block",
        "unknown_contract",
        "unknown_key",
    ),
    405: ("method_not_allowed",),
    408: ("too_slow",),
    409: ("node_behind",),
    413: ("body_too_large", "tx_too_large"),
    415: ("unsupported_media_type",),
    429: (
        "mempool_full",
        "busy",
        "too_many_waiting",
        "too_many_streams",
        "too_many_connections",
        "rate_limited",
    ),
    431: ("head_too_large",),
    500: ("internal_error",),
    503: ("not_ready", "anchor_unavailable", "halted"),
}
"""By status. A refusal whose code is not here is a 400."""

_STATUS = {code: status for status, codes in CODES.items() for code in codes}
_WORTH_RETRYING = (409, 429, 503)


class Problem(Refusal):
    """A refusal that tells a program more: which parameter is at fault, what may have been meant, or why."""

    def __init__(
        self,
        code: str,
        detail: str,
        parameter: str = "",
        suggest: Callable[[], list[str]] | None = None,
        reason: str = "",
        retry_after_s: int = 1,
    ) -> None:
        super().__init__(code, detail)
        self.parameter = parameter
        self.retry_after_s = retry_after_s
        self.suggest = suggest
        """Costs far more than the request did, so the dispatcher chooses when to run it."""
        self.suggestions: list[str] = []
        self.reason = reason


def bad_parameter(name: str, complaint: str) -> Problem:
    return Problem("bad_parameter", f"{name} {complaint}", name)


def quoted(text: str) -> str:
    """A stranger's text, short and without control characters, for use in a sentence."""
    return repr(text if len(text) <= 80 else text[:80] + "…")


def problem_response(error: KeptwordError) -> web.Response:
    status = _STATUS.get(error.code, 400)
    headers = {"Content-Type": MEDIA_TYPE}
    if status in _WORTH_RETRYING:
        headers["Retry-After"] = str(error.retry_after_s if isinstance(error, Problem) else 1)
    elif status == 401:
        headers["WWW-Authenticate"] = "Bearer" + (
            ' error="invalid_token"' if error.code == "bad_token" else ""
        )
    return web.Response(status=status, body=_document(error, status), headers=headers)


def closing_message(error: KeptwordError) -> bytes:
    """A whole HTTP response, for a client whose bytes never amounted to a request."""
    status = HTTPStatus(_STATUS.get(error.code, 400))
    body = _document(error, status.value)
    head = f"HTTP/1.1 {status.value} {status.phrase}\r\nContent-Type: {MEDIA_TYPE}\r\n"
    return f"{head}Content-Length: {len(body)}\r\nConnection: close\r\n\r\n".encode() + body


def _document(error: KeptwordError, status: int) -> bytes:
    document: ProblemDocument = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "code": error.code,
        # A header that is not UTF-8 arrives with lone surrogates, which JSON cannot carry.
        "detail": redacted(error.detail)[:MAX_DETAIL_CHARACTERS].encode(errors="backslashreplace").decode(),
    }
    if isinstance(error, Problem):
        if error.parameter:
            document["parameter"] = redacted(error.parameter)
        if error.reason:
            document["reason"] = error.reason
        if error.suggestions:
            document["detail"] += f"; did you mean {' or '.join(map(quoted, error.suggestions))}?"
            document["suggestions"] = error.suggestions
    return orjson.dumps(document)
