"""Approval rounds, and changes of the admins and the terms."""

import pytest

from keptword.protocol.approvals import call_hash
from keptword.protocol.genesis import Admin
from keptword.rules.versions import NEWEST
from keptword.testing import named_key
from tests.money.support import ADMINS, BUYER, DAY, SELLER, SHOP, Consortium, progress, terms

A, B, C, D = ADMINS
PAYMENT = {"to": BUYER.address, "amount": 2000}
VOTE = """
from keptword.host import admins_agree, emit, export

@export
def vote(approval: int | None = 1) -> None:
    if admins_agree():
        emit("voted", {"for": approval})
"""


def pay(chain, admin, **more):
    return chain.attempt(admin, "token", "mint", **PAYMENT | more)


def seat(chain, admins, threshold, by=(A, B, C)):
    addresses = [key.address for key in admins]
    return chain.agree("members", "set_admins", by, admins=addresses, threshold=threshold)["error"]


def test_three_payments_that_all_four_approve_mint_three_times(consortium):
    surplus = [progress(pay(consortium, admin))["surplus"] for admin in ADMINS * 3]
    assert surplus == [False, False, False, True] * 3
    assert (consortium.balance(BUYER), consortium.waiting()) == (6000, [])


def test_an_admin_who_is_late_for_several_rounds_starts_none(consortium):
    for admin in (A, B, C, A, B, C, D, D):
        pay(consortium, admin)
    assert (consortium.balance(BUYER), consortium.waiting()) == (4000, [])
    assert progress(pay(consortium, D))["approvals"] == 1


def test_an_absent_admin_can_ask_for_a_new_round_and_its_absence_lapses(consortium):
    consortium.agree("token", "mint", **PAYMENT)
    assert progress(pay(consortium, D, approval="new"))["approvals"] == 1
    consortium.block(after_ms=8 * DAY * 1000)
    assert consortium.waiting() == []
    assert progress(pay(consortium, D))["approvals"] == 1


def test_an_id_counts_only_in_its_own_round_of_its_own_call(consortium):
    first = progress(pay(consortium, A))["call"]
    assert first == call_hash("token", "mint", PAYMENT).hex(), "the only id that a released client accepts"
    for wrong in ({"amount": 1, "approval": first}, {"approval": ""}, {"approval": [first]}):
        assert pay(consortium, B, **wrong)["error"] == "approval_closed"
    counts = [progress(pay(consortium, admin, approval=first))["approvals"] for admin in (A, B, B, C)]
    assert counts == [1, 2, 2, 3]
    second = progress(pay(consortium, A))["call"]
    assert pay(consortium, D, approval=first)["error"] == "approval_closed"
    assert [(each["id"], each["admins"]) for each in consortium.waiting()] == [(second, [A.address])]
    consortium.block(after_ms=8 * DAY * 1000)
    assert progress(pay(consortium, A))["call"] not in (first, second)
    assert consortium.balance(BUYER) == 2000


def test_a_released_client_approves_every_round_by_sending_what_is_listed(consortium):
    consortium.call(A, "market", "deploy", name="poll", source=VOTE)
    for contract, method, args in [("token", "mint", PAYMENT), ("poll", "vote", {})] * 3:
        printed = progress(consortium.call(A, contract, method, **args))["call"]
        (listed,) = consortium.waiting()
        assert printed == listed["id"] == call_hash(contract, method, listed["args"]).hex()
        assert consortium.agree(contract, method, (B, C), **listed["args"])["error"] is None
    assert (consortium.balance(BUYER), consortium.waiting()) == (6000, [])
    pay(consortium, A)
    assert pay(consortium, D, approval=2)["error"] == "approval_closed"


def test_whoever_could_act_alone_cannot_approve_a_round(consortium):
    consortium.grant("treasurer"), consortium.grant("registrar")
    newcomer = {"address": named_key("new").address, "name": "new", "roles": ["buyer"]}
    for contract, method, args in [("token", "mint", PAYMENT), ("members", "add", newcomer)]:
        name = progress(consortium.call(A, contract, method, **args))["call"]
        for named in (name, 0):
            assert consortium.attempt(SHOP, contract, method, approval=named, **args)["error"] == "not_admin"
    assert (consortium.balance(BUYER), consortium.ledger.directory.member(newcomer["address"])) == (0, None)
    assert pay(consortium, SHOP, approval="new")["error"] is None


def test_nil_is_the_same_as_no_argument_only_for_a_built_in_contract(consortium):
    pay(consortium, A, reference=None)
    assert progress(pay(consortium, B, approval=None))["approvals"] == 2
    consortium.call(A, "market", "deploy", name="poll", source=VOTE)
    votes = [(A, {}), (B, {"approval": None}), (C, {"approval": 7}), (D, {"approval": 7})]
    counts = [progress(consortium.call(key, "poll", "vote", **args))["approvals"] for key, args in votes]
    assert counts == [1, 1, 1, 2]


