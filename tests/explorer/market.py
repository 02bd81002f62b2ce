"""A small market on a real devnet, for the explorer to show."""

from keptword import Client
from keptword.testing import named_key

DAY = 86_400
WEEK = 7 * DAY
CLOCK = 2818 * WEEK
"""4 January 2024, at the start of an epoch."""

MARKUP_NAME = "<img src=x onerror=alert(1)> \"a\" & 'b'/?#%41"
MARKUP_CATEGORY = "-<script>alert(2)</script> '$(id)' &c=1+#"
MARKUP_REFERENCE = "<b onclick=alert(3)>bold</b>"
LONG_NAME = "W" * 64
ROLES = {
    "Ada Books": "seller",
    "Late Leo": "seller",
    "Odd Olga": "seller",
    MARKUP_NAME: "seller",
    LONG_NAME: "seller",
    "Bea": "buyer",
    "Ben": "buyer",
    "Cargo": "carrier",
    "Judy": "arbiter",
}
CONTRACT = '''from keptword.host import emit, export


@export
def shout(text: str) -> None:
    """Says <i>anything</i>."""
    emit("shouted", {"text": text, "large": 9007199254740993})
'''


class Market:
    def __init__(self, net):
        self.net = net
        self.url = net.urls[0]
        self.client = Client(self.url)
        self.keys = {name: named_key(name) for name in ROLES}
        self.orders = {}
        """An order's id for each state."""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.close()

    def admit(self):
        admin, client = self.net.admin, self.client
        members = [
            {"address": self.keys[name].address, "name": name, "roles": [ROLES[name]]} for name in ROLES
        ]
        client.call(admin, "members", "add_many", {"members": members})
        for buyer in ("Bea", "Ben"):
            client.mint(admin, self.keys[buyer], 10**9)
        for category in ("books", "tools", "unsold", MARKUP_CATEGORY):
            client.add_category(admin, category)

    def trade(self):
        """Ada keeps 17 of 18 over three epochs, Leo 2 of 4, and Olga has an order in every state."""
        self.sell("Ada Books", "books", 2000, kept=6)
        self.sell("Late Leo", "books", 2000, kept=1, failed=2)
        self.sell(MARKUP_NAME, MARKUP_CATEGORY, 2000, kept=1)
        self.sell(LONG_NAME, MARKUP_CATEGORY, 60_000, kept=1)
        self._leave("expired")
        self._leave("defaulted", "accept")
        self._leave("lost", "accept", "ship", carried=True)
        self._leave("unruled", "accept", "deliver", "dispute")
        self.warp(WEEK)
        self.sell("Ada Books", "books", 8000, kept=3, failed=1)
        self.sell("Late Leo", "tools", 8000, kept=1)
        self.warp(2 * WEEK)
        self.sell("Ada Books", "tools", 2000, kept=8)
        self._leave("completed", "accept", "ship", "deliver", "confirm", carried=True)
        self._leave("declined", "decline")
        self._leave("cancelled", "cancel")
        self._leave("withdrawn", "accept", "withdraw")
        self._leave("ruled", "accept", "deliver", "dispute")
        self.client.rule(self.keys["Judy"], self.orders["ruled"], refund=4000, fault="seller")
        self._leave("called_off", "accept", "call_off")
        self.client.call_off(self.keys["Odd Olga"], self.orders["called_off"])
        self.orders["overdue"] = self.order("Odd Olga", "accept", price=7000, days=1)
        self.warp(2 * DAY)
        self._leave("opened", reference=MARKUP_REFERENCE)
        self._leave("accepted", "accept")
        self.client.amend(self.keys["Bea"], self.orders["accepted"], deliver_by=CLOCK + 5 * WEEK)
        self._leave("shipped", "accept", "ship", carried=True)
        self._leave("delivered", "accept", "deliver")
        self._leave("disputed", "accept", "deliver", "dispute")
        self.client.call(self.keys["Bea"], "market", "deploy", {"name": "crier", "source": CONTRACT})
        self.shout = self.client.call(self.keys["Bea"], "crier", "shout", {"text": MARKUP_REFERENCE})
        overdraft = self.client.sign(
            self.keys["Judy"], "token", "transfer", {"to": self.address("Bea"), "amount": 1}
        )
        [self.failure] = self.client.send_batch([overdraft])

    def address(self, name):
        return self.keys[name].address

    def warp(self, seconds):
        self.client.advance_clock(self.net.admin, seconds)

    def sell(self, seller, category, price, kept=0, failed=0):
        txs = []
        for number, ending in enumerate(["confirm"] * kept + ["withdraw"] * failed):
            buyer = ("Bea", "Ben")[number % 2]
            txs += self._signed(seller, ["accept", ending], buyer=buyer, category=category, price=price)
        self._send(txs)

    def order(self, seller, *steps, **terms):
        return self._send(self._signed(seller, steps, **terms))[0]["id"]

    def _leave(self, state, *steps, **terms):
        self.orders[state] = self.order("Odd Olga", *steps, **terms)

    def _send(self, txs):
        receipts = self.client.send_batch(txs)
        assert [receipt["error"] for receipt in receipts] == [None] * len(txs)
        return receipts

    def _signed(self, seller, steps, buyer="Bea", carried=False, days=3, **changes):
        now = self.client.status()["market_time"]
        terms = {
            "seller": self.address(seller),
            "arbiter": self.address("Judy"),
            "category": "general",
            "price": 10_000,
            "accept_by": now + DAY,
            "deliver_by": now + days * DAY,
            **({"carrier": self.address("Cargo")} if carried else {}),
            **changes,
        }
        opening = self.client.sign(self.keys[buyer], "escrow", "open", terms)
        senders = dict.fromkeys(("accept", "decline", "withdraw"), seller)
        senders |= {"ship": "Cargo", "deliver": "Cargo" if carried else seller}
        args = {"order": opening.id.hex()}
        return [
            opening,
            *(self.client.sign(self.keys[senders.get(s, buyer)], "escrow", s, args) for s in steps),
        ]
