"""The escrow's orders, and the steps that their parties take.

Each step takes `evidence`, the SHA-256 in hex of a document that is kept off the chain. An argument that is not given
is not sent, so a chain on rules 1 takes every call that it knows.
"""

from datetime import datetime, timedelta
from typing import Any, cast

from keptword.answers.fields import Role
from keptword.answers.orders import Fault, Order, Orders
from keptword.answers.transactions import Receipt
from keptword.client.blocking import Blocking, blocking
from keptword.client.reading import Who, segment, spelled
from keptword.client.verifying import Verifying
from keptword.errors import Refusal
from keptword.protocol.genesis import DAY
from keptword.protocol.keys import Key

When = int | datetime | timedelta
"""Unix seconds, a `datetime` with a zone, or a distance from the chain's market time."""


class Escrow(Verifying):
    async def order(self, order: str) -> Order:
        """An order's terms, state and timeline, and who must act next."""
        return cast(Order, await self.get(f"/v1/orders/{segment(order)}"))

    async def orders(
        self,
        party: Who | None = None,
        *,
        role: Role | None = None,
        state: str | None = None,
        limit: int = 50,
        after: str | None = None,
    ) -> Orders:
        """Orders, newest first."""
        party = None if party is None else spelled(party)
        page = await self.page("/v1/orders", "orders", limit, after, party=party, role=role, state=state)
        return cast(Orders, page)

    async def open_order(
        self,
        buyer: Key,
        *,
        seller: Who,
        price: int,
        arbiter: Who,
        deliver_by: When,
        category: str = "general",
        accept_by: When | None = None,
        carrier: Who | None = None,
        ship_by: When | None = None,
        review_seconds: int | None = None,
        secret_hash: str | None = None,
        reference: str | None = None,
        min_trust_bps: int | None = None,
        min_orders: int | None = None,
        review_after_deadline: bool = False,
        evidence: str | None = None,
    ) -> Receipt:
        """Pay `price` cents into escrow. The receipt's `id` is the order's.

        Without `accept_by`, the seller has a day to accept, or until its own deadline if that comes sooner.
        """
        accept_by_or_default = timedelta(seconds=DAY) if accept_by is None else accept_by
        times = await self._seconds(accept_by=accept_by_or_default, ship_by=ship_by, deliver_by=deliver_by)
        if accept_by is None:
            times["accept_by"] = min(times.values())
        return await self._escrow(
            buyer,
            "open",
            seller=await self.address(seller),
            arbiter=await self.address(arbiter),
            carrier=None if carrier is None else await self.address(carrier),
            price=price,
            category=category,
            review_seconds=review_seconds,
            secret_hash=secret_hash,
            reference=reference,
            min_trust_bps=min_trust_bps,
            min_orders=min_orders,
            review_after_deadline=review_after_deadline or None,
            evidence=evidence,
            **times,
        )

    async def accept(self, seller: Key, order: str, *, evidence: str | None = None) -> Receipt:
        """Give one's word. From here on the seller is scored."""
        return await self._escrow(seller, "accept", order=order, evidence=evidence)

    async def decline(self, seller: Key, order: str, *, evidence: str | None = None) -> Receipt:
        """Turn an order down."""
        return await self._escrow(seller, "decline", order=order, evidence=evidence)

    async def cancel(self, buyer: Key, order: str, *, evidence: str | None = None) -> Receipt:
        """Take back an order that has not been accepted, or cut a late seller's grace short."""
        return await self._escrow(buyer, "cancel", order=order, evidence=evidence)

    async def withdraw(self, seller: Key, order: str, *, evidence: str | None = None) -> Receipt:
        """Give up after accepting, or give in during a dispute. It counts as a failure."""
        return await self._escrow(seller, "withdraw", order=order, evidence=evidence)

    async def ship(
        self, carrier: Key, order: str, *, at: When | None = None, evidence: str | None = None
    ) -> Receipt:
        """Attest that the seller handed the goods over."""
        return await self._escrow(
            carrier, "ship", order=order, evidence=evidence, **await self._seconds(at=at)
        )

    async def attempt(
        self, carrier: Key, order: str, *, at: When | None = None, evidence: str | None = None
    ) -> Receipt:
        """Report that the buyer was away, or withheld the secret."""
        return await self._escrow(
            carrier, "attempt", order=order, evidence=evidence, **await self._seconds(at=at)
        )

    async def deliver(
        self,
        key: Key,
        order: str,
        *,
        at: When | None = None,
        secret: str | bytes | None = None,
        evidence: str | None = None,
    ) -> Receipt:
        """Report delivery, as the carrier or, without one, as the seller."""
        return await self._escrow(
            key, "deliver", order=order, evidence=evidence, secret=secret, **await self._seconds(at=at)
        )

    async def confirm(self, buyer: Key, order: str, *, evidence: str | None = None) -> Receipt:
        """Release the money to the seller."""
        return await self._escrow(buyer, "confirm", order=order, evidence=evidence)

    async def refund(self, seller: Key, order: str, *, amount: int, evidence: str | None = None) -> Receipt:
        """Give `amount` cents back. The order goes on with the rest."""
        return await self._escrow(seller, "refund", order=order, evidence=evidence, amount=amount)

    async def dispute(self, buyer: Key, order: str, *, evidence: str | None = None) -> Receipt:
        """Ask for a ruling. A seller or a carrier that stands to lose passes its own key as `buyer`."""
        return await self._escrow(buyer, "dispute", order=order, evidence=evidence)

    async def rule(
        self, arbiter: Key, order: str, *, refund: int, fault: Fault, evidence: str | None = None
    ) -> Receipt:
        """Send `refund` cents to the buyer and the rest to the seller."""
        return await self._escrow(arbiter, "rule", order=order, evidence=evidence, refund=refund, fault=fault)

    async def recuse(self, arbiter: Key, order: str, *, evidence: str | None = None) -> Receipt:
        """Step down as an order's arbiter, unscored."""
        return await self._escrow(arbiter, "recuse", order=order, evidence=evidence)

    async def name_arbiter(
        self, key: Key, order: str, *, arbiter: Who, evidence: str | None = None
    ) -> Receipt:
        """Offer another arbiter, as the buyer or the seller, or approve one as an admin."""
        return await self._escrow(
            key, "name_arbiter", order=order, evidence=evidence, arbiter=await self.address(arbiter)
        )

    async def excuse(self, key: Key, order: str, *, role: Role, evidence: str | None = None) -> Receipt:
        """Withdraw the failed mark of `role`, as the order's arbiter or as an admin."""
        return await self._escrow(key, "excuse", order=order, evidence=evidence, role=role)

    async def amend(
        self,
        party: Key,
        order: str,
        *,
        deliver_by: When,
        ship_by: When | None = None,
        evidence: str | None = None,
    ) -> Receipt:
        """Offer new deadlines. They hold once the other party has sent the same ones, to the second."""
        times = await self._seconds(deliver_by=deliver_by, ship_by=ship_by)
        return await self._escrow(party, "amend", order=order, evidence=evidence, **times)

    async def call_off(self, party: Key, order: str, *, evidence: str | None = None) -> Receipt:
        """Offer to end the order with a full refund. It ends once the other party has offered the same."""
        return await self._escrow(party, "call_off", order=order, evidence=evidence)

    async def _escrow(self, key: Key, method: str, **args: Any) -> Receipt:
        given = {name: value for name, value in args.items() if value is not None}
        return await self.call(key, "escrow", method, given)

    async def _seconds(self, **times: When | None) -> dict[str, int]:
        relative = any(isinstance(when, timedelta) for when in times.values())
        now = (await self.status())["market_time"] if relative else 0
        return {name: _unix(name, when, now) for name, when in times.items() if when is not None}


