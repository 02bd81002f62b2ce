"""What members' own contracts can and cannot do."""

import pytest

from keptword.errors import KeptwordError
from keptword.ledger.leveldb import LevelStore
from keptword.ledger.receipts import events_after
from keptword.testing import Chain
from tests.market import DAY, FUNDS, Market
from tests.shared_data import ROOT

TOOLBOX = """
from typing import Any
from keptword.host import (
    Table, admins_agree, call, emit, export, fail, feedback, hold, move_clock, now, pay, reputation, sender,
    set_timer, timer,
)

notes: Table[Any] = Table("notes")

@export
def put(key: str, value: Any) -> None:
    notes.put(key, value)

@export
def spoil(key: str) -> None:
    value = notes.get(key)
    value["inner"]["list"].append(4)
    notes.put(key, value)
    emit("spoiled", {})
    fail("on_purpose", "changed my mind")

@export
def take(key: str, amount: int) -> None:
    hold(key, amount)

@export
def give(key: str, to: str, amount: int) -> None:
    pay(key, to, amount)

@export
def praise(key: str, account: str) -> None:
    feedback(key, account, "seller", sender(), "general", True, "says so")

@export
def forge(kind: str, data: dict[str, Any]) -> None:
    emit(kind, data)

@export
def relay(contract: str, method: str, args: dict[str, Any]) -> None:
    notes.put("answer", call(contract, method, args))

@export
def caller() -> str:
    return sender()

@export
def look(account: str) -> None:
    notes.put("counts", reputation(account, "seller", "general", 10000))

@export
def usurp(clock: bool) -> None:
    notes.put("usurped", move_clock(5, False) if clock else admins_agree())

@export
def later(key: str, seconds: int) -> None:
    set_timer(now() + seconds, key)

@timer
def ring(key: str) -> None:
    notes.put(key, now())
    while key == "spin":
        pass
    if key == "fail":
        fail("on_purpose", "no")
    if key == "eager":
        set_timer(now() + 1, key)
"""


@pytest.fixture
def market():
    market = Market()
    market.deploy("box", TOOLBOX)
    market.deploy("other", TOOLBOX)
    return market


def error(market, call, /, **args):
    return market.attempt(market.buyer, "box", call, **args)["error"]


def test_a_failed_call_leaves_a_nested_value_alone_running_and_restarted(tmp_path):
    market = Market(LevelStore(tmp_path))
    market.deploy("box", TOOLBOX)
    value = {"inner": {"list": [1, 2, 3]}}
    put = market.sign(market.buyer, "box", "put", key="k", value=value)
    _, spoiled = market.send([put, market.sign(market.buyer, "box", "spoil", key="k")])
    assert (spoiled["error"], spoiled["detail"], spoiled["events"]) == ("on_purpose", "changed my mind", [])
    assert error(market, "spoil", key="k") == "on_purpose"
    assert market.stored("box", "notes", "k") == value
    market.ledger.store.close()
    restarted = Chain(store=LevelStore(tmp_path))
    assert restarted.stored("box", "notes", "k") == value
    assert restarted.ledger.tip == market.ledger.tip


def test_a_contract_takes_no_more_than_the_sender_allows(market):
    assert error(market, "take", key="a", amount=5) == "pay_too_low"
    assert error(market, "take", key="a", amount=5, pay=4) == "pay_too_low"
    assert error(market, "take", key="a", amount=-5, pay=4) == "bad_amount"
    assert (
        error(market, "relay", contract="other", method="take", args={"key": "a", "amount": 5})
        == "pay_too_low"
    )
    theft = {"to": market.seller.address, "amount": 5}
    assert (
        error(market, "relay", contract="token", method="transfer", args=theft, pay=5) == "insufficient_funds"
    )
    assert error(market, "relay", contract="escrow", method="open", args=market.terms()) == "missing_role"
    assert error(market, "take", key="a", amount=5, pay=9) is None
    assert error(market, "take", key="a", amount=1, pay=9) == "pot_exists"
    assert error(market, "give", key="a", to=market.seller.address, amount=6) == "bad_amount"
    assert error(market, "give", key="a", to="f" * 64, amount=5) == "unknown_member"
    assert market.attempt(market.buyer, "other", "give", key="a", **theft)["error"] == "no_funds"
    assert (market.balance(market.buyer), market.supply()["held"]) == (FUNDS - 5, 5)


def test_feedback_needs_approval_and_funds(market):
    seller, root = market.seller.address, market.ledger.tip.summary.trust_root
    market.call(market.buyer, "box", "take", key="a", amount=20_000, pay=20_000)
    assert error(market, "praise", key="a", account=seller) == "not_approved"
    assert error(market, "forge", kind="feedback", data={"account": seller}) == "bad_event"
    assert error(market, "forge", kind="member_added", data={"address": "ab" * 32, "name": "x"}) is None
    market.call(market.admin, "market", "approve", name="box")
    assert error(market, "praise", key="b", account=seller) == "no_funds"
    assert error(market, "praise", key=market.open(), account=seller) == "no_funds"
    assert error(market, "praise", key="a", account=market.buyer.address) == "bad_feedback"
    assert market.ledger.tip.summary.trust_root == root
    assert error(market, "praise", key="a", account=seller) is None
    assert error(market, "praise", key="a", account=seller) == "scored_twice"
    assert market.counts(market.seller) == market.counts(market.seller, band=2) == (1, 1)


