"""Money and powers in any order, against a model that is kept from the calls and never from the chain's tables."""

from collections import Counter, defaultdict

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from keptword.projections.statements import FEES
from keptword.testing import named_key
from tests.money.support import ADMINS, BUYER, DAY, SELLER, SHOP, Consortium, progress, statement, terms

CANDIDATES = [*ADMINS, SHOP]
EVERYONE = [*CANDIDATES, BUYER, SELLER]
references = st.sampled_from([None, None, *"abcd"])
amounts = st.sampled_from([1, 500])
payments = st.tuples(st.sampled_from(["mint", "mint_many", "collect_fees"]), amounts, references)
candidates = st.sampled_from(CANDIDATES)


class Books(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.chain = Consortium()
        self.keys = {member: member for member in EVERYONE}
        self.admins, self.threshold = [*ADMINS], 3
        self.balances = Counter()
        self.held = self.burned = 0
        self.spent = {}
        """By owner and reference, the first transaction."""
        self.limit, self.drawn = None, []
        """The shop's limit while it is a treasurer, and its uses with their times."""
        self.approvers, self.absences = defaultdict(set), defaultdict(Counter)
        self.open_rounds, self.closed_rounds = {}, {}
        self.orders = []

    @initialize()
    def trade(self):
        self.govern("token", "mint", to=BUYER.address, amount=100_000)
        self.balances[BUYER.address] += 100_000
        self.open_order(60_000)
        self.end_order(True)
        self.grant(501)
        self.pay_in(("mint", 500, None), ADMINS[:2])

    def send(self, member, contract, method, /, **args):
        return self.chain.attempt(self.keys[member], contract, method, **args)

    def govern(self, contract, method, /, **args):
        for admin in self.admins[: self.threshold]:
            receipt = self.send(admin, contract, method, approval="new", **args)
            assert receipt["error"] is None

    def expect(self, receipt, error, owner, reference):
        assert receipt["error"] == error, receipt
        if error == "duplicate_reference":
            assert self.spent[owner, reference] in receipt["detail"]

    @rule(
        payment=payments, senders=st.permutations(CANDIDATES) | st.lists(candidates, min_size=1, max_size=4)
    )
    def pay_in(self, payment, senders):
        for sender in senders:
            self.send_payment(sender, payment)

    @rule(webhooks=st.lists(payments, min_size=2, max_size=4))
    def deliver_to_the_shop(self, webhooks):
        for payment in webhooks:
            self.send_payment(SHOP, payment)

    @rule(payment=payments, times=st.integers(1, 3))
    def pay_in_while_a_key_is_replaced(self, payment, times):
        first, *others = self.admins
        self.send_payment(first, payment)
        self.replace_key(first)
        self.pay_in(payment, [*others, first] * times)

    @precondition(lambda self: self.open_rounds or self.closed_rounds)
    @rule(data=st.data(), senders=st.lists(candidates, min_size=1, max_size=3))
    def approve(self, data, senders):
        rounds = self.closed_rounds | {name: payment for payment, name in self.open_rounds.items()}
        name = data.draw(st.sampled_from(sorted(rounds)))
        for sender in senders:
            if sender in self.admins:
                self.send_payment(sender, rounds[name], name)

    def send_payment(self, sender, payment, named=None):
        method, amount, reference = payment
        payees = [BUYER, SELLER] if method == "mint_many" else [SELLER]
        args = {"to": SELLER.address, "amount": amount}
        if method == "mint_many":
            args = {"amounts": {payee.address: amount for payee in payees}}
        receipt = self.send(sender, "token", method, reference=reference, approval=named, **args)
        total, is_admin, approvers = amount * len(payees), sender in self.admins, self.approvers[payment]
        is_surplus = is_admin and not approvers and self.absences[payment][sender] > 0
        is_decisive = not is_admin or (not is_surplus and len(approvers | {sender}) >= self.threshold)
        error = None
        if not is_admin and (sender is not SHOP or self.limit is None):
            error = "not_admin"
        elif (None, reference) in self.spent:
            error = "duplicate_reference"
        elif named and named != self.open_rounds.get(payment):
            error = "approval_closed"
        elif not is_admin and self.used() + total > self.limit:
            error = "over_limit"
        elif is_decisive and method == "collect_fees" and amount > self.balances[FEES]:
            error = "insufficient_funds"
        self.expect(receipt, error, None, reference)
        if error:
            return
        if is_surplus:
            assert progress(receipt)["surplus"]
            self.absences[payment][sender] -= 1
        elif not is_admin:
            self.drawn.append((self.chain.now, total))
        elif approvers or self.threshold > 1:
            name = self.open_rounds.setdefault(payment, progress(receipt)["call"])
            assert name == progress(receipt)["call"] and name not in self.closed_rounds
            approvers.add(sender)
            if is_decisive:
                self.absences[payment].update({*self.admins} - approvers)
                self.close_round(payment)
        if is_decisive:
            self.balances.update({payee.address: amount for payee in payees})
            self.balances[FEES] -= amount * (method == "collect_fees")
            self.spend(None, reference, receipt)

    def used(self):
        return sum(amount for time, amount in self.drawn if time + DAY > self.chain.now)

    def spend(self, owner, reference, receipt):
        if reference:
            self.spent[owner, reference] = receipt["id"]

    def close_round(self, payment):
        self.approvers[payment].clear()
        self.closed_rounds[self.open_rounds.pop(payment)] = payment

    def lapse(self, admins):
        for payment in [*self.open_rounds]:
            self.approvers[payment] -= admins
            if not self.approvers[payment]:
                self.close_round(payment)

    @rule(
        payer=st.sampled_from([BUYER, SELLER, SHOP]),
        payee=st.sampled_from([BUYER, SHOP, None]),
        amount=amounts,
        reference=references,
    )
    def transfer_or_burn(self, payer, payee, amount, reference):
        method, to = ("transfer", {"to": payee.address}) if payee else ("burn", {})
        receipt = self.send(payer, "token", method, amount=amount, reference=reference, **to)
        shortage = "insufficient_funds" if amount > self.balances[payer.address] else None
        error = "duplicate_reference" if (payer, reference) in self.spent else shortage
        self.expect(receipt, error, payer, reference)
        if not error:
            self.balances[payer.address] -= amount
            if payee:
                self.balances[payee.address] += amount
            else:
                self.burned += amount
            self.spend(payer, reference, receipt)

    @rule(price=st.sampled_from([1, 300]))
    def open_order(self, price):
        receipt = self.send(BUYER, "escrow", "open", **terms(self.chain, price))
        assert receipt["error"] is None
        self.orders.append((receipt["id"], price))
        self.balances[BUYER.address] -= price
        self.held += price

    @precondition(lambda self: self.orders)
    @rule(is_sold=st.booleans())
    def end_order(self, is_sold):
        order, price = self.orders.pop()
        for member, step in [(SELLER, "accept"), (BUYER, "confirm")] if is_sold else [(SELLER, "decline")]:
            assert self.send(member, "escrow", step, order=order)["error"] is None
        fee = max(1, price // 100) * is_sold
        self.balances.update({(SELLER if is_sold else BUYER).address: price - fee, FEES: fee})
        self.held -= price

    @rule()
    def let_a_day_pass(self):
        self.govern("clock", "advance", seconds=DAY + 1)
        self.orders.clear()
        self.balances[BUYER.address] += self.held
        self.held = 0

    @precondition(lambda self: SHOP not in self.admins)
    @rule(limit=st.sampled_from([0, 501, 2000]))
    def grant(self, limit):
        self.govern("members", "grant", address=SHOP.address, power="treasurer", daily_limit=limit)
        self.limit = limit

    @precondition(lambda self: self.limit is not None)
    @rule()
    def revoke(self):
        self.govern("members", "revoke", address=SHOP.address, power="treasurer")
        self.limit, self.drawn = None, []

    @rule(admins=st.lists(candidates, min_size=2, unique=True), threshold=st.sampled_from([2, 3, 1]))
    def set_admins(self, admins, threshold):
        threshold = min(threshold, len(admins))
        self.govern("members", "set_admins", admins=[key.address for key in admins], threshold=threshold)
        self.lapse({*self.admins} - {*admins})
        self.admins, self.threshold = admins, threshold
        if SHOP in admins:
            self.limit, self.drawn = None, []

    @rule(member=candidates)
    def replace_key(self, member):
        new = named_key(f"after {self.keys[member].address}")
        self.govern("members", "replace_key", address=member.address, key=new.address)
        self.keys[member] = new
        self.lapse({member})

    @invariant()
    def money_is_conserved(self):
        assert self.chain.ledger.directory.supply() == {
            "minted": self.balances.total() + self.held,
            "burned": self.burned,
            "balances": self.balances.total() - self.balances[FEES],
            "held": self.held,
            "fees": self.balances[FEES],
        }

    @invariant()
    def statements_sum_to_their_balances_and_have_each_reference_once(self):
        spenders = defaultdict(set)
        for member in [None, *EVERYONE]:
            account = member.address if member else FEES
            movements = statement(self.chain, account)
            balance = self.chain.balance(member) if member else self.chain.ledger.directory.fees()
            assert sum(each["amount"] for each in movements) == balance == self.balances[account]
            for each in movements:
                if each["reference"] and each["kind"] in ("mint", "collection"):
                    spenders[None, each["reference"]].add(each["tx"])
                elif each["reference"] and each["amount"] < 0:
                    spenders[member, each["reference"]].add(each["tx"])
        assert spenders == {owned: {first} for owned, first in self.spent.items()}

    @invariant()
    def the_rounds_that_can_still_take_effect_are_listed(self):
        assert {each["id"]: {*each["admins"]} for each in self.chain.waiting()} == {
            name: {admin.address for admin in self.approvers[payment]}
            for payment, name in self.open_rounds.items()
            if (None, payment[2]) not in self.spent
        }


TestBooks = Books.TestCase
TestBooks.settings = settings(
    max_examples=40, stateful_step_count=40, deadline=None, derandomize=True, database=None
)
