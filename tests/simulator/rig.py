"""The simulator's machines on a calm network, for a test that stages one fault by hand."""

from random import Random

from keptword.protocol.tx import sign_tx
from keptword_devnet.research.simulator.machine import Machine
from keptword_devnet.research.simulator.scenario import Scenario
from keptword_devnet.research.simulator.schedule import START_MS
from keptword_devnet.research.simulator.stage import ROLES, Stage, key_of, validator_keys

BUYER, SELLER, ARBITER = map(key_of, ROLES)


class Rig:
    def __init__(self, powers=(1, 1, 1, 1), kinds=None, seed=0, **scenario):
        """`kinds` names the class of each validator that is not an honest `Machine`."""
        self.stage = Stage(Scenario(powers, **scenario), Random(seed))
        self.network, self.checker, self.schedule = (
            self.stage.network,
            self.stage.checker,
            self.stage.schedule,
        )
        self.network.stormy = False
        seats = enumerate(validator_keys(len(powers)))
        self.nodes = [(kinds or {}).get(at, Machine)(self.stage, f"node{at}", key) for at, key in seats]
        self.honest = [node for node in self.nodes if node.honest]
        for node in self.nodes:
            node.start()
        self.run(3)
        roles = [
            self.sign(BUYER, "members", "set_roles", address=key_of(r).address, roles=[r]) for r in ROLES
        ]
        self.finalise(*roles, self.sign(BUYER, "token", "mint", to=BUYER.address, amount=10**6))

    @property
    def now(self):
        return (START_MS + self.schedule.now_ms) // 1000

    @property
    def height(self):
        return len(self.checker.chain)

    @property
    def ledger(self):
        return self.honest[0].ledger

    def run(self, seconds):
        self.schedule.run_for(int(seconds * 1000))

    def sign(self, key, contract, method, life=3600, /, **args):
        salt = self.stage.random.randbytes(16)
        return sign_tx(key, self.stage.genesis.chain_id, contract, method, args, self.now + life, salt)

    def payment(self, life=3600):
        return self.sign(BUYER, "token", "transfer", life, to=SELLER.address, amount=1)

    def send(self, *txs):
        return self.honest[0].submit([tx.raw for tx in txs])

    def finalise(self, *txs, within_s=30):
        """Send these, and return the seconds until all are final on the node that took them."""
        self.send(*txs)
        start_ms = self.schedule.now_ms
        while not all(self.ledger.archive.locate(tx.id) for tx in txs):
            assert self.schedule.now_ms - start_ms < within_s * 1000, f"not final within {within_s} s"
            self.run(0.05)
        return (self.schedule.now_ms - start_ms) / 1000

    def order(self, due_in_s):
        """An accepted order's id."""
        parties = {"seller": SELLER.address, "arbiter": ARBITER.address, "category": "general"}
        times = {"accept_by": self.now + 20, "deliver_by": self.now + due_in_s}
        opening = self.sign(BUYER, "escrow", "open", price=5000, **parties, **times)
        self.finalise(opening, self.sign(SELLER, "escrow", "accept", order=opening.id.hex()))
        return opening.id.hex()

    def tap(self, listener):
        """Call `listener(sender, receiver, message)` for all that is sent. If it returns False, the message is lost."""
        send = self.network.send
        self.network.send = lambda *passage: listener(*passage) is False or send(*passage)
