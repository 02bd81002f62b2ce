"""Audit, rebuild, backup and restore, on chains that four real validators have made."""

import json
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from keptword import Client
from keptword.errors import Refusal
from keptword.ledger import layout
from keptword.ledger.archive import Archive
from keptword.ledger.leveldb import LevelStore
from keptword.ledger.store import after
from keptword.operator.audit import AuditFailure, audit
from keptword.operator.backup import backup, restore
from keptword.operator.home import Home
from keptword.projections.forecasts import MARKET
from keptword.protocol.certificate import Seal
from keptword.protocol.encoding import pack, unpack
from keptword.rules import slots
from keptword.rules.tally import STANDING
from keptword.testing import dev_genesis
from keptword_devnet.tools.demo.market import play
from tests.support import cli_json, devnet_in, eventually, get, run_cli


@pytest.fixture(scope="module")
def net(engine, tmp_path_factory):
    """Its home has backups of node3: `during-N` from the midst of trading, and `after`."""
    with devnet_in(tmp_path_factory.mktemp("home"), engine=engine) as net, ThreadPoolExecutor() as threads:
        home, backups = Home(net.node("node3").home), []

        def start_backup(_):
            if len(backups) < 3 and all(earlier.done() for earlier in backups):
                backups.append(threads.submit(backup, home, net.home / f"during-{len(backups)}"))

        play(net, start_backup)
        assert all(each.result()["height"] >= 0 for each in backups)
        net.converge()
        cli_json(net.home, "node", "backup", net.home / "after", "--home", home.path)
        yield net


@pytest.fixture
def copy(net, tmp_path):
    return shutil.copytree(net.home / "after", tmp_path / "copy")


def opened(folder):
    return closing(LevelStore(Home(folder).ledger))


def trading_height(archive):
    """The second block in which orders were traded, so that there are such blocks on either side of it."""
    return [height for height in range(200) if len(archive.txs(height)) > 20][1]


def flip(data, index=-1):
    changed = bytearray(data)
    changed[index] ^= 1
    return bytes(changed)


def test_a_running_nodes_backups_are_each_of_one_block(net):
    for folder in [*net.home.glob("during-*"), net.home / "after"]:
        manifest, report = json.loads((folder / "backup.json").read_text()), audit(folder)
        assert (report.height, report.app_hash) == (manifest["height"], manifest["app_hash"])
        assert report.app_hash == get(f"{net.urls[0]}/v1/blocks/{report.height}")["app_hash"]
    assert report.transactions > 500 and report.signed_height > 5


def test_a_backup_holds_nothing_that_could_sign(net):
    folder = net.home / "after"
    parents = {str(path.parent.relative_to(folder)) for path in folder.glob("*/**/*") if path.is_file()}
    assert parents <= {"data/ledger", "data/cometbft/data/blockstore.db", "data/cometbft/data/state.db"}
    assert {path.name for path in folder.iterdir()} <= {"backup.json", "genesis.json", "data", "node.lock"}
    with pytest.raises(Refusal, match="overwrites nothing"):
        backup(Home(net.node("node3").home), net.home / "after")


def flipping(kind):
    return lambda store, block: {(key := layout.at_height(kind, block.height)): flip(store.get(key))}


def flipping_in_body(part):
    def damage(store, block):
        body = Archive(store).body(block.height)
        value = getattr(body, part)
        altered = flip(value) if part == "writes" else [*value[:-1], flip(value[-1])]
        return {layout.at_height(layout.BODY, block.height): body._replace(**{part: altered}).encode()}

    return damage


def replacing(change):
    return lambda store, block: {layout.at_height(layout.BLOCK, block.height): change(block).encode()}


def without_quorum(store, block):
    if block.seal:
        header, certificate = Seal.decode(block.seal)
        seal = Seal(header, certificate._replace(signatures=certificate.signatures[:2])).encode()
        return replacing(lambda block: block._replace(seal=seal))(store, block)
    (key,) = [key for key, _ in store.scan(b"~", after(b"~")) if key.endswith(block.height.to_bytes(8))]
    end, anchor = unpack(store.get(key))
    earlier = Archive(store).block(block.height - 1).summary.height
    _, other = unpack(store.get(key[:-8] + earlier.to_bytes(8)))
    assert other not in (None, anchor)
    return {key: pack([end, other])}


