"""A chain on which any name can trade with any other, and orders end in a chosen way."""

from copy import deepcopy

from keptword.projections.reputation_reader import load_dossier
from keptword.protocol.names import ROLES
from keptword.testing import Chain, dev_genesis
from keptword.trust.scores import SCORES, Outlook

DAY = 86_400
STEPS = {
    "open": [],
    "claimed": [("seller", "deliver")],
    "shipped": [("carrier", "ship")],
    "paid": [("buyer", "confirm")],
    "carried": [("carrier", "ship"), ("carrier", "deliver"), ("buyer", "confirm")],
    "withdrawn": [("seller", "withdraw")],
    "called_off": [("seller", "deliver"), ("buyer", "call_off"), ("seller", "call_off")],
    "refunded": [("carrier", "ship"), ("carrier", "deliver"), ("buyer", "dispute"), ("arbiter", "rule")],
}
STEPS["refunded_but_a_cent"] = STEPS["refunded"]


class Bazaar(Chain):
    def __init__(self, store=None, **settings):
        super().__init__(dev_genesis(**settings), store)
        self.keys = {}

    def key(self, name):
        if name not in self.keys:
            self.keys[name] = self.member(name, *ROLES, balance=10**12)
        return self.keys[name]

    def trade(self, seller, buyers, how="paid", price=10_000, category="general"):
        """One accepted order from each buyer, due in three days and taken through the steps of `how`."""
        txs, ids = [], []
        for buyer in [buyers] if isinstance(buyers, str) else buyers:
            names = {"seller": seller, "buyer": buyer, "arbiter": "judge", "carrier": "post"}
            keys = {role: self.key(name) for role, name in names.items()}
            terms = {
                "price": price,
                "category": category,
                "accept_by": self.now,
                "deliver_by": self.now + 3 * DAY,
            }
            for role in {"seller", "arbiter", *(role for role, _ in STEPS[how])} - {"buyer"}:
                terms[role] = keys[role].address
            txs.append(self.sign(keys["buyer"], "escrow", "open", **terms))
            ids.append(txs[-1].id.hex())
            for role, method in [("seller", "accept"), *STEPS[how]]:
                refund = price - (how == "refunded_but_a_cent")
                ruling = {"refund": refund, "fault": "none"} if method == "rule" else {}
                txs.append(self.sign(keys[role], "escrow", method, order=ids[-1], **ruling))
        assert not [receipt["detail"] for receipt in self.send(txs) if receipt["error"]]
        return ids

    def step(self, name, method, order, **args):
        return self.call(self.key(name), "escrow", method, order=order, **args)

    def dossier(self, name, role="seller"):
        return self.ledger.reputation.dossier(self.key(name).address, role)

    def score(self, score, name, category=None, band=None, role="seller"):
        outlook = Outlook(self.ledger.reputation.market(role), self.now)
        return SCORES[score].of(self.dossier(name, role), outlook, category, band)

    def snapshot(self):
        """Every account's scores as they stand, as a function of the time at which they are read."""
        markets = {role: deepcopy(self.ledger.reputation.market(role)) for role in ROLES}
        dossiers = {
            (name, role): load_dossier(self.ledger.store.get, key.address, role)
            for name, key in self.keys.items()
            for role in ROLES
        }
        return lambda now: {
            (name, role, score, segment): SCORES[score].of(dossier, Outlook(markets[role], now), *segment)
            for (name, role), dossier in dossiers.items()
            for score in ("forecast", "guarded")
            for segment in ((None, None), ("general", 0), ("general", 1), ("general", 3))
        }


def crowd(count, prefix="buyer"):
    return [f"{prefix}{number}" for number in range(count)]
