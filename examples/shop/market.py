"""What the shop does with money and parcels. Webhooks come late, twice and out of order, and the shop may die anywhere.

So every method can be run again from its start. Each step on the chain has a reference, which takes effect once, and
the shop's own table is written last. Money is minted only after Stripe has it, and Stripe pays only what is burned.
"""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import msgspec
import stripe
from easypost.easypost_client import EasyPostClient

from keptword import Client, Key, KeyStore, NotFound, TxFailed, load_key

from .settings import ARBITER, CARRIER, CURRENCY, PRODUCTS, load_settings

log = logging.getLogger("shop")

SCANS = {
    "in_transit": "ship",
    "out_for_delivery": "ship",
    "available_for_pickup": "attempt",
    "delivered": "deliver",
}
"""The escrow's call for each of EasyPost's statuses. A printed label, which is `pre_transit`, proves no handover."""


class Payment(msgspec.Struct):
    """The fields that the shop reads of Stripe's PaymentIntent."""

    id: str
    amount: int
    currency: str
    metadata: dict[str, str]


class Scan(msgspec.Struct):
    """Of EasyPost's TrackingDetail."""

    status: str
    datetime: datetime


class Tracker(msgspec.Struct):
    id: str
    tracking_details: list[Scan]
    public_url: str | None = None


class Purchase(NamedTuple):
    payment: str
    user: str
    product: str
    order_id: str | None
    """None if the escrow refused the order, and the payment was refunded."""
    tracker: str | None
    tracking_url: str | None


@contextmanager
def unless(*codes: str) -> Iterator[None]:
    """These failures mean that there is nothing left to do. Any other makes the sender of the webhook try again."""
    try:
        yield
    except TxFailed as failure:
        if failure.code not in codes:
            raise


