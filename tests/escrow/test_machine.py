"""All roles act in any order, rightly and wrongly, and any of them may fall silent at any point."""

from collections import Counter
from hashlib import sha256

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from keptword.ledger.receipts import events_after
from tests.market import DAY, ROLES, Market

HONEST_STEPS = {
    "opened": ["accept"] * 6 + ["decline", "cancel"],
    "accepted": ["ship", "deliver"] * 4 + ["withdraw", "confirm", "call_off", "amend"],
    "shipped": ["deliver"] * 4 + ["confirm", "call_off"],
    "delivered": ["dispute"] * 3 + ["confirm"],
    "disputed": ["rule"],
}
METHODS = sorted({method for steps in HONEST_STEPS.values() for method in steps})
choices = st.randoms(use_true_random=True)
endings = Counter()


class Escrow(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.market = Market(pinned_clock=None)
        self.orders = []
        self.silent = set()

    @initialize(rng=choices)
    def begin(self, rng):
        for _ in range(3):
            self.open(rng)

    @rule(rng=choices)
    def open(self, rng):
        secret = {"secret_hash": sha256(b"s").hexdigest()} if rng.random() < 0.3 else {}
        price = rng.choice([1, 99, 101, 5000, 77_777])
        self.orders.append(self.market.open(carried=rng.random() < 0.5, price=price, **secret))
        self.play(rng, self.orders[-1])

    @rule(role=st.sampled_from(ROLES))
    def fall_silent(self, role):
        self.silent = {role}

    @rule(rng=choices)
    def take_turns(self, rng):
        for order in self.orders:
            self.play(rng, order)

    def play(self, rng, order):
        while (shown := self.market.order(order))["next"] and rng.random() < 0.8:
            method = rng.choice(HONEST_STEPS[shown["state"]])
            for role in ROLES:
                self.act(rng, role, method, shown)

    @rule(rng=choices, role=st.sampled_from(ROLES), method=st.sampled_from(METHODS))
    def act_out_of_turn(self, rng, role, method):
        self.act(rng, role, method, self.market.order(rng.choice(self.orders)))

    @rule(seconds=st.sampled_from([1, DAY, DAY + 1, 3 * DAY, 7 * DAY, 15 * DAY]))
    def wait(self, seconds):
        self.market.advance(seconds)

    @rule(days=st.integers(1, 20))
    def outage(self, days):
        before = self.marks()
        self.market.block(after_ms=days * DAY * 1000 + 3_600_000)
        assert self.marks() == before

    def act(self, rng, role, method, order):
        args = {
            "ship": {"at": self.market.now - rng.choice([0, DAY])},
            "deliver": {"secret": "s"},
            "amend": {"deliver_by": order["deliver_by"] + DAY},
            "rule": {"refund": rng.randint(0, order["price"]), "fault": rng.choice([*ROLES, "none"])},
        }
        if role not in self.silent:
            error = self.market.error(role, method, order=order["id"], **args.get(method, {}))
            assert error in {
                None,
                "wrong_party",
                "wrong_state",
                "no_open_order",
                "too_late",
                "bad_fault",
                "bad_deadlines",
            }

    def marks(self):
        return [self.market.counts(getattr(self.market, role), role) for role in ROLES]

    @invariant()
    def money_is_conserved(self):
        assert self.market.supply()["held"] == sum(self.market.order(order)["held"] for order in self.orders)

    def teardown(self):
        self.market.advance(1000 * DAY)
        assert self.market.supply()["held"] == 0
        for order in map(self.market.order, self.orders):
            endings[order["state"]] += 1
            marks = [step["data"] for step in order["timeline"] if step["event"] == "feedback"]
            assert order["next"] is None
            assert len({mark["account"] for mark in marks}) == len(marks)
            assert not marks or any(step["event"] == "accepted" for step in order["timeline"])
        ledger = self.market.ledger
        assert events_after(ledger.archive, ledger.tip.height, None, 1, kind="timer failed")[0] == []
        record = ledger.reputation.standing(self.market.seller.address, "seller").record
        assert (record.open_orders, record.overdue_orders) == (0, 0)


def test_every_order_ends_with_money_conserved_and_nobody_scored_twice():
    Escrow.TestCase.settings = settings(
        derandomize=True, deadline=None, max_examples=60, stateful_step_count=20
    )
    Escrow.TestCase().runTest()
    assert len(endings) >= 8, "the machine no longer reaches most endings"
