"""What one member can make a chain store, run and remember. `python -m tests.contracts.worst` takes the times."""

import gc
import tracemalloc
from dataclasses import replace

import pytest

from keptword.errors import Refusal
from keptword.ledger.receipts import events_after
from keptword.ledger.run import BlockResults
from keptword.node.core import NodeCore
from keptword.rules import programs
from keptword.rules.draft import Draft
from keptword.rules.quotas import CONTRACTS, PLAIN, TIMERS
from keptword.rules.versions import NEWEST, VERSIONS
from keptword.vm import ContractRefused, compile_contract, count_tokens
from tests.contracts import worst
from tests.contracts.toolbox import SOURCE, with_box
from tests.market import DAY, Market
from tests.vm import hostile_source

MEGABYTE = 1024 * 1024


@pytest.fixture
def small_quotas(monkeypatch):
    quota = replace(NEWEST.quota, daily=(MEGABYTE // 4, MEGABYTE // 4, 1_000_000))
    monkeypatch.setitem(VERSIONS, NEWEST.version, replace(NEWEST, quota=quota))
    return quota


def stored_bytes(market):
    return sum(len(key) + len(value) for key, value in market.ledger.store.scan(b"", b"\xff"))


def until_refused(market, call):
    """How much the store grew."""
    before = stored_bytes(market)
    with pytest.raises(Refusal, match="has used its") as refusal:
        for number in range(2000):
            call(number)
    assert refusal.value.code == "over_quota"
    return stored_bytes(market) - before


def test_one_member_stores_32_megabytes_a_day_and_can_still_trade():
    market = with_box()
    order = market.accepted()

    def put(number):
        return market.call(market.buyer, "box", "put", key=str(number), size=100_000)

    assert 30 * MEGABYTE < until_refused(market, put) < 32 * MEGABYTE + 200_000
    with pytest.raises(Refusal, match="has used its"):
        market.ledger.check(market.sign(market.buyer, "box", "caller"), market.ledger.tip.time_ms)
    market.step("buyer", "confirm", order)
    market.call(market.seller, "box", "caller")
    market.call(market.admin, "market", "set_quota", address=market.buyer.address, times=2)
    put(0)
    market.call(market.admin, "market", "set_quota", address=market.buyer.address, times=1)
    until_refused(market, put)
    market.advance(DAY)
    put(0)
    assert market.ledger.usages.used(market.buyer.address, CONTRACTS, market.now) < 300_000


@pytest.mark.parametrize("way", worst.FILLERS)
def test_a_quota_counts_all_that_a_call_leaves(small_quotas, way):
    market = with_box(SOURCE + worst.FILLING)
    contract, method, args = worst.FILLERS[way]

    def send(number):
        market.send(
            [
                market.sign(market.buyer, contract, method, **args(market, 10 * number + each))
                for each in range(10)
            ]
        )

    before = stored_bytes(market)
    until_refused(market, send)
    usages = market.ledger.usages
    used = sum(usages.used(market.buyer.address, kind, market.now) for kind in (PLAIN, CONTRACTS))
    market.call(market.admin, "market", "revoke", name="box")
    market.advance(2 * DAY)
    assert stored_bytes(market) - before < used < MEGABYTE // 4 + 600_000


def test_a_suspended_member_has_a_sixteenth(small_quotas):
    market = Market()
    market.call(market.admin, "members", "suspend", address=market.buyer.address)
    to = market.seller.address
    grown = until_refused(market, lambda _: market.call(market.buyer, "token", "transfer", to=to, amount=1))
    assert 0 < grown < small_quotas.daily[PLAIN] // 16


def test_an_admin_can_deploy_a_manifest_whatever_it_has_stored(small_quotas):
    market = Market()
    for number in range(33):
        market.deploy(f"c{number}", "#" * 10_000)
    manifest = NEWEST.manifest(market.ledger.genesis.hash.hex())._replace(rules=3)
    market.deploy(manifest.name(), manifest.source)
    assert market.ledger.usages.used(market.admin.address, CONTRACTS, market.now) > MEGABYTE // 4


def test_a_members_33rd_contract_is_refused():
    market = Market()
    deploys = [market.sign(market.buyer, "market", "deploy", name=f"c{n}", source="") for n in range(33)]
    assert [receipt["error"] for receipt in market.send(deploys)] == [None] * 32 + ["too_many"]


@pytest.mark.parametrize("status", ["deployed", "revoke"])
def test_a_suspended_member_only_winds_down_unless_the_contract_is_approved(status):
    market = with_box()
    market.call(market.buyer, "box", "take", key="pot", amount=5, pay=5)
    market.call(market.buyer, "box", "put", key="old", size=100)
    market.call(market.admin, "members", "suspend", address=market.buyer.address)
    if status == "revoke":
        market.call(market.admin, "market", "revoke", name="box")

    def error(method, **args):
        return market.attempt(market.buyer, "box", method, **args)["error"]

    assert error("put", key="new", size=0) == error("put", key="old", size=101) == "suspended"
    assert (error("later", key="a"), market.ledger.block_due_ms()) == ("suspended", None)
    assert error("give", key="pot", to=market.seller.address, amount=5) is None
    assert error("put", key="old", size=99) is error("forget", key="old") is None
    market.call(market.admin, "market", "approve", name="box")
    assert error("put", key="new", size=9) is error("later", key="a") is None


def test_unapproved_timers_die_out_at_their_owners_quota_and_approved_ones_go_on(small_quotas):
    def dropped(approved):
        market = with_box()
        if approved:
            market.call(market.admin, "market", "approve", name="box")
        market.call(market.buyer, "box", "later", key="heavy", count=3)
        market.advance(600)
        assert market.ledger.usages.used(market.seller.address, TIMERS, market.now) <= 1_100_000
        found, _, _ = events_after(
            market.ledger.archive, market.ledger.tip.height, None, 9, kind="timer failed"
        )
        return [event["data"]["error"] for event in found]

    assert (dropped(False), dropped(True)) == (["over_quota"] * 3, [])


def test_no_proposer_can_put_more_costly_work_into_a_block():
    market = with_box()
    market.call(market.buyer, "box", "later", key="heavy", count=50)
    txs = [market.sign(market.admin, "clock", "advance", seconds=60)]
    txs += [market.sign(market.buyer, "box", "spin") for _ in range(5)]
    results = market.ledger.execute(market.ledger.tip.time_ms + 1, txs).run.results
    assert 0 < sum(result.gas for result in results if not result.tx_id) < 350_000
    assert [result.error for result in results if result.tx_id] == [None, "out_of_gas"]


@pytest.mark.parametrize("rules", [1, 2])
def test_a_block_takes_many_calls_to_the_longest_contract(rules):
    market = with_box(SOURCE.ljust(64 * 1024, "#"), rules=rules)
    assert len(market.block([market.sign(market.buyer, "box", "caller") for _ in range(150)]).txs) == 150


def test_a_block_takes_plain_calls_up_to_8_million_gas_and_fewer_beside_timers():
    market = Market()
    opens = [market.sign(market.buyer, "escrow", "open", **market.terms()) for _ in range(1500)]
    gas = [result.gas for result in market.ledger.execute(market.ledger.tip.time_ms + 1, opens).run.results]
    assert 7_950_000 < sum(gas[:-1]) < 8_000_000
    market.send(
        [market.sign(market.buyer, "escrow", "open", **market.terms(accept_by=market.now)) for _ in range(50)]
    )
    jump = market.sign(market.admin, "clock", "advance", seconds=10)
    results = market.ledger.execute(market.ledger.tip.time_ms + 1, [jump, *opens]).run.results
    assert sum(not result.tx_id for result in results) == 50
    assert sum(result.gas for result in results[:-1]) < 8_000_000


def test_a_block_takes_fewer_marks_between_parties_that_have_dealt_in_many_segments():
    categories = tuple(f"c{number}" for number in range(200))
    market = Market(categories=categories)

    def confirms(segments):
        opens = [market.sign(market.buyer, "escrow", "open", **market.terms(**each)) for each in segments]
        orders = [receipt["id"] for receipt in market.send(opens)]
        market.send([market.sign(market.seller, "escrow", "accept", order=order) for order in orders])
        return [market.sign(market.buyer, "escrow", "confirm", order=order) for order in orders]

    assert len(market.block(confirms([{"category": "c0"}] * 400)).txs) == 400
    market.send(
        confirms([{"category": each, "price": price} for each in categories for price in (100, 10**5)])
    )
    assert 50 < len(market.block(confirms([{"category": "c0"}] * 400)).txs) < 200


def test_the_accounts_that_a_block_changes_count_against_a_costly_call():
    market = with_box()
    sellers = [market.member(f"seller{number}", "seller") for number in range(130)]

    def takes_call_after(sellers):
        orders = {market.open(seller=key.address): key for key in sellers}
        accepts = [market.sign(key, "escrow", "accept", order=order) for order, key in orders.items()]
        call = market.sign(market.buyer, "box", "caller")
        return call in market.block([*accepts, call]).txs

    assert (takes_call_after([market.seller] * 130), takes_call_after(sellers)) == (True, False)


def test_a_suspended_member_that_deletes_large_values_makes_the_node_read_none_of_them(monkeypatch):
    market = with_box()
    market.call(market.buyer, "box", "put", key="large", size=100_000)
    market.call(market.admin, "members", "suspend", address=market.buyer.address)
    sizes, get = [], Draft.get
    monkeypatch.setattr(Draft, "get", lambda *args: sizes.append(len(get(*args) or b"")) or get(*args))
    market.call(market.buyer, "box", "forget", key="large")
    assert 0 < max(sizes) < 100_000 and market.stored("box", "notes", "large") is None


def test_a_refused_deploy_pays_for_its_tokens_and_a_large_contract_from_rules_1_goes_on():
    market, large = Market(rules=1), SOURCE + "\ndef pad(a):\n" + "    a + a\n" * 2700
    market.deploy("large", large)
    market.upgrade()
    assert market.call(market.buyer, "large", "echo", value=3)["returned"] == 3
    for source, words in [(large, "over 6,000 tokens"), (SOURCE + "import os", "import")]:
        receipt = market.attempt(market.buyer, "market", "deploy", name="new", source=source)
        assert receipt["error"] == "bad_contract" and words in receipt["detail"]
        assert receipt["gas"] > 25_000 + 100 * count_tokens(source, 6000)


def test_the_largest_new_contract_fits_a_transactions_gas():
    source = ("def f(): " + "1;" * 2991 + "-1\n").ljust(64 * 1024, "#")
    assert count_tokens(source, 9000) == 6000
    Market().deploy("largest", source)


@pytest.mark.parametrize(
    ("source", "tokens"),
    [
        ("", 0),
        ("a = -1  # b c", 5),
        ("def f(): 'x y'", 16),
        ("f'{a + b} c'", 7),
        ("a\n\nb\n", 4),
        ("[a,\n b,\n]", 7),
        ("a < b in c", 8),
        ("for a in b: c", 20),
        ("a ? b", 2),
        ("-" * 99, 51),
    ],
)
def test_tokens(source, tokens):
    assert count_tokens(source, 50) == tokens


def test_a_new_contract_may_be_as_large_as_the_first_escrow():
    assert count_tokens(VERSIONS[1].contracts["escrow"], 6000) < 0.75 * NEWEST.limits.new_contract_tokens


def test_hostile_source_is_refused_by_its_tokens_before_it_is_parsed():
    for name in ("most closures", "most functions", "most comparisons"):
        with pytest.raises(ContractRefused, match="tokens"):
            compile_contract(hostile_source.ACCEPTED[name], "x", NEWEST.new_dialect)


@pytest.mark.parametrize(("rules", "error"), [(1, "out_of_gas"), (2, None)])
def test_calling_a_contract_again_and_searching_a_range_are_cheap_from_rules_2(rules, error):
    market, other = with_box(rules=rules), SOURCE.ljust(6000, "#")
    market.deploy("other", other)
    assert market.attempt(market.buyer, "box", "ask", contract="other", times=15)["error"] == error
    assert market.attempt(market.buyer, "box", "within", number=5, stop=10**6)["error"] == error


def test_the_documented_prices():
    market = with_box()
    market.deploy("other", SOURCE.ljust(6000, "#"))
    gas = [market.call(market.buyer, "box", "ask", contract="other", times=n)["gas"] for n in (0, 1, 2)]
    again = gas[2] - gas[1]
    assert (again < 200, gas[1] - gas[0] - again) == (True, 20_000 + 8 * 6000)
    costs = {market.call(market.buyer, "box", "within", number=-1, stop=n)["gas"] for n in (0, 10**18)}
    assert len(costs) == 1
    for number in (0, 4, 5, -1, True, "1", None, [1]):
        assert market.read("box", "within", number=number, stop=5) is (number in range(5))


@pytest.mark.parametrize(("rules", "young_threshold"), [(1, 100), (1, 10**9), (2, 100), (2, 10**9)])
def test_what_a_contract_leaves_is_freed_without_a_full_collection(rules, young_threshold):
    """Python's own collector runs in the middle of each call with the low threshold, and never with the high one."""
    market = with_box(worst.HOARDER, rules=rules)
    refused = "A = [x.append(x) for x in [[0] * 15_000]]\nimport os"

    def round_():
        for method in ("small", "small_failing", "later"):
            market.attempt(market.buyer, "box", method)
        market.attempt(market.buyer, "market", "deploy", name="x", source=refused)
        market.advance(60)

    round_()
    thresholds = gc.get_threshold()
    gc.set_threshold(young_threshold, 10**6, 10**6)
    tracemalloc.start()
    try:
        for _ in range(10):
            round_()
        kept = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.set_threshold(*thresholds)
    assert kept < 500_000
    assert gc.isenabled()


def test_compiled_contracts_stay_within_their_budget_and_their_footprints_are_true(monkeypatch):
    monkeypatch.setattr(programs, "_kept", {})
    monkeypatch.setattr(programs, "BUDGET_BYTES", 8 * MEGABYTE)
    dialect = VERSIONS[1].deployed_dialect
    tracemalloc.start()
    try:
        for number in range(8):
            programs.compiled(f"A = '\\U0001f600' * {780_000 + number}", dialect)
        kept = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert 4 * MEGABYTE < kept < 8 * MEGABYTE


def test_only_a_deploy_that_succeeds_takes_room_among_the_compiled_contracts(monkeypatch):
    market = Market()
    monkeypatch.setattr(programs, "_kept", {})
    # The meter runs out between compiling and storing.
    source = "def f(): " + "1;" * 2991 + "-1\n"
    limits = replace(NEWEST.limits, tx_gas=630_000)
    monkeypatch.setitem(VERSIONS, NEWEST.version, replace(NEWEST, limits=limits))
    short = Market()
    assert short.attempt(short.buyer, "market", "deploy", name="x", source=source)["error"] == "out_of_gas"
    deploy = market.sign(market.buyer, "market", "deploy", name="x", source=source)
    assert market.ledger.dry_run(deploy, market.buyer.address, market.ledger.tip.time_ms).changes_state
    assert source not in dict(programs._kept.keys())
    market.send([deploy])
    assert source in dict(programs._kept.keys())


def test_a_dry_run_that_breaks_off_leaves_nothing_for_the_next_block(monkeypatch):
    market, twin = with_box(), with_box()
    tx = market.sign(market.buyer, "box", "later", key="a")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(BlockResults, "add", lambda *_: 1 / 0)
        market.ledger.dry_run(tx, market.buyer.address, market.ledger.tip.time_ms)
    call = market.sign(market.buyer, "box", "caller")
    assert market.block([call]).app_hash == twin.block([call]).app_hash


def test_members_whose_calls_fill_blocks_neither_starve_others_nor_are_starved():
    market = with_box()
    core = NodeCore(market.ledger, lambda: market.ledger.tip.time_ms)
    for spinner in (market.seller, market.carrier):
        core.admit([market.sign(spinner, "box", "spin").raw for _ in range(5)])
    payment = {"to": market.seller.address, "amount": 1}
    core.admit([market.sign(market.buyer, "token", "transfer", **payment).raw for _ in range(550)])
    methods = []
    for _ in range(6):
        outcome = core.propose(market.ledger.tip.time_ms + 1)
        core.commit(outcome, outcome.app_hash)
        methods += [tx.method for tx in outcome.txs]
    assert methods.count("spin") >= 5
    assert 350 < methods.count("transfer") < 550


def test_a_seller_can_accept_the_benchmarks_150000_orders_in_a_day():
    market = Market()
    market.accepted()
    used = market.ledger.usages.used(market.seller.address, PLAIN, market.now)
    assert 0 < 150_000 * used < NEWEST.quota.daily[PLAIN]


def test_a_test_against_a_range_that_is_never_reached_costs_what_it_did():
    source = SOURCE + "\n@export\ndef skip() -> None:\n    False and 1 in range(1)\n"
    markets = [with_box(source, rules=rules) for rules in (1, 2)]
    assert len({market.call(market.buyer, "box", "skip")["gas"] for market in markets}) == 1
