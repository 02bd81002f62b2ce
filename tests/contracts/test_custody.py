"""The money in deployed contracts' pots under rules 2, and what their receipts say."""

import random

import pytest

from keptword.errors import KeptwordError
from keptword.ledger.receipts import events_after, receipt_at
from keptword.protocol.genesis import Admin
from keptword.testing import Chain, dev_genesis, named_key
from tests.contracts.toolbox import HANDOVER, SOURCE, with_box
from tests.market import DAY, FUNDS


def take(market, key, amount, **args):
    return market.attempt(market.buyer, "box", "take", key=key, amount=amount, pay=amount, **args)["error"]


def give(market, key, to, amount):
    [paid] = market.call(market.buyer, "box", "give", key=key, to=to.address, amount=amount)["events"]
    return paid["data"]["fee"]


def order_terms(market):
    return {name: value for name, value in market.terms().items() if name != "price"}


@pytest.mark.parametrize(("rules", "received"), [(1, [0, 99_891]), (2, [891, 99_000])])
def test_the_sellers_of_a_cart(rules, received):
    market = with_box(rules=rules)
    take(market, "cart", 100_900)
    give(market, "cart", market.seller, 900)
    give(market, "cart", market.carrier, 100_000)
    assert [market.balance(market.seller), market.balance(market.carrier)] == received


