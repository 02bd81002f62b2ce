"""All roles act in any order, rightly and wrongly, and any of them may fall silent at any point.

Scans come late, twice and reversed. KEPTWORD_ESCROW_EXAMPLES=2000 makes a long run on fresh seeds.
"""

import os
from collections import Counter
from hashlib import sha256

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

from keptword.ledger.receipts import events_after
from keptword.projections.order_table import table_under
from keptword.rules.versions import VERSIONS
from tests.market import DAY, FUNDS, ROLES, Market

TABLE = table_under(VERSIONS[2])
MOVES = sorted({move for step in TABLE.steps.values() for move in step["may"]})
FINAL = ("decline", "cancel", "withdraw", "confirm", "rule")
REFUSALS = {
    "wrong_party",
    "wrong_state",
    "no_open_order",
    "too_late",
    "too_many",
    "same_party",
    "missing_role",
}
REFUSALS |= {"bad_fault", "bad_deadlines", "bad_amount", "bad_time", "wrong_secret", "no_failed_mark"}
LONGEST_LIFE = (10 + 14 + 14 + 14 + 3 + 7 * 14 + 1) * DAY
"""Without an amendment or an outage: the term, each grace, the review, four disputes and three new arbiters."""
EXAMPLES = int(os.environ.get("KEPTWORD_ESCROW_EXAMPLES", 0))
choices = st.randoms(use_true_random=True)
seen = Counter()


