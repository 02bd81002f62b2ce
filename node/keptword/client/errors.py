"""What a client call can raise. Each error has a stable `code`, and a `detail` for people."""

from collections.abc import Sequence
from typing import Any

from keptword.client.answers import Receipt
from keptword.errors import KeptwordError, Refusal
from keptword.protocol.tx import Tx


class Rejected(Refusal):
    """A node refused the request, and nothing has changed. `problem` is its RFC 9457 document.

    `expired` means that the transaction has not run and never will. `not_a_member`, `suspended`, `over_quota` and
    `expiry_too_far` say nothing about a copy that was sent in an earlier call.
    """

    def __init__(self, code: str, detail: str, problem: dict[str, Any] | None = None) -> None:
        super().__init__(code, detail)
        self.problem = problem or {}


class NotFound(Rejected):
    """The chain knows no such account, category, order, transaction or block."""


class TxFailed(KeptwordError):
    """The transaction is final, and its contract turned it down. It changed nothing."""

    def __init__(self, receipt: Receipt) -> None:
        code = receipt["error"] or "failed"
        super().__init__(code, receipt.get("detail") or code)
        self.args = (receipt,)
        self.receipt = receipt


class Unavailable(KeptwordError):
    """No node gave an answer. A transaction that ends in this error has reached none of them."""


class NotFinal(KeptwordError):
    """The outcome is unknown, and `txs` may yet take effect. Send these again; signing anew could pay twice."""

    def __init__(self, detail: str, txs: Sequence[Tx]) -> None:
        super().__init__("not_final", detail)
        self.args = (detail, txs)
        self.txs = txs


class BadProof(KeptwordError):
    """A proof does not hold (`bad_proof`), or is older than was allowed (`stale_proof`)."""
