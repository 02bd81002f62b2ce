"""The worked examples, and that no money stays in them whatever anybody does."""

import os
import random

import pytest

from keptword.errors import Refusal
from keptword.ledger.holdings import pots_page
from keptword.ledger.receipts import events_after
from tests.market import DAY, FUNDS, Market
from tests.shared_data import ROOT

SEEDS = int(os.environ.get("KEPTWORD_EXAMPLE_SEEDS", "40"))


def with_example(name, approved=False, **settings):
    market = Market(**settings)
    source = (ROOT / f"examples/{name}.py").read_text()
    market.call(market.seller, "market", "deploy", name=name, source=source)
    if approved:
        market.call(market.admin, "market", "approve", name=name)
    return market


def open_job(market, prices=(10_000, 20_000), seconds=DAY):
    terms = {"seller": market.seller.address, "category": "general", "prices": prices, "seconds": seconds}
    job = market.call(market.buyer, "milestones", "open", pay=sum(prices), **terms)["id"]
    market.call(market.seller, "milestones", "accept", job=job)
    return job


def offer(market):
    terms = {"title": "A clock", "category": "general", "arbiter": market.arbiter.address, "reserve": 500}
    return market.call(market.seller, "auction", "offer", seconds=DAY, delivery_seconds=7 * DAY, **terms)[
        "returned"
    ]


def bid(market, bidder, lot, amount, **changes):
    order_terms = market.read("auction", "terms", lot=lot) | changes
    return market.attempt(
        bidder, "auction", "bid", lot=lot, amount=amount, pay=amount, order_terms=order_terms
    )


@pytest.mark.parametrize("rules", [1, 2])
def test_a_job_that_is_revoked_during_a_review_ends_by_itself(rules):
    market = with_example("milestones", approved=True, rules=rules)
    market.call(market.seller, "milestones", "finish", job=open_job(market))
    market.call(market.admin, "market", "revoke", name="milestones")
    market.advance(30 * DAY)
    assert (market.balance(market.seller), market.balance(market.buyer)) == (9_900, FUNDS - 10_000)


@pytest.mark.parametrize("rules", [1, 2])
def test_deadlines_that_pass_before_the_approval_move_the_money(rules):
    market = with_example("milestones", rules=rules)
    open_job(market)
    market.call(market.seller, "milestones", "finish", job=open_job(market, seconds=1))
    market.advance(30 * DAY)
    assert (market.supply()["held"], market.balance(market.seller)) == (0, 9_900)
    assert market.counts(market.seller) == (0, 0)


def test_anyone_ends_a_job_whose_timer_was_lost_to_an_outage_and_a_revocation():
    market = with_example("milestones", approved=True, pinned_clock=None)
    job = open_job(market)
    market.call(market.admin, "market", "revoke", name="milestones")
    market.block(after_ms=2000 * DAY)
    assert market.attempt(market.carrier, "milestones", "expire", job=job)["error"] == "wrong_state"
    market.advance(30 * DAY)
    assert market.supply()["held"] == 30_000
    market.call(market.carrier, "milestones", "expire", job=job)
    assert market.balance(market.buyer) == FUNDS


def test_an_auction_ends_in_a_scored_order_for_its_winner():
    market = with_example("auction")
    rival, lot = market.member("rival", "buyer", balance=900), offer(market)
    assert bid(market, rival, lot, 499)["error"] == "bid_too_low"
    assert bid(market, rival, lot, 900, arbiter=market.carrier.address)["error"] == "bad_terms"
    assert bid(market, rival, lot, 900)["error"] is None
    assert bid(market, market.buyer, lot, 12_000)["error"] is None
    assert market.attempt(market.seller, "auction", "close", lot=lot)["error"] == "too_early"
    market.advance(DAY + 1)

    closing = market.call(market.seller, "auction", "close", lot=lot)
    order = market.order(closing["returned"])
    assert closing["returned"] == closing["id"]
    assert (order["buyer"], order["seller"]) == (market.buyer.address, market.seller.address)
    assert (order["price"], order["state"]) == (12_000, "opened")
    market.step("seller", "accept", closing["id"])
    market.step("buyer", "confirm", closing["id"])
    assert market.marks() == {"buyer": True, "seller": True}
    balances = [market.balance(each) for each in (rival, market.buyer, market.seller)]
    assert (balances, market.supply()["fees"]) == ([900, FUNDS - 12_000, 11_880], 120)


def test_a_lot_that_nobody_closes_refunds_its_bid():
    market = with_example("auction")
    bid(market, market.buyer, offer(market), 700)
    market.advance(3 * DAY + 1)
    assert market.balance(market.buyer) == FUNDS