class Anarchy(RuleBasedStateMachine):
    """One order, and parties who owe it nothing."""

    was_down = False

    @initialize(rng=choices)
    def begin(self, rng):
        self.market = market = Market(rules=self.rules_at_first(rng), pinned_clock=None)
        self.arbiters = {key.address: key for key in (market.arbiter, market.member("deputy", "arbiter"))}
        terms = {"secret_hash": sha256(b"s").hexdigest()} if rng.random() < 0.3 else {}
        terms |= rng.choice([{}, {}, {"review_seconds": 0}, {"ship_by": None}])
        self.price, self.silent = rng.choice([1, 99, 101, 5000, 77_777]), set()
        self.id = market.open(carried=self.is_carried(rng), price=self.price, **terms)
        self.order = market.order(self.id)
        self.ends_by = market.now + LONGEST_LIFE
        if rng.random() < 0.9:
            self.send("seller", "accept")
        if rng.random() < 0.4:
            # The pickup scan goes missing, which is how most corrections begin.
            self.wait(4 * DAY + 1)
            self.act(rng, ("carrier",), rng.choice(["ship", "attempt", "deliver"]))

    def rules_at_first(self, rng):
        return rng.choice([1, 2, 2, 2])

    def is_carried(self, rng):
        return rng.random() < 0.7

    def answer(self):
        """Whoever is honest reacts to what has just happened."""

    def send(self, role, method, /, **args):
        market, before = self.market, self.order
        key = self.arbiters[before["arbiter"]] if role == "arbiter" else getattr(market, role)
        receipt = market.attempt(key, "escrow", method, order=self.id, **args)
        self.order = market.order(self.id)
        assert receipt["error"] in {None, *REFUSALS} or market.ledger.rules.version == 1, receipt
        for event in receipt["events"]:
            kind, data = event["type"], event["data"]
            if kind == "mark corrected" and (data["role"], method) == ("carrier", "attempt"):
                # The same scan would have kept it clean had it come first.
                arrive_by = self.order["arrive_by"] or self.order["deliver_by"]
                assert args["at"] <= arrive_by and (market.now <= arrive_by + DAY or self.was_down)
            elif kind == "mark corrected" and data["to"] != "failed":
                assert data["role"] != role, "a party got clean by its own call"
            elif kind == "amended":
                self.ends_by = max(self.ends_by, self.order["deliver_by"] + LONGEST_LIFE)
        if (
            not receipt["error"]
            and role != "admin"
            and method != "excuse"
            and market.ledger.rules.version == 2
        ):
            self.check_against_table(before, f"{role} {method}")
        return receipt["error"]

    def check_against_table(self, before, move):
        step, after = before["next"]["awaiting"], self.order["next"]
        if before["state"] != "disputed":
            leads_to = [step, *TABLE.steps[step]["may"][move].split()]
            # A scan may come too late for the step that it leads to, and the arbiter may have stepped down.
            leads_to += [{"arrival": "late_arrival", "ruling": "naming"}.get(each) for each in leads_to]
            assert (after["awaiting"] if after else self.order["state"]) in leads_to or "amend" in move

    @rule(role=st.sampled_from([*ROLES, "admin"]))
    def fall_silent(self, role):
        self.silent = {role}

    @rule(rng=choices)
    def take_turns(self, rng):
        while self.order["next"] and rng.random() < 0.8:
            moves = [*TABLE.steps[self.order["next"]["awaiting"]]["may"]]
            moves += MOVES if self.order["state"] == "disputed" else []
            role, method = rng.choice(moves).split()
            if method not in (*FINAL, "call_off") or rng.random() < 0.3:
                both = method in ("amend", "call_off", "name_arbiter") and rng.random() < 0.5
                self.act(rng, ("buyer", "seller") if both else (role,), method)
            if rng.random() < 0.4:
                self.wait(rng.choice([DAY + 1, 3 * DAY + 1, 8 * DAY]))

    @rule(rng=choices, role=st.sampled_from([*ROLES, "admin"]))
    def act_out_of_turn(self, rng, role):
        self.act(rng, (role,), rng.choice([*MOVES, *["any excuse"] * 4]).split()[1])

    @rule(seconds=st.sampled_from([1, DAY, DAY + 1, 3 * DAY, 7 * DAY, 15 * DAY]))
    def wait(self, seconds):
        until = self.market.now + seconds
        while self.market.now < until and self.order["next"]:
            self.market.advance(min(until, self.order["next"]["by"] + 1) - self.market.now)
            self.order = self.market.order(self.id)
            self.answer()

    @rule(days=st.integers(1, 20))
    def outage(self, days):
        self.upgrade()
        before = self.marks()
        self.market.block(after_ms=days * DAY * 1000)
        self.was_down = True
        self.order, self.ends_by = self.market.order(self.id), self.ends_by + 2 * days * DAY
        assert self.marks() == before

    @rule()
    def upgrade(self):
        if self.market.ledger.rules.version == 1:
            self.market.upgrade(2)

    def act(self, rng, roles, method):
        now, order = self.market.now, self.order
        at = rng.choice([{}, {"at": rng.randint(order["opened_at"], now)}, {"at": now - DAY}])
        dates = {"deliver_by": now + rng.choice([3, 12]) * DAY}
        args = {
            "ship": at,
            "attempt": at,
            "deliver": {**at, "secret": rng.choice("ssx")},
            "amend": dates | ({"ship_by": now + DAY} if order["carrier"] and rng.random() < 0.5 else {}),
            "refund": {"amount": rng.randint(1, self.price)},
            "rule": {"refund": rng.randint(0, order["held"]), "fault": rng.choice([*ROLES, "none"])},
            "name_arbiter": {"arbiter": rng.choice([*self.arbiters])},
            "excuse": {"role": rng.choice(ROLES)},
        }
        for role in roles:
            if self.may_act(role):
                self.send(role, method, **args.get(method, {}))
                self.answer()

    def may_act(self, role):
        return role not in self.silent

    def marks(self):
        """Each role's mark as the timeline leaves it."""
        marks = {}
        for entry in self.market.order(self.id)["timeline"]:
            data = entry["data"]
            if entry["event"] == "feedback":
                assert data["role"] not in marks
                marks[data["role"]] = "kept" if data["kept"] else "failed"
            elif entry["event"] == "mark corrected":
                assert marks[data["role"]] == data["from"]
                marks[data["role"]] = data["to"]
        return marks

    @invariant()
    def money_is_conserved_and_the_order_cannot_stay_open(self):
        assert self.market.supply()["held"] == self.order["held"]
        assert not self.order["next"] or self.market.now <= self.order["next"]["by"] <= self.ends_by

    def teardown(self):
        market = self.market
        self.wait(self.ends_by + 1 - market.now)
        assert (self.order["next"], market.supply()["held"], market.ledger.block_due_ms()) == (None, 0, None)
        seen.update(entry["event"] for entry in self.order["timeline"])
        self.judge()
        marks = self.marks()
        for role in ROLES[:3]:
            counts = {"kept": (1, 1), "failed": (1, 0)}.get(marks.get(role), (0, 0))
            assert market.counts(getattr(market, role), role) == counts
        assert not marks or any(step["event"] == "accepted" for step in self.order["timeline"])
        ledger = market.ledger
        assert events_after(ledger.archive, ledger.tip.height, None, 1, kind="timer failed")[0] == []
        record = ledger.reputation.standing(market.seller.address, "seller").record
        assert (record.open_orders, record.overdue_orders) == (0, 0)

    def judge(self):
        """What must hold for one party once the order has ended."""


