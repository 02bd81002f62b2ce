"""Warns an admin whose call has succeeded, and yet may not do what was meant."""

import warnings
from collections.abc import Mapping
from typing import Any

from keptword.answers.transactions import Receipt
from keptword.protocol.approvals import NEW_ROUND, RIDER
from keptword.protocol.tx import Tx

_PAYMENTS = ("mint", "mint_many", "collect_fees")


class ApprovalWarning(UserWarning):
    """The transaction is final. It was a surplus approval, or it would merge with an equal call."""


def approval_in(receipt: Receipt) -> Mapping[str, Any] | None:
    """How far the admins are with this call. None if it needed no other admin."""
    return next((event["data"] for event in receipt["events"] if event["type"] == "approval"), None)


def warn_of_approval(tx: Tx, receipt: Receipt) -> None:
    progress = approval_in(receipt)
    if progress is None:
        return
    call, named = f"{tx.contract}.{tx.method}", tx.args.get(RIDER) not in (None, NEW_ROUND)
    if progress.get("surplus"):
        message = (
            f"this approval was surplus, and did nothing: an equal {call} had taken effect without it. "
            "If you meant a new call, send it again."
        )
    elif tx.contract == "token" and tx.method in _PAYMENTS and not (named or tx.args.get("reference")):
        message = (
            f"without a reference, equal calls merge: two payments of one amount may count as one {call}. "
            "Give each payment its own reference, which needs rules 2."
        )
    else:
        return
    warnings.warn(message, ApprovalWarning, stacklevel=2)
