import asyncio
import shutil
import time

import pytest

from keptword.engines import clock
from keptword.engines.embedded import dialling, engine, signer
from keptword.errors import Halt, Refusal
from keptword.ledger.store import MemoryStore
from keptword.protocol.certificate import Seal, verify_anchor, verify_seal
from keptword.protocol.tx import sign_tx
from keptword.rules.versions import NEWEST
from keptword.testing import named_key
from keptword_devnet.launcher.ports import Ports
from tests.embedded.cluster import admin_tx, mint, until


def signers(member, height):
    seal = Seal.decode(member.node.ledger.archive.block(height).seal)
    return {key.hex() for key, _ in seal.certificate.signatures}


def wipe(member):
    shutil.rmtree(member.folder)
    member.store = MemoryStore()


def free_port():
    return Ports().take().port


@pytest.mark.parametrize("count", [1, 2, 4])
async def test_every_node_takes_transactions_and_all_agree(cluster_of, count):
    cluster = cluster_of(count)
    members = await cluster.start_all()
    for member in members * 2:
        await member.send(mint(), mint())
    await cluster.converge()
    ledger = members[0].node.ledger
    assert ledger.directory.supply()["minted"] == 4 * count
    for height in range(1, ledger.tip.height + 1):
        block = ledger.archive.block(height)
        header = verify_seal(cluster.genesis, ledger.validators, block.seal, ledger.archive.txs(height))
        assert (header.hash, header.app_hash) == (block.hash, block.summary.app_hash)
    anchor = await members[-1].engine.anchor(ledger.tip.height)
    verify_anchor(cluster.genesis, ledger.validators, ledger.tip.height, ledger.tip.app_hash, anchor)


async def test_batches_keep_their_order(cluster_of):
    members = await cluster_of(4).start_all()
    txs = [mint() for _ in range(1300)]
    for start, stop in [(0, 1000), (1000, 1001), (1001, 1300)]:
        await members[1].node.submit([tx.raw for tx in txs[start:stop]])
    await members[2].final(*txs)
    positions = [members[2].node.ledger.archive.locate(tx.id) for tx in txs]
    assert positions == sorted(positions)


async def test_an_idle_chain_writes_nothing_yet_can_prove_its_genesis_state(cluster_of):
    cluster = cluster_of(4)
    members = await cluster.start_all()
    genesis_app_hash = members[0].node.ledger.tip.app_hash
    anchor = await members[0].engine.anchor(0)
    verify_anchor(cluster.genesis, cluster.genesis.validators, 0, genesis_app_hash, anchor)
    await cluster.converge()
    files = {path: path.read_bytes() for path in cluster.folder.glob("*/*")}
    await asyncio.sleep(1.5)
    assert [member.height for member in members] == [1] * 4
    assert files == {path: path.read_bytes() for path in cluster.folder.glob("*/*")}


async def test_a_due_timer_makes_a_block_on_an_idle_chain(cluster_of):
    members = await cluster_of(4, pinned_clock=None).start_all()
    keys = {role: named_key(role) for role in ("buyer", "seller", "arbiter")}
    await members[0].send(
        *(admin_tx("members", "add", address=k.address, name=role, roles=[role]) for role, k in keys.items()),
        admin_tx("token", "mint", to=keys["buyer"].address, amount=10_000),
    )
    now = int(time.time())
    terms = {"seller": keys["seller"].address, "arbiter": keys["arbiter"].address, "category": "general"}
    terms |= {"price": 500, "accept_by": now + 1000, "deliver_by": now + 86_400}
    await members[0].send(sign_tx(keys["buyer"], "test", "escrow", "open", terms, now + 60))
    assert members[0].node.ledger.directory.supply()["held"] == 500
    await members[0].send(admin_tx("clock", "advance", seconds=now + 999 - int(time.time())))
    await until(lambda: members[0].node.ledger.directory.supply()["held"] == 0)


