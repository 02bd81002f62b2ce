"""What a block makes a node compile, counted in tokens. `python -m tests.contracts.worst cold` takes the times."""

import random
from functools import cache

import pytest

from keptword.node.core import NodeCore
from keptword.rules import programs, slots
from keptword.rules.budget import MOST_RESERVED_GAS
from keptword.rules.quotas import TIMERS
from keptword.rules.versions import NEWEST
from keptword.vm import compile_contract, count_tokens
from tests.contracts.toolbox import SOURCE
from tests.contracts.worst import GO
from tests.market import Market

PRICES, LIMITS = NEWEST.gas.compiling, NEWEST.limits
LARGEST = PRICES.of(LIMITS.new_contract_tokens, 64 * 1024)
MOST_WORK = LIMITS.block_costly_gas + PRICES.free + LIMITS.tx_gas


def sized(name, tokens):
    """The toolbox and a relay, padded with comments, which count as tokens and are quick to compile."""
    source = f"{SOURCE}{GO}# {name}\n"
    return source + "#\n" * (tokens - count_tokens(source, tokens))


def price(source):
    return PRICES.of(count_tokens(source, 10**6), len(source))


def market_with(sizes, **settings):
    market = Market(**settings)
    for name, tokens in sizes.items():
        market.deploy(name, sized(name, tokens), approved=True)
    return market


@pytest.fixture
def cold_block(monkeypatch):
    """Commits a block on a node that has compiled no deployed contract. Gives it, and the sources that it compiled."""
    compiled, quickly = [], cache(compile_contract)

    def compile_and_note(source, *args):
        if GO in source:
            compiled.append(source)
        return quickly(source, *args)

    def block(market, txs=()):
        monkeypatch.setattr(programs, "_kept", {})
        compiled.clear()
        return market.block(txs), [*compiled]

    monkeypatch.setattr(programs, "compile_contract", compile_and_note)
    return block


@pytest.mark.parametrize("seed", range(3))
def test_a_block_compiles_a_bounded_amount_and_is_the_same_on_a_node_that_need_not(cold_block, seed):
    rng = random.Random(seed)
    sizes = {f"c{number}": rng.choice([650, 1500, 2600, 6000]) for number in range(10)}
    market, names, txs = market_with(sizes), [*sizes], []
    for name in names:
        market.call(market.buyer, name, "later", key="fail", count=2)
    for _ in range(30):
        name, *others = rng.sample(names, rng.choice([1, 1, 2, 3, 10]))
        call = rng.choice([{"method": "go", "names": others}] * 5 + [{"method": "spin"}])
        txs.append(market.sign(market.buyer, name, call.pop("method"), **call))
    market.block([market.sign(market.admin, "clock", "advance", seconds=60)])

    most = 0
    while txs or market.ledger.block_due_ms() is not None:
        time_ms = market.ledger.tip.time_ms + 1
        proposed = market.ledger.execute(time_ms, txs, proposing=True)
        assert market.ledger.execute(time_ms, txs).app_hash == proposed.app_hash
        outcome, compiled = cold_block(market, proposed.txs)
        assert outcome.app_hash == proposed.app_hash and not outcome.empty
        # Where a call pays for compiling, its gas stands for that work, so only a spin's gas adds to it.
        spins = sum(tx.method == "spin" for tx in outcome.txs)
        most = max(most, sum(map(price, compiled)) + spins * LIMITS.tx_gas)
        del txs[: len(outcome.txs)]
    assert LARGEST < most <= MOST_WORK


def test_a_block_takes_many_calls_to_the_largest_contract_and_then_none_to_another():
    market = market_with({"a": 6000, "b": 6000})
    txs = [market.sign(market.buyer, name, "caller") for name in "a" * 100 + "b"]
    assert len(market.block(txs).txs) == 100


def test_a_heavy_contract_has_less_of_the_budget_and_light_ones_share_a_block():
    market = market_with({"a": 1500, "b": 1500, "heavy": 6000})

    def taken(*names):
        return len(market.block([market.sign(market.buyer, name, "caller") for name in names]).txs)

    assert (taken(*"ab" * 40), taken("a", "heavy"), taken("heavy")) == (80, 1, 1)
    assert LARGEST - PRICES.free <= MOST_RESERVED_GAS < LIMITS.block_costly_gas


def test_timers_that_leave_room_for_light_calls_only_do_not_starve_a_heavy_one():
    market = market_with({"light": 1500, "heavy": 6000}, pinned_clock=None)
    market.call(market.buyer, "light", "later", key="again")
    tx = market.sign(market.buyer, "heavy", "caller")
    taken = []
    for _ in range(2):
        outcome = market.ledger.execute(market.ledger.tip.time_ms + 60_000, [tx])
        market.ledger.commit(outcome, outcome.app_hash)
        taken.append(outcome.txs)
    assert taken == [[], [tx]]


