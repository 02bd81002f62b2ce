"""A private devnet with real orders, and a list of all that a stranger must not learn about it."""

import http.client
import json
from datetime import timedelta
from typing import NamedTuple
from urllib.parse import urlsplit

from keptword import Client, Key

SELLER = "hana"
SLASHED = "A/S Nord"
BUYER = "hanna-the-buyer"
DEALER = "dana-may-sell"
"""May sell, and has only ever bought."""
LOOKALIKE = "zоe-pottery"
"""A buyer that prints like the later seller TWIN."""
TWIN = "zoe-pottery"
ROLES = {
    BUYER: ["buyer"],
    DEALER: ["buyer", "seller"],
    LOOKALIKE: ["buyer"],
    "judge-judith": ["arbiter"],
    SELLER: ["buyer", "seller"],
    SLASHED: ["seller"],
    TWIN: ["seller"],
}
HIDDEN = [BUYER, DEALER, LOOKALIKE, "judge-judith"]


class Reply(NamedTuple):
    status: int
    headers: dict
    text: str

    @property
    def json(self):
        return json.loads(self.text)


def ask(url, target, token=None, method="GET", headers=None, body=None):
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.netloc, timeout=60)
    try:
        bearer = {"Authorization": f"Bearer {token}"} if token else {}
        connection.request(method, parts.path + target, body, {**bearer, **(headers or {})})
        response = connection.getresponse()
        return Reply(response.status, dict(response.getheaders()), response.read().decode(errors="replace"))
    finally:
        connection.close()


class Shop:
    """hana has kept 6 of 7 orders, and has an eighth open."""

    def __init__(self, net):
        self.net, self.url, self.token = net, net.urls[0], net.token
        self.keys = keys = {name: Key.generate() for name in ROLES}
        self.orders = []
        with Client(self.url, token=self.token) as client:
            for name, roles in ROLES.items():
                client.add_member(net.admin, keys[name], name, roles)
            for number, name in enumerate(HIDDEN[:3], 1):
                client.mint(net.admin, name, 918_273_645 * number)
            deals = [(BUYER, SELLER, "confirm")] * 5 + [
                (DEALER, SELLER, "confirm"),
                (BUYER, SELLER, "withdraw"),
            ]
            deals += [(LOOKALIKE, SLASHED, "confirm"), (BUYER, TWIN, "confirm"), (BUYER, SELLER, None)]
            deadline = client.status()["market_time"] + int(timedelta(days=2).total_seconds())
            txs = []
            for buyer, seller, ending in deals:
                terms = {
                    "seller": keys[seller].address,
                    "arbiter": keys["judge-judith"].address,
                    "price": 2500,
                }
                terms |= {"category": "general", "accept_by": deadline, "deliver_by": deadline}
                txs.append(client.sign(keys[buyer], "escrow", "open", terms))
                order = {"order": txs[-1].id.hex()}
                self.orders.append(order["order"])
                txs.append(client.sign(keys[seller], "escrow", "accept", order))
                if ending:
                    txs.append(
                        client.sign(keys[buyer if ending == "confirm" else seller], "escrow", ending, order)
                    )
            assert {receipt["status"] for receipt in client.send_batch(txs)} == {"ok"}
            balances = [str(client.account(name)["balance"]) for name in HIDDEN[:3]]
        self.secrets = [*HIDDEN, *(keys[name].address for name in HIDDEN), *balances]
        self.secrets += [tx.id.hex() for tx in txs]

    def leaks(self, text):
        return [secret for secret in self.secrets if secret in text or json.dumps(secret)[1:-1] in text]