async def test_three_of_four_carry_on_and_the_fourth_catches_up(cluster_of):
    cluster = cluster_of(4)
    members = await cluster.start_all()
    await members[3].stop()
    for _ in range(12):
        await members[0].send(mint())
    assert [v["name"] for v in members[0].health["validators"] if not v["online"]] == ["node3"]
    await cluster.start("node3")
    await members[0].stop()
    await members[3].send(mint())
    await cluster.converge()


async def test_a_transaction_waits_out_a_lost_quorum(cluster_of):
    cluster = cluster_of(4)
    members = await cluster.start_all()
    await members[2].stop()
    await members[3].stop()
    tx = mint()
    await members[0].node.submit([tx.raw])
    await until(lambda: len(members[1].node.mempool))
    await members[0].stop()
    assert members[1].height == 0
    await cluster.start("node2")
    await cluster.start("node3")
    await members[3].final(tx)


async def test_a_wiped_validator_sits_out_and_then_votes_again(cluster_of):
    cluster = cluster_of(4)
    members = await cluster.start_all()
    for _ in range(3):
        await members[0].send(mint())
    await cluster.converge()
    tip = members[0].height
    await members[3].stop()
    wipe(members[3])
    await cluster.start("node3")
    await until(lambda: members[3].health["voting"])
    assert members[3].height >= tip + 2
    for member in members:
        for height in range(tip + 1, min(member.height, tip + 2) + 1):
            assert members[3].key.address not in signers(member, height)
    await members[0].stop()
    await members[3].send(mint())


async def test_a_validator_restored_with_an_old_record_notices_and_sits_out(cluster_of, caplog):
    cluster = cluster_of(4)
    members = await cluster.start_all()
    await members[0].stop()
    old = {path: path.read_bytes() for path in members[3].folder.iterdir()}
    await members[3].send(mint())
    await cluster.converge()
    await cluster.start("node0")
    await members[3].stop()
    tip, members[3].store = members[3].height, MemoryStore()
    for path, content in old.items():
        path.write_bytes(content)
    await cluster.start("node3")
    await until(lambda: members[3].height >= tip + 2 and members[3].health["voting"])
    assert "restored from a backup" in caplog.text


async def test_a_validator_that_starts_late_votes_although_another_is_down(cluster_of):
    cluster = cluster_of(4)
    members = [await cluster.start(f"node{at}") for at in range(3)]
    await members[0].send(mint())
    await cluster.converge()
    await members[0].stop()
    await (await cluster.start("node3")).send(mint())


async def test_a_node_finds_the_validators_again_after_its_seed_has_gone(cluster_of):
    cluster, port = cluster_of(4), free_port()
    seed = await cluster.start("node0")
    known = await cluster.start("node1", port=port, advertise_url=f"http://127.0.0.1:{port}")
    newcomer = await cluster.start("node2", peers=[seed.url])
    await until(lambda: known.key.address in newcomer.linked)
    await seed.stop()
    await newcomer.stop()
    await cluster.start("node2", peers=[])
    await until(lambda: newcomer.linked == {known.key.address})


async def test_where_all_are_needed_only_the_operator_can_release_a_wiped_validator(cluster_of):
    cluster = cluster_of(2)
    first, second = await cluster.start_all()
    await first.send(mint())
    await cluster.converge()
    await second.stop()
    wipe(second)
    await cluster.start("node1")
    await cluster.converge()
    await asyncio.sleep(1)
    assert not second.health["voting"]
    await second.stop()
    await cluster.start("node1", signed_up_to=first.height)
    await second.send(mint())


