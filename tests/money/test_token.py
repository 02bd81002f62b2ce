"""References, burning, fees, and what a registrar or a treasurer can and cannot do."""

import pytest

from keptword.errors import Refusal
from keptword.protocol.names import MAX_AMOUNT
from keptword.testing import named_key
from tests.market import Market
from tests.money.support import ADMINS, BUYER, DAY, SELLER, SHOP, terms

A, B, C, D = ADMINS
PROXY = """
from typing import Any
from keptword.host import call, export, settles

@export
@settles
def forward(contract: str, method: str, args: dict[str, Any]) -> None:
    call(contract, method, args)
"""


def mint(chain, amount, key=SHOP, **more):
    return chain.attempt(key, "token", "mint", to=BUYER.address, amount=amount, **more)


def entry(name, *roles):
    return {"address": named_key(name).address, "name": name, "roles": [*roles]}


def earn_fees(chain, price):
    order = chain.call(BUYER, "escrow", "open", **terms(chain, price))["id"]
    chain.call(SELLER, "escrow", "accept", order=order)
    chain.call(BUYER, "escrow", "confirm", order=order)


def test_equal_payments_with_references_each_mint_once_in_any_order(consortium):
    errors = [mint(consortium, 2000, admin, reference=name)["error"] for admin in ADMINS for name in "xy"]
    assert errors == [None] * 6 + ["duplicate_reference"] * 2
    assert (consortium.balance(BUYER), consortium.waiting()) == (4000, [])


def test_the_chain_has_one_set_of_references_for_every_route(consortium):
    consortium.grant("treasurer", 100)
    mint(consortium, 100, A, reference="paid"), mint(consortium, 100, B, reference="paid")
    first = mint(consortium, 100, reference="paid")["id"]
    assert consortium.waiting() == []
    repeats = [
        ("mint", {"to": BUYER.address, "amount": 100}),
        ("mint_many", {"amounts": {SELLER.address: 7}}),
        ("collect_fees", {"to": SHOP.address, "amount": 1}),
    ]
    for key in (C, SHOP):
        for method, args in repeats:
            receipt = consortium.attempt(key, "token", method, reference="paid", **args)
            assert receipt["error"] == "duplicate_reference" and first in receipt["detail"]
    assert consortium.ledger.directory.supply()["minted"] == 100


def test_a_members_references_are_its_own_and_a_failure_spends_none(consortium):
    def attempt(key, method, amount, **args):
        return consortium.attempt(key, "token", method, amount=amount, reference="same", **args)

    assert attempt(BUYER, "burn", 5)["error"] == "insufficient_funds"
    consortium.agree("token", "mint", to=BUYER.address, amount=5, reference="same")
    first = attempt(BUYER, "transfer", 5, to=SELLER.address)["id"]
    assert first in attempt(BUYER, "burn", 5)["detail"]
    consortium.agree("members", "suspend", address=SELLER.address)
    assert [attempt(SELLER, "burn", 3)["error"] for _ in range(2)] == [None, "duplicate_reference"]
    assert consortium.ledger.directory.supply() == {
        "minted": 2,
        "burned": 3,
        "balances": 2,
        "held": 0,
        "fees": 0,
    }


@pytest.mark.parametrize(
    ("method", "args", "code"),
    [
        ("mint", {"to": BUYER.address, "amount": 0}, "bad_amount"),
        ("mint", {"to": BUYER.address, "amount": MAX_AMOUNT + 1}, "bad_amount"),
        ("mint", {"to": "buyer", "amount": 1}, "unknown_member"),
        ("mint", {"to": BUYER.address, "amount": 1, "reference": ""}, "bad_reference"),
        ("mint_many", {"amounts": {BUYER.address: 500, SELLER.address: -450}}, "bad_amount"),
        ("mint_many", {"amounts": {}, "reference": "free"}, "bad_amount"),
        ("collect_fees", {"to": SHOP.address, "amount": -1}, "bad_amount"),
        ("burn", {"amount": -1}, "bad_amount"),
        ("burn", {"amount": 1, "reference": "r" * 129}, "bad_reference"),
    ],
)
def test_a_bad_payment_is_named_at_once(consortium, method, args, code):
    consortium.grant("treasurer", 100)
    assert {consortium.attempt(key, "token", method, **args)["error"] for key in (A, SHOP)} == {code}


def test_the_supply_is_bounded_and_a_payout_never_fails_for_it(consortium):
    consortium.grant("treasurer")
    for _ in range(2):
        assert [mint(consortium, amount)["error"] for amount in (MAX_AMOUNT, 1)] == [None, "bad_amount"]
        consortium.call(BUYER, "token", "burn", amount=MAX_AMOUNT)
    assert consortium.ledger.directory.burned() == MAX_AMOUNT


def test_mints_and_collections_share_a_limit_for_any_24_hours(consortium):
    def collect(amount):
        return consortium.attempt(SHOP, "token", "collect_fees", to=SHOP.address, amount=amount)["error"]

    consortium.grant("treasurer", 1010)
    mint(consortium, 1000)
    earn_fees(consortium, 1000)
    consortium.wait(DAY - 1)
    assert [collect(6), collect(5), mint(consortium, 5)["error"]] == [None, "over_limit", "over_limit"]
    consortium.grant("treasurer", 1011)
    assert [collect(5), collect(4), mint(consortium, 2)["error"]] == [
        "insufficient_funds",
        None,
        "over_limit",
    ]
    consortium.wait(DAY)
    assert [mint(consortium, amount)["error"] for amount in (1011, 1)] == [None, "over_limit"]
    assert (consortium.balance(SHOP), consortium.ledger.directory.fees()) == (10, 0)


