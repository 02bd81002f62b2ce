"""Networks that a release ran, on each engine, open whole, audit, restore and carry on."""

import json
import shutil
from contextlib import closing

import pytest

from keptword import Client, load_genesis, verify_receipt, verify_reputation, with_pin
from keptword.ledger.leveldb import LevelStore
from keptword.operator.audit import audit
from keptword.testing import Chain
from tests.cometbft_binary import cometbft_binary
from tests.formats.record import agree, answers, unpack
from tests.formats.record_network import (
    FIRST_TWO,
    HALF_APPROVED,
    LAST_TWO,
    events_after,
    snapshot_of,
    validators,
)
from tests.market import DAY
from tests.support import cli_json, devnet_in, eventually


@pytest.fixture(
    params=[f"release-{number}-{kind}" for number in (1, 2) for kind in ("four-validators", "cometbft")]
)
def recorded(request, tmp_path):
    """What the release answered. The network lies in `tmp_path`."""
    return unpack(f"networks/{request.param}", tmp_path)


def nodes_in(home):
    return sorted(home.glob("devnet/node*"))


def test_every_node_and_the_backup_pass_an_audit(recorded, tmp_path):
    assert {audit(node).app_hash for node in nodes_in(tmp_path)} == {recorded["answers"]["app_hash"]}
    report = audit(tmp_path / "backup")
    assert {"height": report.height, "app_hash": report.app_hash} == recorded["backup"]


@pytest.mark.parametrize("moment", ["before", "after"])
def test_proofs_saved_around_a_change_of_validators_still_hold(recorded, tmp_path, moment):
    saved = json.loads((tmp_path / f"proofs/{moment}.json").read_text())
    genesis = load_genesis(tmp_path / "genesis.json")
    # The first release had no pins.
    if pin := json.loads((tmp_path / "proofs/before.json").read_text()).get("pin"):
        assert verify_reputation(saved["record"], with_pin(genesis, pin), "seller")["verified"]
    assert bool(saved["record"]["validator_changes"]) == (moment == "after")
    score = verify_reputation(saved["record"], genesis, "seller")
    assert [score["n"], score["k"]] == recorded["answers"]["counts"]["seller"]
    receipt = verify_receipt(saved["receipt"], genesis, saved["order"])
    assert (receipt["method"], receipt["status"]) == ("open", "ok")


def test_a_cometbft_node_serves_the_snapshot_that_the_release_served(tmp_path):
    expected = unpack("networks/release-2-cometbft", tmp_path)
    assert snapshot_of(nodes_in(tmp_path)[0]) == expected["snapshot"]


def test_a_second_admin_completes_the_pending_approval(recorded, tmp_path):
    # In this process, because by a real clock the approval has lapsed since it was recorded.
    with closing(LevelStore(nodes_in(tmp_path)[0] / "data/ledger")) as store:
        chain = Chain(load_genesis(tmp_path / "genesis.json"), store)
        assert not chain.ledger.directory.is_category(HALF_APPROVED)
        chain.call(LAST_TWO[0], "market", "add_category", name=HALF_APPROVED)
        assert chain.ledger.directory.is_category(HALF_APPROVED)


def test_it_reads_the_same_and_carries_on_with_a_node_restored_from_the_backup(recorded, tmp_path):
    genesis, restored = load_genesis(tmp_path / "genesis.json"), nodes_in(tmp_path)[-1]
    env = {"KEPTWORD_COMETBFT": str(cometbft_binary())} if genesis.engine == "cometbft" else {}
    shutil.rmtree(restored / "data")
    manifest = cli_json(tmp_path, "node", "restore", tmp_path / "backup", "--home", restored, env=env)
    assert manifest["app_hash"] == recorded["backup"]["app_hash"]
    with devnet_in(tmp_path, env=env) as net:
        assert net.converge()["app_hash"] == recorded["answers"]["app_hash"]
        for url in (net.urls[0], net.urls[-1]):
            with Client(url) as client:
                assert answers(client) == recorded["answers"]
                assert validators(client) == {kind: recorded[kind] for kind in ("validators", "observers")}
                for cursor, events in recorded["events_after"].items():
                    assert events_after(client, cursor) == events
        with Client(net.urls[-1], genesis=genesis) as client:
            assert client.get("/v1/supply")["held"] > 0
            agree(client, FIRST_TWO, "clock", "advance", seconds=100 * DAY)
            eventually(lambda: client.get("/v1/supply")["held"] == 0)
            assert client.reputation("seller", verify=True)["n"] > recorded["answers"]["counts"]["seller"][0]
        net.converge()
