"""Real nodes that fall behind, lose a disk, are removed, or see their clock jump."""

import asyncio
import shutil

import pytest

from keptword.engines.clock import ClockWatch, wall_ms
from keptword.engines.cometbft import signer, supervisor, trust_root
from keptword.engines.marker import FileMarker
from keptword.ledger.store import MemoryStore
from keptword.testing import named_key
from tests.cometbft.support import (
    add_member,
    child,
    comet_genesis,
    copy_of,
    network,
    reborn,
    rpc_of,
    running,
    send,
    signed,
    until,
    why_not_ready,
)


async def oldest_block(node):
    async with rpc_of(node) as rpc:
        return int((await rpc.call("status"))["sync_info"]["earliest_block_height"])


async def reasons_until_ready(node):
    reasons = set()
    await until(lambda: reasons.add(why_not_ready(node)) or node.engine.ready)
    return reasons


async def test_a_validator_of_power_1_catches_up_by_block_sync_and_is_not_ready_meanwhile(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(supervisor, "FAR_BEHIND_BLOCKS", 5)
    first, second, third, late = network(comet_genesis(1, 1, 1, 1), tmp_path, 4, round_timeout_ms=100)
    async with running(first, second, third) as tasks:
        # On a busy machine, ordinary consensus can close a short gap before the supervisor has seen it.
        for gap in (25, 50, 100):
            for number in range(gap):
                height = await send(first, add_member(f"member{gap}-{number}"))
            async with running(late, wait=False):
                reasons = await reasons_until_ready(late)
                assert late.ledger.tip.height >= height
                if "blocks by block sync" in caplog.text:
                    assert "behind" in reasons and child(late)["restarts"] >= 2
                    # Without the third, the quorum needs the vote of the one that was late.
                    tasks[2].cancel()
                    await until(tasks[2].done)
                    await send(late, add_member("last"))
                    return
            late = reborn(late, "node3")
    pytest.fail("the late validator never used block sync")


@pytest.mark.parametrize("lost", ["data", "home"])
async def test_a_founder_that_lost_its_disk_makes_no_chain_of_its_own(tmp_path, lost):
    genesis = comet_genesis(1)
    founder, heir = network(genesis, tmp_path, 2)
    marker = FileMarker(tmp_path, genesis.hash, named_key("node0").address)
    founder = reborn(founder, marker=marker, signed_up_to=0)
    async with running(heir, wait=False):
        async with running(founder):
            await until(lambda: heir.engine.ready)
            key = named_key("node1").address
            grown = await send(founder, signed("members", "add_validator", key=key, name="node1", power=10))
            # The founder alone still signs the next block.
            assert await heir.wait_height(grown + 1, 90)
        shutil.rmtree(founder.settings.home)
        if lost == "home":
            marker.path.unlink()
        founder, payment = reborn(founder, store=MemoryStore()), add_member("bob")
        await founder.submit([payment.raw])
        async with running(founder):
            height = await send(founder, payment)
            assert await heir.wait_height(height, 90)
    for each in range(height + 1):
        assert founder.ledger.archive.block(each).hash == heir.ledger.archive.block(each).hash


async def test_a_founder_with_the_marker_waits_although_it_hears_nobody(tmp_path):
    genesis = comet_genesis(1)
    marker = FileMarker(tmp_path, genesis.hash, named_key("node0").address)
    marker.set()
    founder = reborn(network(genesis, tmp_path, 1)[0], marker=marker)
    await founder.submit([add_member("ann").raw])
    async with running(founder, wait=False):
        await until(lambda: why_not_ready(founder) == "not_voting")
        assert "--signed-up-to" in founder.engine.not_ready.detail
        assert not await founder.wait_height(1, 1)


async def test_a_founder_without_its_marker_waits_until_one_listed_peer_has_answered(tmp_path, monkeypatch):
    monkeypatch.setattr(signer, "SCOUT_S", 0)
    founder, observer, _ = network(comet_genesis(1), tmp_path, 3)
    founder, payment = reborn(founder), add_member("ann")
    await founder.submit([payment.raw])
    async with running(founder, wait=False):
        await until(lambda: why_not_ready(founder) == "not_voting")
        assert not await founder.wait_height(1, 2) and child(founder)["restarts"] == 0
        async with running(observer, wait=False):
            await send(founder, payment)


async def test_a_removed_observer_is_dropped_and_says_so_until_it_is_admitted_again(tmp_path):
    validator, observer = network(comet_genesis(1), tmp_path, 2)
    identity = {"key": named_key("node1").address}
    async with running(validator, observer):
        await send(validator, signed("members", "add_observer", **identity, name="node1"))
        await until(lambda: validator.engine.health()["observers_online"] == [identity["key"]])
        await send(validator, signed("members", "remove_observer", **identity))
        await until(lambda: child(validator)["restarts"] == 1 and validator.engine.ready)
        height = await send(validator, add_member("ann"))
        await until(lambda: why_not_ready(observer) in ("not_admitted", "isolated"))
        assert observer.ledger.tip.height < height and child(validator)["peers"] == 0

    validator, observer = reborn(validator), reborn(observer, "node1")
    async with running(validator), running(observer, wait=False):
        await until(lambda: child(observer)["version"])
        assert not observer.engine.ready and child(validator)["peers"] == 0
        height = await send(validator, signed("members", "add_observer", **identity, name="again"))
        await until(lambda: observer.engine.ready)
        assert observer.ledger.tip.height >= height and child(validator)["restarts"] == 0


async def test_a_state_synced_node_serves_the_next_at_rest_and_survives_the_loss_of_its_ledger(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(trust_root, "RETRY_S", 0.5)
    origin, fresh, newcomer = network(comet_genesis(1), tmp_path, 3)
    fresh = reborn(fresh, "node1", state_sync=(origin.settings.rpc,))
    newcomer = reborn(newcomer, "node2", state_sync=(fresh.settings.rpc,))
    async with running(origin):
        await origin.engine.anchor(await send(origin, add_member("ann")))
        backup = copy_of(origin.ledger).store
        for name in ("bob", "cat", "dan"):
            height = await send(origin, add_member(name))
        await origin.engine.anchor(height)
        async with running(fresh), running(newcomer):
            assert await oldest_block(newcomer) > await oldest_block(fresh) > 3

        restored = reborn(fresh, "node1", store=backup)
        emptied = reborn(newcomer, "node2", store=MemoryStore(), state_sync=())
        async with running(restored, emptied):
            for node in (restored, emptied):
                assert node.ledger.tip.app_hash == origin.ledger.tip.app_hash
                assert [*node.settings.home.glob("blocks-replaced-*/blockstore.db")]
                assert await node.engine.anchor(height)


async def test_a_lone_validator_makes_no_block_while_its_clock_is_days_ahead(tmp_path):
    step_ms = 0
    clock = ClockWatch(lambda: wall_ms() + step_ms)
    node = reborn(network(comet_genesis(1), tmp_path, 1)[0], clock=clock)
    async with running(node):
        await node.engine.anchor(await send(node, add_member("ann")))
        step_ms, height = 3 * 86_400_000, node.ledger.tip.height
        sending = asyncio.create_task(send(node, add_member("bob")))
        assert not await node.wait_height(height + 1, 1)
        await until(lambda: why_not_ready(node) == "clock")
        assert "3 days ahead" in node.engine.not_ready.detail and node.ledger.tip.height == height
        step_ms = 0
        await sending
        assert node.engine.ready and node.ledger.tip.time_ms <= wall_ms()