async def test_a_fifth_validator_joins_from_one_seed_and_an_original_leaves(cluster_of):
    cluster = cluster_of(4)
    members = []
    for at in range(4):
        port, seeds = free_port(), [member.url for member in members[:1]]
        members.append(
            await cluster.start(f"node{at}", peers=seeds, port=port, advertise_url=f"http://127.0.0.1:{port}")
        )
    await until(lambda: all(len(member.linked) == 3 and member.health["voting"] for member in members))
    await members[1].send(mint())
    await members[3].stop()
    await members[1].send(admin_tx("members", "add_validator", key=named_key("node4").address, name="node4"))
    port = free_port()
    fifth = await cluster.start(
        "node4", peers=[members[0].url], port=port, advertise_url=f"http://127.0.0.1:{port}"
    )
    await fifth.send(admin_tx("members", "remove_validator", key=members[0].key.address))
    await members[0].stop()
    await fifth.send(mint())
    assert fifth.key.address in signers(fifth, fifth.height)

    # The laggard has no seeds, and has never heard of the fifth.
    await cluster.start("node3", peers=[])
    await cluster.converge()
    await members[1].stop()
    await members[3].send(mint())


async def test_a_lone_validator_can_take_a_second(cluster_of):
    cluster = cluster_of(1)
    (first,) = await cluster.start_all()
    await first.send(admin_tx("members", "add_validator", key=named_key("node1").address, name="node1"))
    second = await cluster.start("node1")
    await second.send(mint())
    assert signers(second, second.height) == {first.key.address, second.key.address}


async def grown_from_one_founder(cluster):
    (founder,) = await cluster.start_all()
    await founder.send(mint())
    for name in ("node1", "node2", "node3"):
        await founder.send(admin_tx("members", "add_validator", key=named_key(name).address, name=name))
        member = await cluster.start(name)
        await until(lambda member=member: member.health["voting"])
    await founder.send(mint())
    await cluster.converge()
    await founder.stop()
    return founder


async def test_a_founder_that_loses_its_disk_signs_nothing_until_it_has_found_the_chain(cluster_of):
    cluster = cluster_of(1)
    founder = await grown_from_one_founder(cluster)
    wipe(founder)
    await cluster.start("node0", peers=[])
    await founder.node.submit([mint().raw])
    assert (founder.health["voting"], founder.engine.not_ready.code) == (False, "not_voting")
    assert "peers.txt" in founder.engine.not_ready.detail
    await founder.stop()
    await cluster.start("node0")
    await until(lambda: founder.health["voting"] and founder.engine.ready)
    await cluster.members["node1"].stop()
    await founder.send(mint())
    await cluster.converge()


async def test_a_founder_without_its_marker_hears_its_seeds_before_it_signs(cluster_of, monkeypatch):
    monkeypatch.setattr(signer, "FIRST_LOOK_MS", 60_000)
    cluster = cluster_of(1)
    founder = await grown_from_one_founder(cluster)
    tip = founder.height
    wipe(founder)
    await cluster.start("node0", marker=None)
    assert not founder.health["voting"]
    await founder.send(tx := mint())
    assert founder.node.receipt(tx.id)["height"] > tip
    await cluster.converge()


async def test_a_founder_without_its_marker_signs_nothing_while_its_seeds_are_silent(cluster_of, monkeypatch):
    monkeypatch.setattr(signer, "FIRST_LOOK_MS", 0)
    cluster, nobody = cluster_of(1), [f"http://127.0.0.1:{free_port()}"]
    founder = await cluster.start("node0", peers=nobody)
    await until(lambda: founder.health["unreachable"])
    assert (founder.health["voting"], founder.engine.not_ready.code) == (False, "not_voting")
    await cluster.start("watch", peers=[])
    await founder.stop()
    await cluster.start("node0")
    await founder.send(mint())


@pytest.mark.parametrize("keeps_its_record", [True, False])
async def test_a_lone_validator_gives_up_lost_blocks_only_on_the_operators_word(cluster_of, keeps_its_record):
    cluster = cluster_of(1)
    (alone,) = await cluster.start_all()
    await alone.send(mint())
    await alone.stop()
    alone.store = MemoryStore()
    if not keeps_its_record:
        wipe(alone)
    await cluster.start("node0")
    assert "--signed-up-to" in alone.engine.not_ready.detail
    await alone.stop()
    await cluster.start("node0", signed_up_to=0)
    await alone.send(mint())


