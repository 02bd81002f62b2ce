"""Turns a plan into signed transactions, and checks the receipts against it."""

import time
from collections.abc import Callable
from typing import Any

from keptword.client.answers import Receipt
from keptword.errors import KeptwordError
from keptword.protocol.keys import Key
from keptword.protocol.tx import Tx, sign_tx
from keptword_devnet.tools.replay.cast import AdminCall, Keys
from keptword_devnet.tools.replay.deals import ARBITER, CARRIER, Deal
from keptword_devnet.tools.replay.plan import FRESH_START
from keptword_devnet.tools.replay.schedule import Advance, Call, Step

_LIFETIME_SECONDS = 3600


class Signer:
    """Steps must be signed in their order, because an order's id is that of the transaction that opens it."""

    def __init__(
        self,
        chain_id: str,
        admin: Key,
        keys: Keys,
        order_ids: dict[str, str],
        now: Callable[[], float] = time.time,
    ) -> None:
        self._chain_id = chain_id
        self._admin = admin
        self._keys = keys
        self._now = now
        self._order_ids = dict(order_ids)

    def sign(self, step: Step | AdminCall) -> Tx:
        if isinstance(step, AdminCall):
            return self._sign(self._admin, *step)
        if isinstance(step, Advance):
            return self._sign(self._admin, "clock", "advance", {"seconds": step.seconds})
        deal = step.deal
        if step.method == "open":
            tx = self._sign(self._keys[deal.buyer], "escrow", "open", self._terms(deal))
            self._order_ids[deal.reference] = tx.id.hex()
            return tx
        args: dict[str, Any] = {"order": self._order_ids[deal.reference]}
        if step.method == "accept" or deal.ship_by is None:
            return self._sign(self._keys[deal.seller], "escrow", step.method, args)
        args["at"] = deal.shipped_at if step.method == "ship" else deal.delivered_at
        return self._sign(self._keys[CARRIER], "escrow", step.method, args)

    def _terms(self, deal: Deal) -> dict[str, Any]:
        terms = {
            "seller": self._keys[deal.seller].address,
            "arbiter": self._keys[ARBITER].address,
            "category": deal.category,
            "price": deal.price,
            "accept_by": deal.deadline,
            "deliver_by": deal.deliver_by,
            "reference": deal.reference,
        }
        if deal.ship_by is not None:
            terms |= {"carrier": self._keys[CARRIER].address, "ship_by": deal.ship_by}
        return terms

    def _sign(self, key: Key, contract: str, method: str, args: dict[str, Any]) -> Tx:
        return sign_tx(key, self._chain_id, contract, method, args, int(self._now()) + _LIFETIME_SECONDS)


def took_effect(step: Step | AdminCall, receipt: Receipt) -> bool:
    """False for a report that came after the contract had closed its order. Anything else amiss is raised."""
    if receipt["status"] == "ok":
        if isinstance(step, Advance):
            _check_clock(step, receipt)
        return True
    if isinstance(step, Call):
        if step.method in ("ship", "deliver") and receipt["error"] == "no_open_order":
            return False
        what = f"escrow.{step.method} for row {step.deal.row}"
    else:
        what = "clock.advance" if isinstance(step, Advance) else f"{step.contract}.{step.method}"
    raise KeptwordError(
        "replay_stopped",
        f"the devnet turned down {what}: {receipt.get('detail') or receipt['error']}. "
        f"If something else is changing this devnet, {FRESH_START}",
    )


def _check_clock(step: Advance, receipt: Receipt) -> None:
    """A proposer lets each move of the clock arrive before the next transaction, so a receipt shows the last."""
    if receipt["market_time"] != step.to - step.seconds:
        raise KeptwordError(
            "clock_moved",
            "something else moved the devnet's clock during the replay, so outcomes may not follow the file. "
            f"To start over, {FRESH_START}",
        )
