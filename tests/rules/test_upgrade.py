"""A chain changes its rules: in process, on the real ledger."""

from bisect import bisect_left
from dataclasses import replace

import pytest

from keptword.errors import Halt, KeptwordError
from keptword.ledger.ledger import Ledger
from keptword.ledger.rebuild import rebuild
from keptword.ledger.store import MemoryStore
from keptword.protocol.genesis import Genesis
from keptword.protocol.tx import decode_tx
from keptword.rules.manifest import Manifest
from keptword.rules.versions import NEWEST, VERSIONS
from keptword.testing import Chain, dev_genesis
from keptword.vm import ContractRefused, Dialect, compile_contract
from tests.market import DAY, Market

RELEASED_BUILT_INS = "bf840f31b1078edf2c22e93ad97d6d4780ea2c8b7260afe1bd3dbbae70c51e62"
GO = "from keptword.host import export\n@export\ndef go() -> None:\n    pass\n"


def contents(store):
    return dict(store.scan(b"", b"\xff"))


def manifest_of(chain, **changes):
    return NEWEST.manifest(chain.ledger.genesis.hash.hex())._replace(**changes)


def blocks(ledger):
    return [ledger.archive.block(height) for height in range(1, ledger.tip.height + 1)]


@pytest.fixture
def old():
    return Market(rules=1)


@pytest.fixture
def crossed(old):
    """A chain with an order that ended before the upgrade, one that ended after it, and one that is still open."""
    done, spanning = old.accepted(), old.accepted()
    old.step("buyer", "confirm", done)
    old.upgrade()
    old.step("buyer", "confirm", spanning)
    old.accepted()
    return old


def test_the_released_contracts_have_not_changed():
    assert VERSIONS[1].contracts_hash == RELEASED_BUILT_INS


@pytest.mark.parametrize("version", VERSIONS)
def test_a_genesis_of_any_rules_has_format_1_and_says_which(version):
    genesis = Genesis.from_json(dev_genesis(rules=version).to_json())
    assert (genesis.to_document()["format"], genesis.rules) == (1, version)
    assert Chain(genesis).ledger.rules.version == version


def test_a_new_chain_starts_on_the_newest_rules():
    assert Chain().ledger.rules is NEWEST


def test_a_genesis_of_unknown_rules_is_refused():
    contracts = {**NEWEST.contracts, "market": "RULES = 99\n"}
    with pytest.raises(Halt, match="rules 99, which this release does not have"):
        Chain(dev_genesis(contracts=contracts))


def test_the_block_after_the_approval_activates_and_an_idle_chain_asks_for_it(old):
    manifest = manifest_of(old)
    old.deploy(manifest.name(), manifest.source)
    old.block([old.sign(old.admin, "market", "approve", name=manifest.name())])
    assert (old.ledger.rules.version, old.ledger.scheduled.manifest) == (1, manifest)
    assert old.ledger.block_due_ms() == 0
    [result] = old.block().run.results
    assert result.events == [("host", "rules changed", {"from": 1, "to": NEWEST.version})]
    assert (old.ledger.rules, old.ledger.scheduled, old.ledger.block_due_ms()) == (NEWEST, None, None)


def test_an_upgrade_waits_for_its_height_and_that_block_runs_under_the_new_rules(old):
    at = old.ledger.tip.height + 5
    old.upgrade(at=at)
    errors = {}
    while old.ledger.tip.height <= at:
        outcome = old.block([old.sign(old.admin, "market", "configure", fee_bps=7)])
        errors[outcome.height - at] = outcome.run.results[-1].error
    assert errors == {-2: "unknown_method", -1: "unknown_method", 0: None, 1: None}


def test_revoking_the_manifest_calls_the_upgrade_off(old):
    old.upgrade(at=old.ledger.tip.height + 4)
    old.call(old.admin, "market", "revoke", name=old.ledger.scheduled.name)
    for _ in range(4):
        old.block()
    assert (old.ledger.rules.version, old.ledger.scheduled) == (1, None)


def test_only_an_admins_exact_manifest_for_this_chain_counts(old):
    manifest = manifest_of(old)
    old.call(old.seller, "market", "deploy", name="rules_members", source=manifest.source)
    old.call(old.admin, "market", "approve", name="rules_members")
    old.deploy("rules_foreign", manifest._replace(chain="0" * 64).source, approved=True)
    old.deploy("rules_longer", manifest.source + "MORE = 1\n", approved=True)
    old.deploy("misnamed", manifest.source, approved=True)
    old.deploy("rules_unapproved", manifest.source)
    old.block()
    assert (old.ledger.rules.version, old.ledger.scheduled) == (1, None)


def test_rules_never_go_back(crossed):
    crossed.upgrade(1)
    crossed.block()
    assert crossed.ledger.rules is NEWEST


def test_a_manifest_reads_back():
    manifest = Manifest("a" * 64, 12, "1.2.0rc1", "b" * 64, 10**14)
    assert Manifest.parse(manifest.name(), manifest.source) == manifest
    assert (
        len({manifest.name(), manifest.name(1)}) == 2 and len(manifest._replace(rules=999_999).name()) <= 32
    )