class Play:
    """Members and admins who act at random around one example."""

    def __init__(self, name, seed):
        self.name, self.rng = name, random.Random(seed)
        self.market = market = with_example(name, self.rng.random() < 0.6, pinned_clock=None)
        self.buyers = [market.buyer, market.member("rival", "buyer", balance=FUNDS)]
        self.people = [*self.buyers, market.seller, market.arbiter]
        self.ids, self.done = [], set()

    def attempt(self, sender, contract, method, /, **args):
        try:
            receipt = self.market.attempt(sender, contract, method, **args)
        except Refusal as refusal:
            assert refusal.code == "suspended"
            return None
        if not receipt["error"]:
            self.done.add(method)
            return receipt["id"]
        return None

    def pots(self):
        return [key for key, _ in pots_page(self.market.ledger.store, self.name, "", None, 1000).entries]

    def govern(self):
        rng, admin = self.rng, self.market.admin
        action = rng.choice(
            ["approve", "approve", "revoke", "return_pots", "suspend", "reinstate", "configure"]
        )
        if action in ("approve", "revoke"):
            self.attempt(admin, "market", action, name=self.name)
        elif action == "return_pots":
            self.attempt(admin, "market", "revoke", name=self.name)
            pots = [key for key in self.pots() if rng.random() < 0.5][:50]
            self.attempt(admin, "market", action, name=self.name, pots=pots)
        elif action == "configure":
            windows = {"review": rng.choice([1, DAY])}
            self.attempt(admin, "market", action, fee_bps=rng.choice([0, 5000]), windows=windows)
        else:
            self.attempt(admin, "members", action, address=rng.choice(self.people).address)

    def milestones(self):
        rng, market = self.rng, self.market
        if not self.ids or rng.random() < 0.2:
            prices = [rng.choice([1, 2, 999]) for _ in range(rng.choice([1, 2, 3, 20]))]
            terms = {"seller": market.seller.address, "category": "general", "prices": prices}
            seconds = rng.choice([1, DAY, 5 * DAY])
            job = self.attempt(market.buyer, self.name, "open", pay=FUNDS, seconds=seconds, **terms)
            self.ids += [job] if job else []
            if job and rng.random() < 0.8:
                self.attempt(market.seller, self.name, "accept", job=job)
            return
        method = rng.choice(["accept", "finish", "finish", "finish", "approve", "stop", "expire"])
        sender = market.seller if method in ("accept", "finish") else market.buyer
        self.attempt(sender, self.name, method, job=rng.choice(self.ids[-2:]))

    def auction(self):
        rng, market = self.rng, self.market
        if not self.ids or rng.random() < 0.15:
            terms = {"title": "", "category": "general", "arbiter": market.arbiter.address, "reserve": 1}
            lot = self.attempt(market.seller, self.name, "offer", seconds=DAY, delivery_seconds=DAY, **terms)
            self.ids += [lot] if lot else []
        elif sale := market.stored(self.name, "lots", lot := rng.choice(self.ids[-2:])):
            if market.now > sale["ends"]:
                self.attempt(rng.choice(self.people), self.name, "close", lot=lot)
            else:
                offered = {
                    "amount": sale["least"] + rng.choice([-1, 0, 900]),
                    "order_terms": sale["order_terms"],
                }
                self.attempt(rng.choice(self.buyers), self.name, "bid", lot=lot, pay=FUNDS, **offered)

    def run(self, with_outages):
        for _ in range(40):
            roll = self.rng.random()
            if roll < 0.15:
                self.govern()
            elif roll < 0.3:
                self.market.advance(self.rng.choice([1, 60, DAY + 1, 2 * DAY]))
            elif roll < 0.35 and with_outages:
                self.market.block(after_ms=1000 * self.rng.choice([700, 4 * DAY]))
                self.done.add("an outage")
            else:
                getattr(self, self.name)()
        self.market.advance(400 * DAY)


@pytest.mark.parametrize(
    ("name", "steps"),
    [("milestones", {"open", "accept", "finish", "approve", "stop"}), ("auction", {"offer", "bid", "close"})],
)
def test_every_pot_empties_whatever_the_parties_and_the_admins_do(name, steps):
    done, orders = set(), 0
    for seed in range(SEEDS):
        play = Play(name, seed)
        market = play.market
        play.run(with_outages=seed % 2)
        if name == "milestones" and {"an outage", "revoke"} <= play.done:
            # The one case that needs a call, which any member can make.
            for _ in range(3):
                for job in {key.partition("/")[0] for key in play.pots()}:
                    market.call(market.carrier, name, "expire", job=job)
                market.advance(400 * DAY)
        assert market.supply()["held"] == 0, f"seed {seed}"
        done |= play.done
        orders += len(
            events_after(market.ledger.archive, market.ledger.tip.height, None, 9, "escrow", "opened")[0]
        )
    assert done >= steps | {"revoke", "return_pots", "suspend", "reinstate", "configure", "an outage"}
    assert bool(orders) == (name == "auction")