DAMAGE = {
    "transaction": flipping_in_body("txs"),
    "receipt": flipping_in_body("leaves"),
    "writes": flipping_in_body("writes"),
    "body": lambda store, block: {layout.at_height(layout.BODY, block.height): b"\x93\x01"},
    "header": flipping(layout.BLOCK),
    "missing": lambda store, block: {layout.at_height(layout.BLOCK, block.height): None},
    "garbage": lambda store, block: {layout.at_height(layout.BLOCK, block.height): b"\x93\x01"},
    "link": replacing(lambda block: block._replace(parent_hash=flip(block.parent_hash))),
    "hash": replacing(lambda block: block._replace(hash=flip(block.hash))),
    "time": replacing(lambda block: block._replace(time_ms=block.time_ms + 1)),
    "root": replacing(lambda block: block._replace(summary=block.summary._replace(trust_root=bytes(32)))),
    "index": lambda store, block: {layout.TX_INDEX + Archive(store).body(block.height).tx_ids[0]: None},
    "signatures": without_quorum,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_an_audit_names_the_first_bad_height(copy, damage):
    with opened(copy) as store:
        height = trading_height(Archive(store))
        store.write(DAMAGE[damage](store, Archive(store).block(height)))
    with pytest.raises(AuditFailure) as caught:
        audit(copy)
    assert caught.value.height == height
    assert not (copy / "audit.tmp").exists()


def test_an_audit_finds_an_altered_balance(net, copy):
    address = get(f"{net.urls[0]}/v1/accounts/late-leo")["address"]
    with opened(copy) as store:
        store.write({slots.BALANCES + address.encode(): pack(10**9)})
    done = run_cli(copy, "node", "audit", "--json", check=False)
    answer = json.loads(done.stdout)
    assert (done.returncode, answer["ok"], answer["code"]) == (1, False, "audit_failed")
    assert f"first bad height is {answer['bad_height']}" in done.stderr and address in answer["detail"]


@pytest.mark.parametrize("prefix", [STANDING, MARKET])
def test_a_rebuild_mends_what_an_audit_finds_in_the_projections(copy, prefix):
    with opened(copy) as store:
        (key, _), (_, other) = [*store.scan(prefix, after(prefix))][:2]
        store.write({key: other})
    with pytest.raises(AuditFailure, match="keptword node rebuild"):
        audit(copy)
    assert cli_json(copy, "node", "rebuild")["height"] == audit(copy).height


@pytest.mark.parametrize("damage", ["entry", "file", "manifest", "chain"])
def test_a_bad_backup_replaces_nothing(net, copy, tmp_path, damage):
    home = Home(shutil.copytree(net.home / "after", tmp_path / "home"))
    if damage == "entry":
        with opened(copy) as store:
            store.write({slots.FEES: pack(1)})
    elif damage == "file":
        largest = max(Home(copy).ledger.iterdir(), key=lambda path: path.stat().st_size)
        largest.write_bytes(largest.read_bytes()[:-5000])
    elif damage == "manifest":
        (copy / "backup.json").write_text("[]")
    else:
        (copy / "genesis.json").write_text(dev_genesis().to_json())
    before = {path: path.read_bytes() for path in home.ledger.iterdir()}
    with pytest.raises(Refusal):
        restore(home, copy)
    assert {path: path.read_bytes() for path in home.ledger.iterdir()} == before
    assert {path.name for path in home.data.iterdir()} <= {"ledger", "cometbft"}


def test_a_restore_keeps_the_record_of_votes_and_the_node_catches_up(net, engine):
    node = net.node("node3")
    assert "stop it first" in run_cli(node.home, "node", "restore", net.home / "during-0", check=False).stderr
    net.stop(node.name)

    def record():
        return {
            path: path.read_bytes()
            for path in Home(node.home).engine_data(engine).rglob("*")
            if path.is_file()
        }

    before = record()
    done = cli_json(node.home, "node", "restore", net.home / "during-0")
    assert before and record() == before
    assert done["height"] < get(f"{net.urls[0]}/v1/status")["height"]
    net.start(node.name)
    assert net.converge()["height"] > done["height"]


def test_after_a_lost_disk_a_restored_validator_does_not_vote_again_at_the_same_height(net):
    """Its vote would complete the quorum, so the chain's standing still shows that it casts none."""
    net.kill("node0")
    net.kill("node1")
    with Client(net.node("node2").url) as client:
        tx = client.sign(net.admin, "market", "add_category", {"name": "undecided"})
        client.send(tx, wait=False)
        net.kill("node3")
        net.stop("node3")
        home = Home(net.node("node3").home)
        shutil.rmtree(home.data)
        restore(home, net.home / "after")
        net.start("node3", wait=False)
        net.start("node1", wait=False)
        time.sleep(4)
        assert client.receipt(tx.id.hex())["status"] == "pending"
        net.up()
        assert client.send(tx)["status"] == "ok"
        for number in range(3):
            client.add_category(net.admin, f"later-{number}")
        eventually(lambda: get(f"{net.node('node3').url}/healthz"))
        net.converge()
        net.kill("node0")
        assert client.add_category(net.admin, "with node3's vote")["status"] == "ok"
    net.down()
    assert audit(home.path).transactions > 500
