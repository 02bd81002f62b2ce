"""A running shop as its users, its providers and its accountant meet it."""

import hmac
import json
import re
import secrets
from collections import Counter
from datetime import UTC, datetime

import requests
import stripe
from standardwebhooks import Webhook

from examples.shop.settings import ARBITER, CARRIER, PRODUCTS, load_settings
from keptword import Client, key_path, load_key
from tests.cli.conftest import Cli
from tests.support import eventually

DAY = 86_400


def visitor():
    session = requests.Session()
    session.trust_env = False
    return session


class Shop:
    def __init__(self, net):
        self.net, self.settings = net, load_settings(net.home / "backend")
        self.url, self.providers = self.settings.shop_url, self.settings.providers_url
        self.chain = Client(net.urls, token=net.token)
        self.arbiter_file = key_path(ARBITER, net.home)
        self.arbiter = load_key(self.arbiter_file)
        self.browser = visitor()

    def post(self, path, expected=303, /, **form):
        """Send a form, and again if the connection breaks, as a person would."""
        url = path if path.startswith("http") else self.url + path
        answer = eventually(lambda: [self.browser.post(url, form, allow_redirects=False, timeout=60)])[0]
        assert answer.status_code == expected, answer.text
        return answer

    def page(self, path):
        return eventually(lambda: self.browser.get(self.url + path, timeout=60).text)

    def form(self, path):
        return re.search(r'name="form" value="(\w+)"', self.page(path))[1]

    def buy(self, product):
        """As a new shopper. Gives the payment's id."""
        self.browser = visitor()
        path = f"/products/{product}"
        return self.post(path, form=self.form(path), card="pm_card_visa").headers["Location"].split("/")[-1]

    def orders(self, payment):
        return [each for each in self.chain.orders(limit=1000)["orders"] if each["reference"] == payment]

    def opened(self, payment):
        eventually(lambda: "Waiting" not in self.page(f"/purchases/{payment}"))
        (order,) = self.orders(payment)
        return order["id"]

    def accept(self, payment):
        """Gives the parcel's tracker."""
        code = secrets.token_hex(8)
        self.post(f"/office/{payment}/accept", tracking_code=code)
        asked = {"tracker": {"tracking_code": code, "carrier": CARRIER}}
        return self.browser.post(f"{self.providers}/v2/trackers", json=asked, timeout=60).json()

    def await_state(self, order, state):
        eventually(lambda: self.chain.order(order)["state"] == state)

    def marks(self, order):
        """Each party's mark, after any corrections."""
        marks = {}
        for entry in self.chain.order(order)["timeline"]:
            if entry["event"] == "feedback":
                assert entry["data"]["role"] not in marks
                marks[entry["data"]["role"]] = "kept" if entry["data"]["kept"] else "failed"
            elif entry["event"] == "mark corrected":
                marks[entry["data"]["role"]] = entry["data"]["to"]
        return marks

    def pay_out(self, product):
        seller = PRODUCTS[product].seller
        form = {
            "seller": seller,
            "amount": self.chain.account(seller)["balance"],
            "form": self.form("/office"),
        }
        self.post("/office/payout", **form)
        return form

    def at_stripe(self, kind):
        answer = self.browser.get(
            f"{self.providers}/v1/{kind}?limit=100", auth=("sk_test_local", ""), timeout=60
        )
        assert not answer.json()["has_more"]
        return answer.json()["data"]

    def refunds(self, payment):
        return [each["amount"] for each in self.at_stripe("refunds") if each["payment_intent"] == payment]

    def signed(self, sender, body, secret=None, age_s=0):
        """The headers, by the official library wherever it can sign."""
        now = int(datetime.now(UTC).timestamp()) - age_s
        if sender == "stripe":
            secret = secret or self.settings.stripe_secret
            return {"Stripe-Signature": stripe.WebhookSignature.generate_signature_header(body, secret, now)}
        if sender == "easypost":
            digest = hmac.digest((secret or self.settings.easypost_secret).encode(), body.encode(), "sha256")
            return {"X-Hmac-Signature": f"hmac-sha256-hex={digest.hex()}"}
        signature = Webhook(secret or self.settings.relay_secret).sign(
            "m", datetime.fromtimestamp(now, UTC), body
        )
        return {"webhook-id": "m", "webhook-timestamp": str(now), "webhook-signature": signature}

    def webhook(self, sender, event, headers=None):
        body = json.dumps(event)
        headers = self.signed(sender, body) if headers is None else headers
        return visitor().post(f"{self.url}/webhooks/{sender}", body, headers=headers, timeout=60).status_code

    def check_books(self):
        """Stripe's own lists against `keptword token statement`, and then the shop's page for it."""

        def match():
            theirs = [
                (each["id"], each["amount"])
                for each in self.at_stripe("payment_intents")
                if each["status"] == "succeeded"
            ]
            for kind in ("refunds", "payouts"):
                theirs += [(each["metadata"]["reference"], -each["amount"]) for each in self.at_stripe(kind)]
            ours = [
                (movement["reference"], movement["amount"])
                for member in self.chain.get("/v1/accounts", limit=200)["accounts"]
                if {"buyer", "seller"} & {*member["roles"]}
                for movement in Cli(self.net.home).json(f"token statement {member['address']}")["movements"]
                if movement["kind"] in ("mint", "burn")
            ]
            assert Counter(theirs) == Counter(ours)
            assert self.chain.supply()["minted"] == sum(amount for _, amount in theirs)
            return True

        eventually(lambda: "The books match" in self.page("/office/books"))
        eventually(match)
