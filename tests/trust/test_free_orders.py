"""What costs nothing must gain nothing, and two members cannot move a third's scores. All on a real ledger."""

import os
from random import Random

import pytest

from tests.trust.bazaar import DAY, Bazaar, crowd

SEEDS = range(int(os.environ.get("KEPTWORD_SCORE_SEEDS", "4")))
PRICES = (1, 1, 10_000, 60_000)


def market_with_a_past(random):
    """From empty to busy, and from sellers who never fail to sellers who always do."""
    bazaar = Bazaar(rules=random.choice([1, 2]))
    sellers, buyers = crowd(4, "seller"), crowd(random.choice([1, 8]))
    for name in ["judge", "post", "newcomer", *sellers, *buyers]:
        bazaar.key(name)
    for seller in sellers[: random.randrange(5)]:
        kept = random.choice([0, 0.5, 0.9, 1])
        for _ in range(random.choice([1, 4, 12])):
            how = random.choice(["paid", "carried"]) if random.random() < kept else "withdrawn"
            bazaar.trade(seller, random.choice(buyers), how, random.choice(PRICES))
        bazaar.advance(random.choice([1, DAY, 20 * DAY]))
    return bazaar, sellers, buyers


@pytest.mark.parametrize("seed", SEEDS)
def test_orders_that_end_without_a_fee_raise_nobody(seed):
    random = Random(seed)
    bazaar, sellers, buyers = market_with_a_past(random)
    before, fees = bazaar.snapshot(), bazaar.ledger.directory.fees()
    for _ in range(6):
        # An order that is left open defaults, and one that is left shipped is lost.
        how = random.choice(["withdrawn", "called_off", "refunded", "open", "shipped"])
        ring = random.choices(buyers, k=random.choice([1, 16]))
        just_before = bazaar.snapshot()(bazaar.now)
        bazaar.trade(random.choice(sellers), ring, how, random.choice(PRICES))
        waits = how in ("open", "shipped")
        if waits:
            bazaar.advance(20 * DAY)
        # Old failures fade from `forecast` with time, whether or not anyone trades. That alone is allowed for.
        as_it_stood = {key: score for key, score in just_before.items() if "guarded" in key or not waits}
        now = bazaar.snapshot()(bazaar.now)
        for was in (as_it_stood, before(bazaar.now)):
            assert {key: (was[key], now[key]) for key in was if now[key] > was[key] + 0.05} == {}
    assert bazaar.ledger.directory.fees() == fees


@pytest.mark.parametrize("seed", SEEDS)
def test_two_accomplices_cannot_move_a_bystander(seed):
    random = Random(-1 - seed)
    bazaar, *_ = market_with_a_past(random)
    before = bazaar.snapshot()
    for _ in range(6):
        seller, buyer = random.sample(["ada", "abe"], 2)
        how = random.choice(["paid", "paid", "withdrawn", "withdrawn", "called_off", "claimed", "open"])
        bazaar.trade(seller, [buyer] * 16, how, random.choice(PRICES))
        bazaar.advance(random.choice([1, 30 * DAY]))
        was, now = before(bazaar.now), bazaar.snapshot()(bazaar.now)
        assert {key: (was[key], now[key]) for key in was if abs(now[key] - was[key]) > 0.05} == {}


def test_500_called_off_cents_do_nothing_for_a_seller_who_kept_none_of_ten():
    bazaar = Bazaar()
    bazaar.trade("good", crowd(30))
    bazaar.trade("bad", crowd(10), "withdrawn")
    before = bazaar.score("forecast", "bad")
    bazaar.trade("bad", ["friend"] * 500, "called_off", price=1)
    assert bazaar.score("forecast", "bad") == pytest.approx(before, abs=0.005)
    assert before < 0.3


@pytest.mark.parametrize(("how", "price"), [("paid", 1), ("refunded_but_a_cent", 10_000)])
def test_paid_cents_do_little_for_a_seller_who_fails_real_orders(how, price):
    bazaar = Bazaar()
    bazaar.trade("bad", crowd(10), "withdrawn")
    bazaar.trade("bad", ["friend"] * 200, how, price)
    assert bazaar.score("forecast", "bad") < 0.25
    assert bazaar.score("forecast", "bad", "general", 1) < 0.25


def test_failures_that_are_excused_after_the_market_has_recovered_raise_nobody():
    bazaar = Bazaar()
    for _ in range(3):
        bazaar.trade("ann", crowd(7))
        bazaar.trade("ann", crowd(3), "withdrawn")
    staged = bazaar.trade("friend", crowd(20, "ring"), "withdrawn")
    for week in range(8):
        bazaar.advance(7 * DAY)
        bazaar.trade("ann", crowd(7, f"pleased{week}"))
        bazaar.trade("ann", crowd(3, f"sorry{week}"), "withdrawn")
    for order in staged:
        bazaar.step("judge", "excuse", order, role="seller")
    assert bazaar.score("forecast", "newcomer") < 0.7 + 0.05


def test_refunded_orders_earn_no_guarded_in_any_role():
    bazaar = Bazaar()
    bazaar.trade("ann", crowd(20), "refunded")
    for name, role in (("ann", "seller"), ("post", "carrier"), ("judge", "arbiter")):
        assert bazaar.counts(bazaar.key(name), role) == (20, 20)
        assert bazaar.score("guarded", name, role=role) == 1 / 3


def test_a_chain_that_charges_no_fee_counts_what_was_paid():
    free, usual = Bazaar(fee_bps=0), Bazaar()
    for bazaar in (free, usual):
        bazaar.trade("ann", crowd(5))
        bazaar.trade("ann", crowd(5, "other"), "refunded")
    for score in ("guarded", "forecast"):
        assert free.score(score, "ann") == usual.score(score, "ann") > usual.score(score, "nobody")
