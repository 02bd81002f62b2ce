"""A chain on which three of four admins must agree, with a shop and two traders."""

from keptword.ledger.statements import START, StatementReader
from keptword.protocol.genesis import Admin
from keptword.testing import Chain, dev_genesis, named_key

DAY = 86_400
ADMINS = [named_key(f"admin{number}") for number in range(4)]
SHOP, BUYER, SELLER, JUDGE = map(named_key, ("shop", "buyer", "seller", "judge"))


class Consortium(Chain):
    def __init__(self, **settings):
        admins = tuple(Admin(key.address, f"admin{number}") for number, key in enumerate(ADMINS))
        super().__init__(dev_genesis(**{"admins": admins, "admin_threshold": 3} | settings))
        roles = {"shop": [], "buyer": ["buyer"], "seller": ["seller"], "judge": ["arbiter"]}
        members = [{"address": named_key(name).address, "name": name, "roles": roles[name]} for name in roles]
        self.agree("members", "add_many", members=members)

    def agree(self, contract, method, by=ADMINS[:3], /, **args):
        """The last admin's receipt. The others' calls must succeed."""
        for admin in by[:-1]:
            self.call(admin, contract, method, **args)
        return self.attempt(by[-1], contract, method, **args)

    def grant(self, power, daily_limit=None, to=SHOP):
        receipt = self.agree("members", "grant", address=to.address, power=power, daily_limit=daily_limit)
        assert receipt["error"] is None

    def wait(self, seconds):
        assert self.agree("clock", "advance", seconds=seconds)["error"] is None

    def waiting(self):
        return self.ledger.directory.approvals(self.ledger.tip.time_ms)


def terms(chain, price, **more):
    parties = {"seller": SELLER.address, "arbiter": JUDGE.address, "category": "general"}
    return parties | {"price": price, "accept_by": chain.now + DAY, "deliver_by": chain.now + 2 * DAY} | more


def progress(receipt):
    return next(event["data"] for event in receipt["events"] if event["type"] == "approval")


def statement(chain, account, after=START):
    ledger = chain.ledger
    return [*StatementReader(ledger.store, ledger.archive, account, ledger.tip.height).after(after)]
