import pytest

from keptword.errors import Refusal
from keptword.protocol.genesis import Admin
from keptword.protocol.tx import decode_tx, sign_tx
from keptword.testing import Chain, dev_genesis, named_key
from tests.market import DAY, FUNDS, Market

ADMINS = [named_key(name) for name in ("admin", "second", "third")]
NEW = named_key("new")


@pytest.fixture
def market():
    return Market()


@pytest.fixture
def council():
    admins = tuple(Admin(key.address, f"admin{number}") for number, key in enumerate(ADMINS))
    return Chain(dev_genesis(admins=admins, admin_threshold=2))


def refusal(chain, *call, **args):
    with pytest.raises(Refusal) as refused:
        chain.attempt(*call, **args)
    return refused.value.code


def test_a_privileged_call_needs_the_threshold_of_different_admins(council):
    directory = council.ledger.directory
    council.call(ADMINS[0], "market", "add_category", name="toys")
    council.call(ADMINS[0], "market", "add_category", name="toys")
    council.call(ADMINS[1], "market", "add_category", name="tools")
    assert (directory.categories(), len(directory.approvals())) == (["general"], 2)
    council.call(ADMINS[2], "market", "add_category", name="toys")
    assert directory.categories() == ["general", "toys"]
    assert [each["args"] for each in directory.approvals()] == [{"name": "tools"}]


def test_an_approval_is_spent_once_and_lapses(council):
    mint = {"to": ADMINS[0].address, "amount": 5}
    for admin in ADMINS:
        council.call(admin, "token", "mint", **mint)
    council.block(after_ms=8 * DAY * 1000)
    council.call(ADMINS[0], "token", "mint", **mint)
    assert council.balance(ADMINS[0]) == 5


def test_only_admins_make_privileged_calls(market):
    samples = {"str": NEW.address, "int": 1, "list": [], "dict": {}}
    open_to_all = {"transfer", "burn", "deploy", "rotate_key", "use_treasury", "admit_imported"}
    tried = 0
    for contract in ("members", "token", "market", "clock"):
        for method in market.ledger.directory.contract(contract)["methods"]:
            if method["name"] not in open_to_all:
                args = {
                    each["name"]: samples[each["type"].partition("[")[0]]
                    for each in method["params"]
                    if each["required"]
                }
                assert market.attempt(market.buyer, contract, method["name"], **args)["error"] == "not_admin"
                tried += 1
    assert tried >= 22


def test_a_live_chains_clock_cannot_be_moved():
    chain = Chain(dev_genesis(dev=False, pinned_clock=None))
    assert chain.attempt(chain.admin, "clock", "advance", seconds=1)["error"] == "not_a_dev_chain"


def test_a_new_key_keeps_name_funds_orders_and_reputation(market):
    market.step("buyer", "confirm", market.accepted())
    order, old = market.accepted(), market.seller
    market.call(market.admin, "members", "replace_key", address=old.address, key=NEW.address)
    assert refusal(market, old, "escrow", "deliver", order=order) == "key_replaced"
    market.call(NEW, "escrow", "deliver", order=order)
    market.step("buyer", "confirm", order)
    market.call(NEW, "token", "transfer", to=market.buyer.address, amount=800)
    assert (market.counts(old), market.balance(old)) == ((2, 2), 19_000)
    assert market.ledger.directory.member(NEW.address) == market.ledger.directory.member("seller")
    for used in (old, market.buyer, NEW):
        assert market.attempt(NEW, "members", "rotate_key", key=used.address)["error"] == "already_member"
    market.call(NEW, "members", "rotate_key", key=named_key("newer").address)
    assert refusal(market, NEW, "members", "rotate_key", key="ab" * 32) == "key_replaced"


def test_a_change_to_a_member_counts_from_the_next_transaction_of_its_block(market):
    def transfer():
        return market.sign(market.buyer, "token", "transfer", to=market.seller.address, amount=1)

    rotate = market.sign(market.buyer, "members", "rotate_key", key=NEW.address)
    outcome = market.block([transfer(), rotate, transfer()])
    assert (len(outcome.txs), [why.code for _, why in outcome.refused]) == (2, ["key_replaced"])
    with pytest.raises(Refusal, match="replaced"):
        market.ledger.check(transfer(), market.ledger.tip.time_ms)


def test_suspension_strands_no_money_and_erases_no_record(market):
    order, offered = market.accepted(), market.open()
    for key in (market.seller, market.buyer):
        market.call(market.admin, "members", "suspend", address=key.address)
    assert refusal(market, market.seller, "escrow", "accept", order=offered) == "suspended"
    assert refusal(market, market.buyer, "escrow", "open", **market.terms()) == "suspended"
    market.step("seller", "deliver", order)
    market.advance(4 * DAY)
    market.call(market.seller, "token", "transfer", to=market.carrier.address, amount=9900)
    assert (market.counts(market.seller), market.balance(market.buyer)) == ((1, 1), FUNDS - 10_000)
    market.call(market.admin, "members", "reinstate", address=market.buyer.address)
    assert market.error("buyer", "open", **market.terms()) == "missing_role"


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"name": "seller"}, "name_taken"),
        ({"name": " padded"}, "bad_name"),
        ({"name": "a\nb"}, "bad_name"),
        ({"name": "ab" * 32}, "bad_name"),
        ({"address": "AB" * 32}, "bad_address"),
        ({"address": named_key("buyer").address}, "already_member"),
        ({"roles": ["admin"]}, "bad_role"),
    ],
)
def test_a_bad_member_is_named(market, change, code):
    member = {"address": NEW.address, "name": "new", "roles": ["buyer"]} | change
    assert market.attempt(market.admin, "members", "add", **member)["error"] == code
    assert market.attempt(market.admin, "members", "add_many", members=[member])["error"] == code


def test_validators_change_from_the_next_block_and_the_last_one_stays(market):
    ledger, first = market.ledger, market.ledger.validators
    height = market.call(market.admin, "members", "add_validator", key=NEW.address, name="new")["height"]
    assert ledger.archive.validators_for(height) == first
    assert ledger.archive.validators_for(height + 1) == ledger.validators != first
    market.call(market.admin, "members", "remove_validator", key=first[0].key)
    assert (
        market.attempt(market.admin, "members", "remove_validator", key=NEW.address)["error"]
        == "last_validator"
    )
    assert [len(validators) for _, validators in ledger.archive.validator_changes()] == [1, 2, 1]


def test_execution_itself_refuses_what_a_proposer_should_not_have_included(market):
    now, args = market.ledger.tip.time_ms // 1000, {"to": market.seller.address, "amount": 1}

    def transfer(key=market.buyer, chain_id="test", expires_at=now + 60):
        return sign_tx(key, chain_id, "token", "transfer", args, expires_at)

    final, twice = transfer(), transfer()
    first_receipt = market.send([final])
    for _ in range(70):
        market.block()
    bad = [
        decode_tx(final.raw),
        final,
        twice,
        decode_tx(transfer().raw[:-64] + bytes(64)),
        transfer(key=NEW),
        transfer(chain_id="other"),
        transfer(expires_at=now - 1),
        transfer(expires_at=now + 2 * DAY),
    ]
    outcome = market.block([twice, *bad])
    codes = ["duplicate"] * 3 + ["bad_signature", "not_a_member", "wrong_chain", "expired", "expiry_too_far"]
    assert [why.code for _, why in outcome.refused] == codes
    assert market.balance(market.seller) == 2
    assert market.ledger.archive.locate(final.id)[0] == first_receipt[0]["height"]