def test_a_call_pays_for_what_it_compiles_beyond_the_free_amount_wherever_it_stands_in_a_block():
    market = market_with({"a": 650, "b": 650, "c": 6000, "d": 6000})
    a, b, c = (sized(name, tokens) for name, tokens in [("a", 650), ("b", 650), ("c", 6000)])

    def go(*names):
        return market.sign(market.buyer, "a", "go", names=[*names])

    small, again, large, both = market.send([go("b"), go("b"), go("c"), go("c", "d")])
    assert small["height"] == again["height"] and small["gas"] == again["gas"] < 21_000 + 8 * len(b)
    assert large["gas"] - small["gas"] == 8 * (len(c) - len(b)) + price(a) + price(c) - PRICES.free
    assert (large["error"], both["error"]) == (None, "out_of_gas")
    assert price(a) == 40_000 + 170 * 650 + 2 * len(a) and PRICES.free == 800_000


def test_contracts_from_rules_1_call_one_another_as_before_but_a_new_one_pays_for_them():
    market = market_with({"a": 7000, "b": 7000, "c": 7000}, rules=1)
    before = market.call(market.buyer, "a", "go", names=["b", "c"])["gas"]
    market.upgrade()
    market.call(market.admin, "market", "approve", name="a")
    market.deploy("new", sized("new", 650))
    assert market.call(market.buyer, "a", "go", names=["b", "c"])["gas"] == before
    assert market.attempt(market.buyer, "new", "go", names=["b"])["error"] is None
    assert market.attempt(market.buyer, "new", "go", names=["b", "c"])["error"] == "out_of_gas"
    assert len(market.block([market.sign(market.buyer, name, "caller") for name in "aab"]).txs) == 2


def test_a_deploy_counts_what_it_compiles():
    market = market_with({"a": 650})
    deploy = market.sign(market.buyer, "market", "deploy", name="b", source=sized("b", 2000))
    assert market.block([deploy, market.sign(market.buyer, "a", "caller")]).txs == [deploy]


def test_timers_and_transactions_that_each_fill_a_block_take_turns():
    market = market_with({"a": 6000, "b": 6000, "c": 6000, "d": 6000})
    for name in "ab":
        market.call(market.buyer, name, "later", key="again")
    market.block([market.sign(market.admin, "clock", "advance", seconds=600)])
    txs, turns = [market.sign(market.buyer, name, "caller") for name in "cdcd"], ""
    while txs:
        outcome = market.ledger.execute(market.ledger.tip.time_ms + 1, txs)
        market.ledger.commit(outcome, outcome.app_hash)
        turns += "".join("x" if result.tx_id else "t" for result in outcome.run.results) + " "
        del txs[: len(outcome.txs)]
    assert turns.split() == ["t", "x"] * 4

    while market.ledger.tip.summary.market_time < market.now:
        assert not market.block().empty
    market.send([])
    market.open()
    assert market.ledger.store.get(slots.TXS_FIRST) is None


def test_compiling_for_a_timer_counts_against_its_owners_quota_once_a_block():
    market, source = Market(), sized("a", 6000)
    market.call(market.seller, "market", "deploy", name="a", source=source)
    market.call(market.buyer, "a", "later", key="fail", count=3)
    market.advance(60)
    assert (
        0 < market.ledger.usages.used(market.seller.address, TIMERS, market.now) - price(source) // 8 < 20_000
    )


def test_a_member_whose_cheap_calls_fill_blocks_with_compiling_sits_out_its_turns():
    market = market_with({"a": 6000, "b": 6000})
    core = NodeCore(market.ledger, lambda: market.ledger.tip.time_ms)
    core.admit([market.sign(market.seller, name, "caller").raw for name in "ab" * 5])
    payment = {"to": market.seller.address, "amount": 1}
    core.admit([market.sign(market.buyer, "token", "transfer", **payment).raw for _ in range(450)])
    methods = []
    for _ in range(3):
        outcome = core.propose(market.ledger.tip.time_ms + 1)
        core.commit(outcome, outcome.app_hash)
        methods += [tx.method for tx in outcome.txs]
    assert methods.count("caller") >= 2 and methods.count("transfer") > 200


def test_refusing_a_suspended_members_calls_compiles_little(cold_block):
    market = market_with({"a": 6000, "b": 6000, "c": 6000})
    market.call(market.admin, "members", "suspend", address=market.buyer.address)
    outcome, compiled = cold_block(market, [market.sign(market.buyer, name, "caller") for name in "abc"])
    assert ([why.code for _, why in outcome.refused], len(compiled)) == (["suspended"], 1)