class BlockingEscrow(Blocking):
    order = blocking(Escrow.order)
    orders = blocking(Escrow.orders)
    open_order = blocking(Escrow.open_order)
    accept = blocking(Escrow.accept)
    decline = blocking(Escrow.decline)
    cancel = blocking(Escrow.cancel)
    withdraw = blocking(Escrow.withdraw)
    ship = blocking(Escrow.ship)
    deliver = blocking(Escrow.deliver)
    confirm = blocking(Escrow.confirm)
    dispute = blocking(Escrow.dispute)
    rule = blocking(Escrow.rule)
    amend = blocking(Escrow.amend)
    call_off = blocking(Escrow.call_off)
    attempt = blocking(Escrow.attempt)
    refund = blocking(Escrow.refund)
    recuse = blocking(Escrow.recuse)
    name_arbiter = blocking(Escrow.name_arbiter)
    excuse = blocking(Escrow.excuse)


def _unix(name: str, when: When, now: int) -> int:
    if isinstance(when, timedelta):
        return now + int(when.total_seconds())
    if isinstance(when, datetime):
        if when.utcoffset() is None:
            raise Refusal("bad_time", f"{name} has no time zone; give it one, such as datetime.UTC")
        return int(when.timestamp())
    if type(when) is not int:
        raise Refusal("bad_time", f"{name} must be whole Unix seconds, a datetime or a timedelta")
    return when
