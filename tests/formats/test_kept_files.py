"""The files that the second release added, or changed, keep their meaning."""

import json
import shutil
from contextlib import closing

import pytest

from keptword import Client, KeyStore, TxFailed, load_genesis, load_key, verify_reputation, with_pin
from keptword.engines.marker import FileMarker
from keptword.ledger.leveldb import LevelStore
from keptword.operator.home import Home
from tests.cli.conftest import Cli
from tests.client.conftest import js  # noqa: F401
from tests.formats.record import KEYS, PAST_ORDERS, REFERENCE, unpack
from tests.formats.record_home import API_SETTINGS, PASSPHRASE, messages_due
from tests.privacy.shop import ask
from tests.support import devnet_in


@pytest.fixture
def expected(tmp_path):
    """What the release answered, and what it said of its files. They lie in `tmp_path`."""
    return unpack("format-2", tmp_path) | json.loads((tmp_path / "kept.json").read_text())


def test_the_key_store_gives_each_user_the_same_key_and_name(expected, tmp_path):
    with KeyStore(tmp_path / "users.db", PASSPHRASE) as store:
        found = {user: store.find(user) for user in expected["users"]}
    assert {user: each and [each.key.address, each.name] for user, each in found.items()} == expected["users"]


def test_both_sdks_read_the_second_leaf_of_a_saved_proof_from_a_saved_pin(expected, tmp_path, js):  # noqa: F811
    genesis, pin = load_genesis(tmp_path / "genesis.json"), expected["pin"]
    proof = json.loads((tmp_path / "proof.json").read_text())
    for score in (
        verify_reputation(proof, with_pin(genesis, pin), "seller"),
        js.verify("verifyReputation", proof, genesis, "seller", pin),
    ):
        assert [score["n"], score["k"]] == expected["counts"]["seller"]
        assert {name: score[name] for name in expected["seller"]} == expected["seller"]


def test_a_node_reads_its_settings_and_its_marks_of_what_it_has_done(expected, tmp_path):
    node = Home(tmp_path / "devnet/node0")
    assert {name: getattr(node.config().api, name) for name in API_SETTINGS} == API_SETTINGS
    assert FileMarker(node.path, node.genesis().hash, load_key(node.path / "node.pem").address).present
    (emptied := tmp_path / "emptied").mkdir()
    shutil.copy(node.ledger / "HEIGHT", emptied)
    with closing(LevelStore(emptied)) as lost, closing(LevelStore(node.ledger)) as whole:
        assert lost.acknowledged_height == whole.acknowledged_height > 0


def test_tokens_a_relay_references_and_an_import_go_on_where_they_were(expected, tmp_path):
    with devnet_in(tmp_path) as net, Client(net.urls, token=net.token) as client:
        tokens = (None, expected["tokens"]["metrics"], expected["tokens"]["expired"])
        for target, statuses in (("/metrics", [401, 200, 401]), ("/v1/orders", [401, 403, 401])):
            assert [ask(net.urls[0], target, token).status for token in tokens] == statuses

        assert messages_due(client, tmp_path / "relay.json") == expected["messages"] != []
        with pytest.raises(TxFailed) as repeated:
            client.mint(KEYS["carrier"], "buyer", 1, REFERENCE)
        assert repeated.value.code == "duplicate_reference"

        done = Cli(tmp_path).json(f"import {tmp_path / 'orders.csv'}")
        assert done["already_imported"] == expected["seller"]["imported"]["n"] < len(PAST_ORDERS)
        whole = {"n": len(PAST_ORDERS), "k": sum(order.kept for order in PAST_ORDERS)}
        assert client.reputation("seller")["imported"] == whole
