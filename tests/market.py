"""An in-process chain with one member in each role."""

from keptword.testing import Chain, dev_genesis

DAY = 86_400
FUNDS = 10**9
ROLES = ("buyer", "seller", "carrier", "arbiter")


class Market(Chain):
    def __init__(self, store=None, **settings):
        super().__init__(dev_genesis(**settings), store)
        self.buyer = self.member("buyer", "buyer", balance=FUNDS)
        self.seller = self.member("seller", "seller")
        self.carrier = self.member("carrier", "carrier")
        self.arbiter = self.member("arbiter", "arbiter")

    def terms(self, carried=False, **changes):
        terms = {
            "seller": self.seller.address,
            "arbiter": self.arbiter.address,
            "price": 10_000,
            "category": "general",
            "accept_by": self.now + DAY,
            "deliver_by": self.now + 10 * DAY,
        }
        if carried:
            terms |= {"carrier": self.carrier.address, "ship_by": self.now + 3 * DAY}
        return terms | changes

    def open(self, **changes):
        return self.call(self.buyer, "escrow", "open", **self.terms(**changes))["id"]

    def accepted(self, **changes):
        order = self.open(**changes)
        self.step("seller", "accept", order)
        return order

    def step(self, role, method, order, **args):
        return self.call(getattr(self, role), "escrow", method, order=order, **args)

    def error(self, role, method, **args):
        return self.attempt(getattr(self, role), "escrow", method, **args)["error"]

    def marks(self):
        """Whether each party that has exactly one mark kept its word."""
        counts = {role: self.counts(getattr(self, role), role) for role in ROLES}
        assert all(n <= 1 for n, _ in counts.values())
        return {role: bool(k) for role, (n, k) in counts.items() if n}

    def supply(self):
        supply = self.ledger.directory.supply()
        assert supply["minted"] == supply["balances"] + supply["held"] + supply["fees"]
        return supply