def test_a_registrar_admits_only_buyers_and_sellers_up_to_its_limit(consortium):
    def admit(*entries):
        return consortium.attempt(SHOP, "members", "add_many", members=[*entries])["error"]

    consortium.grant("registrar", 3)
    for role, code in (("carrier", "not_admin"), ("arbiter", "not_admin"), ("admin", "bad_role")):
        assert admit(entry("ann", "buyer"), entry("abe", "seller", role)) == code
        assert consortium.attempt(SHOP, "members", "add", **entry("abe", role))["error"] == code
    assert admit(entry("ann", "buyer"), entry("abe", "seller", "buyer")) is None
    assert admit(entry("amy", "buyer"), entry("art", "buyer")) == "over_limit"
    assert consortium.attempt(SHOP, "members", "add", **entry("amy", "buyer"))["error"] is None


@pytest.mark.parametrize(
    ("power", "granted"),
    [("registrar", {"add", "add_many"}), ("treasurer", {"mint", "mint_many", "collect_fees"})],
)
def test_a_power_opens_no_other_call(consortium, power, granted):
    consortium.grant(power)
    consortium.agree("token", "mint_many", amounts={SHOP.address: 9, BUYER.address: 9})
    samples = {"str": SHOP.address, "int": 1, "list": [], "dict": {}}
    opened = set()
    for contract in ("members", "token", "market", "clock"):
        for method in consortium.ledger.directory.contract(contract)["methods"]:
            required = [each for each in method["params"] if each["required"]]
            args = {each["name"]: samples[each["type"].partition("[")[0]] for each in required}
            errors = [
                consortium.attempt(key, contract, method["name"], **args)["error"] for key in (BUYER, SHOP)
            ]
            if errors[0] != errors[1]:
                opened.add(method["name"])
    assert opened == granted


def test_no_contract_acts_with_its_callers_power(consortium):
    consortium.grant("treasurer"), consortium.grant("registrar")
    consortium.call(SHOP, "market", "deploy", name="proxy", source=PROXY)
    calls = [
        ("token", "mint", {"to": SHOP.address, "amount": 1}, "not_admin"),
        ("token", "burn", {"amount": 1}, "insufficient_funds"),
        ("members", "add", entry("ann", "buyer"), "not_admin"),
        ("members", "use_treasury", {"address": SHOP.address, "amount": -1}, "not_built_in"),
    ]
    consortium.call(SHOP, "token", "mint", to=SHOP.address, amount=1)
    for key in (SHOP, A):
        for contract, method, args, code in calls:
            receipt = consortium.attempt(key, "proxy", "forward", contract=contract, method=method, args=args)
            assert receipt["error"] == code


def test_suspending_stops_a_power_and_revoking_ends_it_under_any_key(consortium):
    thief = named_key("thief")
    consortium.grant("treasurer", 10)
    consortium.call(SHOP, "members", "rotate_key", key=thief.address)
    assert [mint(consortium, 10, thief)["error"] for _ in range(2)] == [None, "over_limit"]
    consortium.agree("members", "suspend", address=SHOP.address)
    with pytest.raises(Refusal, match="suspended"):
        mint(consortium, 1, thief)
    consortium.agree("members", "reinstate", address=SHOP.address)
    revoke = {"address": SHOP.address, "power": "treasurer"}
    assert [consortium.agree("members", "revoke", **revoke)["error"] for _ in range(2)] == [
        None,
        "not_granted",
    ]
    assert mint(consortium, 1, thief)["error"] == "not_admin"


def test_no_admin_holds_a_power(consortium):
    def grant(**changes):
        args = {"address": SHOP.address, "power": "treasurer"} | changes
        return consortium.attempt(A, "members", "grant", **args)["error"]

    errors = [grant(address=B.address), grant(power="king"), grant(daily_limit=-1)]
    assert errors == ["is_admin", "bad_power", "bad_limit"]
    consortium.grant("treasurer")
    for seated in ((A, B, C, SHOP), (A, B, C)):
        consortium.agree("members", "set_admins", admins=[key.address for key in seated], threshold=3)
    assert mint(consortium, 1)["error"] == "not_admin"


def test_grants_are_bounded():
    market = Market()
    entries = [entry(f"clerk{number}") for number in range(200)]
    market.call(market.admin, "members", "add_many", members=entries)
    grants = [{"address": each["address"], "power": "registrar"} for each in entries]
    market.send([market.sign(market.admin, "members", "grant", **each) for each in grants])
    another = {"address": market.buyer.address, "power": "registrar"}
    assert market.attempt(market.admin, "members", "grant", **another)["error"] == "too_many"
    market.call(market.admin, "members", "revoke", **grants[0])
    market.call(market.admin, "members", "grant", **another)


def test_rules_1_advise_the_upgrade():
    old = Market(rules=1)
    payment = {"to": old.buyer.address, "amount": 1}
    calls = [
        ("token", "mint", payment | {"reference": "r"}),
        ("token", "burn", {"amount": 1}),
        ("token", "collect_fees", payment),
        ("members", "grant", {"address": old.buyer.address, "power": "treasurer"}),
        ("members", "set_admins", {"admins": [old.buyer.address], "threshold": 1}),
    ]
    for contract, method, args in calls:
        assert "needs rules 2" in old.attempt(old.admin, contract, method, **args)["detail"]