class Wronged(Anarchy):
    """One party has done its part in the real world, whatever the others report, and the arbiter is honest.

    The seller handed over or delivered in time; or the carrier delivered in time, though its scans may be late or
    lost; or the buyer was at home and never got the goods.
    """

    def rules_at_first(self, rng):
        self.rng, self.has_disputed = rng, False
        return 2

    def is_carried(self, rng):
        return self.role == "carrier" or rng.random() < 0.7

    def may_act(self, role):
        return role not in (self.role, "arbiter", "admin") and role not in self.silent

    def answer(self):
        order, market = self.order, self.market
        if not order["next"]:
            return
        step, is_marked = order["next"]["awaiting"], self.marks().get(self.role) == "failed"
        if self.role == "seller" and step == "delivery" and not order["secret_hash"]:
            assert self.send("seller", "deliver") is None
        elif self.role == "carrier" and step != "acceptance" and self.rng.random() < 0.6:
            scan = self.rng.choice(["ship", "ship", "ship", "deliver"])
            args = {"secret": "s"} if scan == "deliver" else {}
            self.send("carrier", scan, at=order["opened_at"], **args)
            step, is_marked = self.order["next"]["awaiting"], self.marks().get("carrier") == "failed"
        losing = {
            "seller": ("late_delivery", "late_shipping", "late_arrival", "collection"),
            "carrier": ("late_arrival",),
            "buyer": ("collection", "review"),
        }
        if not self.has_disputed and (is_marked or step in losing[self.role]):
            assert self.send(self.role, "dispute") is None, "it could not reach the arbiter"
            self.has_disputed = True
        elif not self.has_disputed:
            self.has_disputed = self.send(self.role, "dispute") is None
        if self.order["state"] == "disputed" and self.rng.random() < 0.9:
            refund = self.order["held"] if self.role == "buyer" else 0
            self.rule_honestly(refund)
        elif self.order["state"] == "disputed":
            # The others get one more move before the ruling.
            self.act(self.rng, ROLES[:3], self.rng.choice(["confirm", "deliver", "call_off", "attempt"]))
            if self.order["next"]:
                self.rule_honestly(self.order["held"] if self.role == "buyer" else 0)
        assert market.now <= self.ends_by

    def rule_honestly(self, refund):
        others = [role for role in ROLES[:3] if role != self.role and self.order[role]]
        assert self.send("arbiter", "rule", refund=refund, fault=self.rng.choice([*others, "none"])) is None

    def judge(self):
        market, state = self.market, self.order["state"]
        if self.marks().get(self.role) == "failed":
            # The others can end the order before the ruling, and then the arbiter excuses the mark.
            assert state in ("completed", "called_off", "withdrawn") and self.has_disputed
            assert self.send("arbiter", "excuse", role=self.role) is None
        assert self.marks().get(self.role) != "failed"
        if self.role == "buyer":
            assert market.balance(market.buyer) == FUNDS
        elif self.role == "seller" and state not in ("expired", "cancelled"):
            assert market.balance(market.buyer) == FUNDS - self.price
        seen[f"wronged {self.role}"] += self.has_disputed


class Idle(Anarchy):
    """A seller that never hands the goods over makes any calls that it likes, and nobody else makes any."""

    def is_carried(self, rng):
        return True

    def may_act(self, role):
        return role == "seller"

    def judge(self):
        was_accepted = any(step["event"] == "accepted" for step in self.order["timeline"])
        assert self.marks().get("seller") == ("failed" if was_accepted else None)
        assert self.market.balance(self.market.buyer) == FUNDS


def run(machine, examples):
    seen.clear()
    chosen = settings(
        derandomize=not EXAMPLES,
        deadline=None,
        max_examples=EXAMPLES or examples,
        stateful_step_count=12,
        phases=[Phase.generate],
    )
    run_state_machine_as_test(machine, settings=chosen)


def test_every_order_ends_with_money_conserved_and_nobody_clears_themselves():
    run(Anarchy, 120)
    wanted = {
        "mark corrected",
        "attempted",
        "refunded",
        "recused",
        "arbiter_named",
        "amended",
        "dispute_lapsed",
    }
    assert wanted <= seen.keys() and len(seen.keys() & TABLE.states.keys()) >= 10


@pytest.mark.parametrize("role", ROLES[:3])
def test_a_party_that_did_its_part_keeps_its_money_and_its_name(role):
    run(type("Wronged", (Wronged,), {"role": role}), 30)
    assert seen[f"wronged {role}"]


def test_a_party_that_failed_stays_failed():
    run(Idle, 20)
    assert seen["disputed"]
