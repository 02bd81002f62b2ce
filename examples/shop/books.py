"""Checks the chain's statements against Stripe's records, reference by reference."""

import sys
from collections import Counter
from typing import NamedTuple

from .market import Market


class Books(NamedTuple):
    at_stripe: int
    on_chain: int
    differences: dict[str, int]
    """By reference, how many cents more Stripe has. A webhook that is under way shows here for a moment."""

    @property
    def match(self) -> bool:
        return self.at_stripe == self.on_chain and not self.differences


def reconcile(market: Market) -> Books:
    cents: Counter[str] = Counter()
    for payment in market.stripe.payment_intents.list({"limit": 100}).auto_paging_iter():
        if payment.status == "succeeded":
            cents[payment.id] += payment.amount
    for service in (market.stripe.refunds, market.stripe.payouts):
        for each in service.list({"limit": 100}).auto_paging_iter():
            if each.status not in ("failed", "canceled"):
                cents[each.to_dict()["metadata"].get("reference", each.id)] -= each.amount
    at_stripe = cents.total()
    for member in market.chain.page("/v1/accounts", "accounts", sys.maxsize)["accounts"]:
        for movement in market.chain.statement(member["address"]):
            if movement["kind"] in ("mint", "burn"):
                cents[movement["reference"] or movement["cursor"]] -= movement["amount"]
    differences = {reference: amount for reference, amount in cents.items() if amount}
    return Books(at_stripe, market.chain.supply()["minted"], differences)