def test_a_revoked_contract_scores_nobody_and_still_pays_out(market):
    market.call(market.buyer, "box", "take", key="a", amount=500, pay=500)
    market.call(market.admin, "market", "revoke", name="box")
    assert error(market, "take", key="b", amount=1, pay=1) == "revoked"
    assert error(market, "praise", key="a", account=market.seller.address) is None
    assert error(market, "give", key="a", to=market.buyer.address, amount=500) is None
    assert (market.counts(market.seller), market.balance(market.buyer)) == ((0, 0), FUNDS)


def test_contracts_call_one_another_without_reentrancy(market):
    market.call(market.buyer, "box", "relay", contract="other", method="caller", args={})
    assert market.stored("box", "notes", "answer") == "box"
    back = {"contract": "box", "method": "caller", "args": {}}
    assert error(market, "relay", contract="other", method="relay", args=back) == "reentrancy"
    assert error(market, "relay", **back) == "reentrancy"
    assert error(market, "relay", **back | {"contract": "nothing"}) == "unknown_contract"


def test_a_contract_cannot_borrow_the_powers_of_an_admin_who_calls_it(market):
    mint = {"contract": "token", "method": "mint", "args": {"to": market.seller.address, "amount": 5}}
    assert market.attempt(market.admin, "box", "relay", **mint)["error"] == "not_admin"
    assert market.attempt(market.admin, "box", "usurp", clock=True)["error"] == "not_a_dev_chain"
    assert error(market, "usurp", clock=False) == "not_admin"


def test_a_contract_reads_reputation_from_earlier_in_its_own_block(market):
    confirm = market.sign(market.buyer, "escrow", "confirm", order=market.accepted())
    market.send([confirm, market.sign(market.buyer, "box", "look", account=market.seller.address)])
    assert market.stored("box", "notes", "counts") == [1, 1]


def test_a_bad_timer_stops_neither_the_block_nor_other_timers(market):
    start = market.now
    keys = ["fail", "first", "spin", "eager", "last"]
    for seconds, key in enumerate(keys, 1):
        market.call(market.buyer, "box", "later", key=key, seconds=seconds)
    market.advance(DAY)
    assert [market.stored("box", "notes", key) for key in keys] == [None, start + 2, None, None, start + 5]
    failures, _, _ = events_after(
        market.ledger.archive, market.ledger.tip.height, None, 9, kind="timer failed"
    )
    assert [event["data"]["key"] for event in failures] == ["fail", "spin", "eager"]
    assert market.now == start + DAY


def test_a_contract_from_an_abandoned_proposal_does_not_exist(market):
    deploy = market.sign(market.buyer, "market", "deploy", name="ghost", source=TOOLBOX)
    use = market.sign(market.buyer, "ghost", "caller")
    proposal = market.ledger.execute(market.ledger.tip.time_ms + 1, [deploy, use])
    assert [result.error for result in proposal.run.results] == [None, None]
    assert market.send([use])[0]["error"] == "unknown_contract"


@pytest.mark.parametrize(
    ("name", "source", "code"),
    [
        ("escrow", "", "name_taken"),
        ("box", "", "name_taken"),
        ("A b", "", "bad_name"),
        ("x", "import os", "bad_contract"),
    ],
)
def test_a_bad_deployment_is_named(market, name, source, code):
    assert market.attempt(market.buyer, "market", "deploy", name=name, source=source)["error"] == code


def test_the_milestone_example_pays_by_stage_and_ends_by_itself(chain):
    buyer, plumber = chain.member("ana", "buyer", balance=90_000), chain.member("bo", "seller")
    chain.deploy("milestones", ROOT / "examples/milestones.py", approved=True)
    terms = {
        "seller": plumber.address,
        "category": "general",
        "prices": [10_000, 20_000, 60_000],
        "seconds": DAY,
    }
    job = chain.call(buyer, "milestones", "open", pay=90_000, **terms)["id"]
    for method in ("accept", "finish"):
        chain.call(plumber, "milestones", method, job=job)
    with pytest.raises(KeptwordError, match="wrong_party"):
        chain.call(plumber, "milestones", "approve", job=job)
    chain.call(buyer, "milestones", "approve", job=job)
    chain.call(plumber, "milestones", "finish", job=job)
    chain.advance(30 * DAY)
    assert (chain.balance(plumber), chain.balance(buyer)) == (29_700, 60_000)
    assert [chain.counts(plumber, band=band) for band in range(4)] == [(0, 0), (1, 1), (1, 1), (1, 0)]
    job = chain.call(buyer, "milestones", "open", pay=900, **terms | {"prices": [400, 500]})["id"]
    for sender, method in [(plumber, "accept"), (plumber, "finish"), (buyer, "stop")]:
        chain.call(sender, "milestones", method, job=job)
    assert (chain.balance(buyer), chain.counts(plumber)) == (59_800, (3, 2))