@pytest.mark.parametrize("changes", [{"rules": 99}, {"built_ins": "0" * 64}])
def test_a_ledger_warns_of_rules_that_it_lacks_and_stops_before_their_block(old, caplog, changes):
    at = old.ledger.tip.height + 4
    manifest = manifest_of(old, release="9.1", at_height=at, **changes)
    old.deploy(manifest.name(), manifest.source, approved=True)
    assert f"Install keptword 9.1, or this node will stop before block {at}" in caplog.text
    old.block()
    with pytest.raises(Halt, match=rf"from block {at}, which this release does not have.*keptword 9\.1"):
        old.block()
    assert Ledger(old.ledger.genesis, old.ledger.store).tip.height == at - 1


@pytest.mark.parametrize("last_calls", [["add_category"], ["approve"], ["revoke"], ["approve", "approve"]])
def test_a_database_that_ran_past_the_upgrade_is_named(old, monkeypatch, last_calls):
    name = manifest_of(old).name()
    with monkeypatch.context() as patch:
        patch.setattr("keptword.rules.upgrade.scheduled", lambda *_: None)
        old.upgrade()
        for method in last_calls:
            old.call(old.admin, "market", method, name=name)
    with pytest.raises(Halt, match="an older release ran block"):
        Ledger(old.ledger.genesis, old.ledger.store)


def test_a_restart_before_the_activating_block_is_no_missed_upgrade(old):
    manifest = manifest_of(old)
    deploy = old.sign(old.admin, "market", "deploy", name=manifest.name(), source=manifest.source)
    old.block([deploy, old.sign(old.admin, "market", "approve", name=manifest.name())])
    assert Ledger(old.ledger.genesis, old.ledger.store).block_due_ms() == 0


def test_a_contract_at_the_bound_of_rules_1_still_compiles_after_the_upgrade(old):
    def source(count):
        never_reached = " and ".join(["0 in range(0)"] * 8)
        return f"{GO}X = [1 for i in range({count}) if i < 0 and {never_reached}]\n"

    def is_refused(count):
        try:
            compile_contract(source(count), "edge", VERSIONS[1].new_dialect)
        except ContractRefused:
            return True
        return False

    old.deploy("edge", source(bisect_left(range(100_000), True, key=is_refused) - 1))
    old.upgrade()
    assert old.attempt(old.buyer, "edge", "go")["error"] is None


def test_a_contract_that_newer_rules_refuse_fails_its_calls_and_stops_no_block(old, monkeypatch):
    monkeypatch.setitem(VERSIONS, NEWEST.version, replace(NEWEST))
    vars(VERSIONS[NEWEST.version])["deployed_dialect"] = Dialect(host=frozenset({"now"}))
    old.deploy("outdated", GO)
    old.upgrade()
    assert old.attempt(old.buyer, "outdated", "go")["error"] == "bad_contract"


def test_money_orders_and_scores_cross_the_boundary(crossed):
    assert crossed.counts(crossed.seller) == (2, 2)
    assert crossed.supply()["held"] == 10_000
    crossed.advance(60 * DAY)
    assert (crossed.supply()["held"], crossed.counts(crossed.seller)) == (0, (3, 2))


def test_a_restart_at_any_block_running_again_restoring_and_rebuilding_all_agree(crossed):
    source, genesis = crossed.ledger, crossed.ledger.genesis
    ran, restored = MemoryStore(), Ledger(genesis, MemoryStore())
    for block in blocks(source):
        txs, height = source.archive.txs(block.height), block.height
        restarted = Ledger(genesis, ran)
        restarted.commit(restarted.execute(block.time_ms, [*map(decode_tx, txs)]), block.hash)
        restored.restore(block, txs, source.archive.results(height), source.archive.writes(height))
    assert restored.rules is NEWEST
    assert contents(ran) == contents(restored.store) == contents(source.store)
    rebuild(ran, genesis)
    assert contents(ran) == contents(source.store)


def test_a_block_that_is_run_but_not_committed_changes_no_rules(old):
    manifest = manifest_of(old)
    old.deploy(manifest.name(), manifest.source)
    old.block([old.sign(old.admin, "market", "approve", name=manifest.name())])
    first = old.ledger.execute(old.ledger.tip.time_ms + 1, [])
    assert old.ledger.rules.version == 1
    assert old.block().app_hash == first.app_hash


def test_rules_1_advise_the_upgrade_only_where_it_would_help(old):
    def detail(method, **args):
        return old.attempt(old.admin, "market", method, **args)["detail"]

    assert "needs rules 2, and this chain is on rules 1" in detail("configure", fee_bps=5)
    assert "keptword upgrade" in detail("add_category", name="toys", approval="new")
    assert "upgrade" not in detail("confgure") + detail("add_category", nam="toys") + detail(
        "approve", name="x"
    )


def test_rules_1_go_on_refusing_newer_host_functions(old):
    source = "from keptword.host import outages\n"
    with pytest.raises(KeptwordError, match="needs newer rules"):
        old.call(old.seller, "market", "deploy", name="new", source=source)
    old.upgrade()
    old.call(old.seller, "market", "deploy", name="new", source=source)
    with pytest.raises(KeptwordError, match="cannot be imported"):
        old.call(
            old.seller, "market", "deploy", name="bad", source="from keptword.builtin_host import take_fees\n"
        )