class Market:
    """Its caller runs one change at a time."""

    def __init__(self, folder: Path) -> None:
        self.settings = settings = load_settings(folder)
        self.chain = Client(settings.node_url, token=settings.node_token, genesis=folder / "genesis.json")
        self.registrar, self.treasurer = (
            load_key(folder / "registrar.pem"),
            load_key(folder / "treasurer.pem"),
        )
        self.users = KeyStore(folder / "users.db", settings.passphrase)
        stripe.enable_telemetry = False
        self.stripe = stripe.StripeClient("sk_test_local", base_addresses={"api": settings.providers_url}).v1
        self.easypost = EasyPostClient("local", api_base=f"{settings.providers_url}/v2")
        self.db = sqlite3.connect(folder / "shop.db", isolation_level=None, check_same_thread=False)
        self.db.execute(
            "CREATE TABLE IF NOT EXISTS purchases "
            "(payment TEXT PRIMARY KEY, user TEXT, product TEXT, order_id TEXT, tracker TEXT UNIQUE, tracking_url TEXT)"
        )

    def key(self, user: str) -> Key:
        return self.users.identity(user).key

    def purchases(self, **equal: str) -> list[Purchase]:
        """Newest first."""
        where = " AND ".join(f"{column} = :{column}" for column in equal) or "true"
        rows = self.db.execute(f"SELECT * FROM purchases WHERE {where} ORDER BY rowid DESC", equal)
        return [Purchase(*row) for row in rows]

    # ---- Money in

    def charge(self, user: str, product: str, card: str, form: str) -> str:
        """Ask Stripe for the money, once for each form. Nothing happens on the chain until Stripe's webhook comes."""
        return self.stripe.payment_intents.create(
            {
                "amount": PRODUCTS[product].price,
                "currency": CURRENCY.lower(),
                "payment_method": card,
                "confirm": True,
                "metadata": {"user": user, "product": product},
            },
            {"idempotency_key": f"{user}:{form}"},
        ).id

    def on_payment(self, payment: Payment) -> None:
        """Admit the buyer, mint what it paid, and put that in escrow."""
        user, product = payment.metadata.get("user"), payment.metadata.get("product")
        if not user or product not in PRODUCTS or payment.currency.upper() != CURRENCY:
            log.warning("%s is not one of this shop's payments", payment.id)
            return
        if self.purchases(payment=payment.id):
            return
        buyer, name = self.users.identity(user)
        try:
            self.chain.account(buyer)
        except NotFound:
            self.chain.add_member(self.registrar, buyer, name, ["buyer"])
        with unless("duplicate_reference"):
            self.chain.mint(self.treasurer, buyer, payment.amount, payment.id)
        order = self._open(buyer, payment, PRODUCTS[product].seller)
        self.db.execute(
            "INSERT INTO purchases VALUES (?, ?, ?, ?, NULL, NULL)", (payment.id, user, product, order)
        )

    def _open(self, buyer: Key, payment: Payment, seller: str) -> str | None:
        refund = f"refund:{payment.id}"
        for movement in self.chain.statement(buyer):
            if movement["kind"] != "mint" and movement["reference"] in (payment.id, refund):
                return movement["pot"]  # An earlier run got this far.
        try:
            return self.chain.open_order(
                buyer,
                seller=self.key(seller),
                carrier=self.key(CARRIER),
                arbiter=ARBITER,
                price=payment.amount,
                ship_by=timedelta(days=3),
                deliver_by=timedelta(days=8),
                reference=payment.id,
            )["id"]
        except TxFailed as failure:
            if failure.code == "duplicate_reference":
                raise  # A call from before a crash has just become final, and the next run finds it.
            log.warning("refunding %s: %s", payment.id, failure)
            self.chain.burn(buyer, payment.amount, refund)
            return None

    # ---- Parcels

    def accept(self, purchase: Purchase, order: str, tracking_code: str) -> None:
        """The seller gives its word, and names the parcel. EasyPost gives the same tracker for the same code."""
        if purchase.tracker:
            return
        made = self.easypost.tracker.create(tracking_code=tracking_code, carrier=CARRIER)
        tracker = msgspec.convert(made.to_dict(), Tracker)
        if self.purchases(tracker=tracker.id):
            raise ValueError("Another order has this tracking code.")
        with unless("wrong_state"):
            self.chain.accept(self.key(PRODUCTS[purchase.product].seller), order)
        self._attest(order, tracker)
        self.db.execute(
            "UPDATE purchases SET tracker = ?, tracking_url = ? WHERE payment = ?",
            (tracker.id, tracker.public_url, purchase.payment),
        )

    def on_tracker(self, tracker: Tracker) -> None:
        for purchase in self.purchases(tracker=tracker.id):
            assert purchase.order_id
            self._attest(purchase.order_id, tracker)

    def _attest(self, order: str, tracker: Tracker) -> None:
        """Each update has all the scans so far, with their own times. The escrow ignores those that it has had."""
        opened_at = self.chain.order(order)["opened_at"]
        first: dict[str, int] = {}
        for at, status in sorted(
            (int(scan.datetime.timestamp()), scan.status) for scan in tracker.tracking_details
        ):
            # Carriers use their codes again, and a scan from before the order is another parcel's.
            if status in SCANS and at >= opened_at:
                first.setdefault(SCANS[status], at)
        for call in ("ship", "attempt", "deliver"):
            if call in first:
                with unless("no_open_order", "wrong_state", "too_late"):
                    self.chain.call(self.key(CARRIER), "escrow", call, {"order": order, "at": first[call]})

    # ---- Money out

    def withdraw(self, seller: str, amount: int, form: str) -> None:
        """Burn first, once for each form. The relay then reports the burn until Stripe has paid it."""
        with unless("duplicate_reference"):
            self.chain.burn(self.key(seller), amount, f"payout:{form}")

    def on_paid(self, order_id: str, to: str, amount: int, cursor: str) -> None:
        """What an order gives back to its buyer goes back to the card."""
        order = self.chain.order(order_id)
        if to != order["buyer"] or not (reference := order["reference"] or "").startswith("pi_"):
            return
        # Stripe knows the user even if a crash has kept the purchase out of our table.
        payment = self.stripe.payment_intents.retrieve(reference)
        if (buyer := self.users.find(payment.metadata["user"])) and buyer.key.address == to:
            with unless("duplicate_reference"):
                self.chain.burn(buyer.key, amount, f"refund:{payment.id}:{cursor}")

    def on_burn(self, member: str, amount: int, reference: str) -> None:
        """Stripe may forget an idempotency key after a day, so the shop looks for an earlier payment too."""
        kind, _, rest = reference.partition(":")
        metadata = {"member": member, "reference": reference}
        once: stripe.RequestOptions = {"idempotency_key": f"{member}:{reference}"}
        if kind == "refund":
            payment = rest.partition(":")[0]
            refunds = self.stripe.refunds.list({"payment_intent": payment}).auto_paging_iter()
            if not any(refund.to_dict()["metadata"] == metadata for refund in refunds):
                self.stripe.refunds.create(
                    {"payment_intent": payment, "amount": amount, "metadata": metadata}, once
                )
        elif kind == "payout":
            payouts = self.stripe.payouts.list({"limit": 100}).auto_paging_iter()
            if not any(payout.to_dict()["metadata"] == metadata for payout in payouts):
                self.stripe.payouts.create(
                    {"amount": amount, "currency": CURRENCY.lower(), "metadata": metadata}, once
                )