def test_an_approval_lapses_with_its_key(consortium):
    new = named_key("new")
    pay(consortium, A), pay(consortium, B)
    consortium.agree("members", "replace_key", (B, C, D), address=A.address, key=new.address)
    assert progress(pay(consortium, C))["approvals"] == 2
    assert consortium.balance(BUYER) == 0
    pay(consortium, new)
    assert consortium.balance(BUYER) == 2000


def test_an_approval_lapses_with_its_seat_and_does_not_return_with_it(consortium):
    pay(consortium, A), pay(consortium, D)
    assert seat(consortium, (A, B, C), 3) is None
    assert pay(consortium, D)["error"] == "not_admin"
    assert consortium.ledger.directory.member(D.address)["roles"] == []
    assert seat(consortium, ADMINS, 3) is None
    assert [each["admins"] for each in consortium.waiting()] == [[A.address]]


def test_a_lower_threshold_turns_no_surplus_into_a_payment_and_closes_open_rounds(consortium):
    consortium.agree("token", "mint", **PAYMENT)
    pay(consortium, A, amount=1)
    seat(consortium, ADMINS, 1)
    assert progress(pay(consortium, D))["surplus"]
    pay(consortium, B, amount=1)
    assert (consortium.balance(BUYER), consortium.waiting()) == (2001, [])
    assert [event["type"] for event in pay(consortium, D)["events"]] == ["minted"]


def test_a_council_that_cannot_work_gathers_no_approval(consortium):
    consortium.agree("members", "suspend", address=SELLER.address)
    cases = [((), 1), ((A, B), 3), ((A, B), 0), ((A, A), 2), ((A, SELLER), 1), ([A] * 65, 1)]
    assert {seat(consortium, *case, by=[A]) for case in cases} == {"bad_admins"}
    assert seat(consortium, [named_key("stranger")], 1, by=[A]) == "unknown_member"
    assert consortium.waiting() == []


def test_the_largest_calls_fit_in_their_gas_with_the_most_admins():
    keys = [named_key(f"member{number}") for number in range(60)]
    seated = tuple(Admin(key.address, f"admin{number}") for number, key in enumerate(ADMINS + keys))
    chain, others = Consortium(admins=seated), [named_key(f"other{number}") for number in range(200)]
    members = [{"address": key.address, "name": key.address[:40], "roles": ["buyer"]} for key in others]
    assert chain.agree("members", "add_many", members=members)["error"] is None
    amounts = {key.address: 10**12 for key in others}
    assert chain.agree("token", "mint_many", amounts=amounts, reference="r" * 128)["error"] is None
    assert seat(chain, others[:64], 64) is None


def test_a_manifest_counts_if_an_admin_deployed_it_whoever_sits_later(consortium):
    manifest = NEWEST.manifest(consortium.ledger.genesis.hash.hex(), 10**6)._replace(rules=99)

    def approve(attempt, owner, *by):
        consortium.call(owner, "market", "deploy", name=manifest.name(attempt), source=manifest.source)
        consortium.agree("market", "approve", by, name=manifest.name(attempt))

    approve(0, A, A, B, C)
    approve(1, SHOP, A, B, C)
    seat(consortium, (B, SHOP), 2)
    approve(2, A, B, SHOP)
    assert consortium.ledger.scheduled.name == manifest.name(0)
    consortium.agree("market", "revoke", (B, SHOP), name=manifest.name(0))
    assert consortium.ledger.scheduled is None
    approve(3, SHOP, B, SHOP)
    assert consortium.ledger.scheduled.name == manifest.name(3)


def test_new_terms_add_up_and_hold_for_new_orders_only(consortium):
    consortium.agree("token", "mint", to=BUYER.address, amount=20_000)
    before = consortium.call(BUYER, "escrow", "open", **terms(consortium, 10_000))["id"]
    consortium.agree("market", "configure", fee_bps=500, windows={"review": 60})
    consortium.agree("market", "configure", windows={"grace": 61}, currency="EUR")
    now = consortium.ledger.terms
    assert (now.fee_bps, now.currency) == (500, "EUR")
    assert now.windows == {**consortium.ledger.genesis.windows, "review": 60, "grace": 61}
    after = consortium.call(BUYER, "escrow", "open", **terms(consortium, 10_000))["id"]
    for order in (before, after):
        consortium.call(SELLER, "escrow", "accept", order=order)
        consortium.call(BUYER, "escrow", "confirm", order=order)
    assert consortium.balance(SELLER) == 9900 + 9500


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"windows": {}},
        {"fee_bps": -1},
        {"fee_bps": 5001},
        {"windows": {"review": 0}},
        {"windows": {"lunch": 60}},
        {"currency": "eur"},
        {"currency": "€"},
    ],
)
def test_bad_terms_gather_no_approval(consortium, change):
    assert consortium.attempt(A, "market", "configure", **change)["error"] == "bad_terms"