async def test_a_home_that_has_a_record_and_no_marker_starts_and_gains_one(cluster_of):
    cluster = cluster_of(1)
    alone = await cluster.start("node0", marker=None)
    await alone.send(mint())
    await alone.stop()
    await cluster.start("node0")
    await alone.send(mint())
    assert len([*cluster.folder.glob("has-signed.*")]) == 1


async def test_an_observer_follows_and_forwards_until_it_is_removed(cluster_of):
    cluster = cluster_of(4)
    members = await cluster.start_all()
    await members[0].send(admin_tx("members", "add_observer", key=named_key("watch").address, name="watch"))
    await cluster.converge()
    observer = await cluster.start("watch", peers=[member.url for member in members[:2]])
    await observer.send(mint())
    assert not observer.health["voting"]
    await until(
        lambda: observer.engine.ready and members[0].health["observers_online"] == [observer.key.address]
    )
    assert observer.key.address not in signers(observer, observer.height)
    await members[0].send(admin_tx("members", "remove_observer", key=observer.key.address))
    await until(lambda: not observer.linked and "does not admit" in str(observer.health["unreachable"]))
    assert observer.engine.not_ready.code in ("not_admitted", "isolated")


async def test_a_node_whose_state_differs_halts(cluster_of):
    cluster = cluster_of(4)
    members = await cluster.start_all()
    await members[0].send(mint(1234567))
    await cluster.converge()
    await members[3].stop()
    store, stored = members[3].store, b"\xce" + (1234567).to_bytes(4)
    store.write({key: b"\x01" for key, value in store.scan(b"", b"\xff") if value == stored})
    await cluster.start("node3")
    await members[0].send(mint())
    task, members[3].task = members[3].task, None
    with pytest.raises(Halt, match="app hash") as halted:
        await asyncio.wait_for(task, 30)
    assert halted.value.code == "diverged"


async def test_validators_report_their_newest_rules_and_silence_means_the_first(cluster_of, monkeypatch):
    def reported(member):
        return {each["name"]: each["newest_rules"] for each in member.health["validators"]}

    cluster, newest = cluster_of(4), NEWEST.version
    pair = [await cluster.start(name) for name in ("node0", "node1")]
    await until(lambda: all(member.linked for member in pair))
    monkeypatch.setattr(dialling, "announce_rules", dict)
    await cluster.start("node2")
    await until(lambda: all(len(member.linked) == 2 for member in pair))
    assert [*map(reported, pair)] == [{"node0": newest, "node1": newest, "node2": 1, "node3": None}] * 2


async def test_a_node_names_a_step_of_its_clock_and_a_chain_that_is_ahead_of_it(
    cluster_of, monkeypatch, caplog
):
    error_ms, day_ms = 0, 86_400_000
    monkeypatch.setattr(engine, "ClockWatch", lambda: clock.ClockWatch(lambda: clock.wall_ms() + error_ms))
    monkeypatch.setattr(clock, "SETTLE_MS", 60_000)
    cluster = cluster_of(1)
    (alone,) = await cluster.start_all()
    error_ms = 2 * day_ms
    await alone.node.submit([(tx := mint()).raw])
    await until(lambda: "jumped 2 days ahead" in caplog.text)
    assert (alone.engine.not_ready.code, alone.height) == ("clock", 0)
    error_ms = 0
    await alone.final(tx)
    assert (alone.engine.ready, alone.health["clock"]) == (True, None)

    await alone.stop()
    error_ms = -2 * day_ms
    await cluster.start("node0")
    await until(lambda: "dated 2 days ahead" in caplog.text)
    assert "dated 2 days ahead" in alone.health["clock"]


async def test_a_taken_port_is_named(cluster_of):
    cluster = cluster_of(2)
    first = await cluster.start("node0")
    with pytest.raises(Refusal, match=str(first.engine.port)) as refused:
        await cluster.start("node1", port=first.engine.port)
    assert refused.value.code == "port_in_use"