def test_a_fee_depends_only_on_its_own_payment_and_on_the_rate_when_the_pot_was_funded():
    market, rng = with_box(), random.Random(1)
    for number in range(20):
        rate = rng.choice([0, 1, 100, 5000])
        amounts = [rng.choice([1, 99, 950, 100_020]) for _ in range(5)]
        market.call(market.admin, "market", "configure", fee_bps=rate)
        take(market, str(number), sum(amounts))
        market.call(market.admin, "market", "configure", fee_bps=33)
        for amount in amounts:
            to = rng.choice([market.buyer, market.seller])
            own = max(1, amount * rate // 10_000) if rate and to is market.seller else 0
            assert give(market, str(number), to, amount) == own
    assert market.supply()["held"] == 0


def test_a_pot_from_rules_1_bears_its_fee_once():
    market = with_box(rules=1)
    take(market, "begun", 100_900)
    take(market, "whole", 100_900)
    assert give(market, "begun", market.seller, 900) == 900
    market.upgrade()
    assert give(market, "begun", market.carrier, 100_000) == 109
    assert [give(market, "whole", market.seller, amount) for amount in (900, 100_000)] == [9, 1000]


def test_the_admins_return_the_pots_of_a_revoked_contract_from_rules_1():
    market = with_box(rules=1)
    keys = [f"{number:0256}" for number in range(51)]
    for key in keys:
        take(market, key, 1000)
    give(market, keys[0], market.seller, 400)
    market.upgrade()

    def error(sender, pots, name="box"):
        return market.attempt(sender, "market", "return_pots", name=name, pots=pots)["error"]

    assert error(market.admin, keys[:1]) == "not_revoked"
    market.call(market.admin, "market", "revoke", name="box")
    assert error(market.buyer, keys[:1]) == "not_admin"
    assert error(market.admin, [market.open()], "escrow") == "unknown_contract"
    assert (error(market.admin, keys), error(market.admin, keys[:50])) == ("too_many", None)
    last = market.call(market.admin, "market", "return_pots", name="box", pots=[*keys[-2:], keys[-1], "none"])
    assert last["events"][-1]["data"] == {"name": "box", "pots": 1, "amount": 1000}
    assert (market.balance(market.buyer), market.supply()["held"]) == (FUNDS - 10_400, 10_000)


def test_returning_pots_takes_the_threshold():
    keys = [named_key("admin"), named_key("second")]
    admins = tuple(Admin(key.address, f"admin{number}") for number, key in enumerate(keys))
    chain = Chain(dev_genesis(admins=admins, admin_threshold=2))
    chain.deploy("box", SOURCE)
    for key in keys:
        chain.call(key, "token", "mint", to=keys[0].address, amount=5)
    chain.call(keys[0], "box", "take", key="a", amount=5, pay=5)
    for key in keys:
        chain.call(key, "market", "revoke", name="box")
    for key, left in zip(keys, (5, 0), strict=True):
        chain.call(key, "market", "return_pots", name="box", pots=["a"])
        assert chain.held("box", "a") == left


def test_a_pot_becomes_an_order_only_on_the_terms_that_its_payer_signed():
    market = with_box(HANDOVER)
    terms = order_terms(market)

    def error(*keys):
        return market.attempt(market.carrier, "box", "order", keys=keys)["error"]

    take(market, "silent", 500)
    assert error("silent") == "no_consent"
    for bad in (terms | {"price": 1}, terms | {"carrier": []}, terms | {"reference": "x" * 1024}, "yes"):
        assert take(market, "bad", 500, order_terms=bad) == "bad_arguments"
    take(market, "stale", 500, order_terms=terms | {"accept_by": 1})
    assert error("stale") == "bad_deadlines"
    take(market, "a", 500, order_terms=terms)
    take(market, "b", 500, order_terms=terms)
    assert error("a", "b") == "pot_exists"

    market.call(market.buyer, "box", "later", key="order")
    market.advance(60)
    assert market.held("box", "a") == 500
    give(market, "a", market.buyer, 100)
    order = market.order(market.call(market.carrier, "box", "order", keys=["a"])["id"])
    assert (order["buyer"], order["price"], order["accept_by"]) == (
        market.buyer.address,
        400,
        terms["accept_by"],
    )
    assert error("a") == "no_funds"

    market.call(market.admin, "members", "suspend", address=market.buyer.address)
    assert error("b") == "missing_role"
    market.call(market.admin, "market", "revoke", name="box")
    assert (error("b"), market.supply()["held"]) == ("revoked", 1900)


def test_one_consent_makes_one_order():
    market = with_box(HANDOVER)
    market.call(market.buyer, "box", "split", keys=["a", "b"], pay=2, order_terms=order_terms(market))
    errors = [market.attempt(market.carrier, "box", "order", keys=[key])["error"] for key in "ab"]
    assert errors == [None, "no_consent"]


@pytest.mark.parametrize("value", [0, False, "", b"\xff", {"a": [1, None]}, "x" * 5000])
def test_a_receipt_holds_what_the_call_returned(value):
    market = with_box(rules=1)
    assert "returned" not in market.call(market.buyer, "box", "echo", value=value)
    market.upgrade()
    receipt = market.call(market.buyer, "box", "echo", value=value)
    assert repr(receipt["returned"]) == repr(value)
    assert receipt["events"] == [{"contract": "box", "type": "value returned", "data": {"value": value}}]
    assert market.call(market.buyer, "box", "echo", value=None)["events"] == []


@pytest.mark.parametrize(("rules", "why"), [(1, {}), (2, {"error": "on_purpose"})])
def test_a_failed_timer_says_why(rules, why):
    market = with_box(rules=rules)
    market.call(market.buyer, "box", "later", key="fail")
    market.advance(DAY)
    archive = market.ledger.archive
    [event], _, _ = events_after(archive, market.ledger.tip.height, None, 9, kind="timer failed")
    assert event["data"] == {"key": "fail 0", **why}
    receipt = receipt_at(archive, *map(int, event["cursor"].split("-")[:2]))
    assert (receipt["error"], receipt["detail"]) == ("on_purpose", "the bell is cracked")


def test_a_read_changes_nothing_and_refuses_a_call_that_would():
    market, twin = with_box(), with_box()
    assert (market.read("box", "echo", value=[1]), market.read("box", "caller")) == ([1], "")
    with pytest.raises(KeptwordError, match="would change"):
        market.read("box", "later", key="a")
    with pytest.raises(KeptwordError, match="out_of_gas"):
        market.read("box", "spin")
    for each in (market, twin):
        each.advance(600)
    assert market.ledger.tip == twin.ledger.tip
