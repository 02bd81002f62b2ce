"""Real nodes on both sides of a change of rules."""

import asyncio
import time

import pytest

from keptword.engines.cometbft import home, moniker
from keptword.errors import Halt
from keptword.ledger.store import MemoryStore
from keptword.rules import upgrade
from keptword.rules.versions import NEWEST
from keptword.testing import named_key
from tests.cometbft.support import (
    add_member,
    child,
    comet_genesis,
    network,
    reborn,
    running,
    send,
    signed,
    until,
)


async def approve_upgrade(node):
    """Returns the height of the activating block."""
    manifest = NEWEST.manifest(node.ledger.genesis.hash.hex())
    await send(node, signed("market", "deploy", name=manifest.name(), source=manifest.source))
    return await send(node, signed("market", "approve", name=manifest.name())) + 1


async def test_state_sync_and_block_sync_cross_the_change(tmp_path):
    origin, by_blocks, by_state = network(comet_genesis(1, rules=1), tmp_path, 3)
    by_state = reborn(by_state, "node2", state_sync=(origin.settings.rpc,))
    restore, restored = by_state.ledger.restore, []
    by_state.ledger.restore = lambda block, *parts: restored.append(block.height) or restore(block, *parts)
    async with running(origin):
        activation = await approve_upgrade(origin)
        await until(lambda: origin.ledger.rules is NEWEST)
        await origin.engine.anchor(await send(origin, signed("market", "configure", fee_bps=7)))
        await origin.engine.anchor(await send(origin, add_member("ann")))
        async with running(by_blocks, by_state):
            for node in (by_blocks, by_state):
                height = await send(node, signed("market", "configure", fee_bps=9))
                assert await origin.wait_height(height, 90)
                assert node.ledger.archive.block(height) == origin.ledger.archive.block(height)
    assert activation + 1 in restored


async def test_a_node_without_the_rules_stops_before_their_block_and_goes_on_once_it_has_them(
    tmp_path, monkeypatch
):
    (node,) = network(comet_genesis(1, rules=1), tmp_path, 1)
    with monkeypatch.context() as older:
        older.delitem(upgrade.VERSIONS, NEWEST.version)
        with pytest.raises(Halt, match=f"Install keptword {NEWEST.release}") as caught:
            async with running(node) as (task,), asyncio.timeout(90):
                activation = await approve_upgrade(node)
                await asyncio.shield(task)
    assert (caught.value.code, node.ledger.tip.height) == ("unknown_rules", activation - 1)
    assert child(node)["pid"] is None
    node = reborn(node)
    async with running(node):
        await send(node, signed("market", "configure", fee_bps=7))


async def test_a_node_that_ran_the_activating_block_under_the_old_rules_can_sync_again(tmp_path):
    validator, missed = network(comet_genesis(1, rules=1), tmp_path, 2)
    # So does the first release, which knows nothing of upgrades.
    missed.ledger._schedule.is_due = lambda height: False
    async with running(validator):
        activation = await approve_upgrade(validator)
        with pytest.raises(Halt, match="another app hash"):
            await asyncio.wait_for(missed.engine.run(), 90)
        assert missed.ledger.tip.height == activation
        with pytest.raises(Halt, match="move the node's data/ledger away"):
            reborn(missed, "node1")
        missed = reborn(missed, "node1", store=MemoryStore())
        async with running(missed):
            await send(missed, signed("market", "configure", fee_bps=7))


async def test_a_resting_chain_makes_heartbeat_blocks_while_a_deadline_is_open(tmp_path):
    (node,) = network(comet_genesis(1, pinned_clock=None), tmp_path, 1)
    buyer, seller, arbiter = (named_key(name) for name in ("buyer", "seller", "arbiter"))
    terms = {
        "seller": seller.address,
        "arbiter": arbiter.address,
        "price": 1000,
        "category": node.ledger.genesis.categories[0],
    }
    deadlines = {"accept_by": int(time.time()) + 3600, "deliver_by": int(time.time()) + 86_400}
    async with running(node):
        await send(node, *(add_member(role, role) for role in ("buyer", "seller", "arbiter")))
        await send(node, signed("market", "configure", heartbeat_seconds=4))
        await send(node, signed("token", "mint", to=buyer.address, amount=1000))
        opened = await send(node, signed("escrow", "open", sender=buyer, **terms, **deadlines))
        # Each heartbeat changes the app hash, so an empty block follows it.
        assert await node.wait_height(opened + 5, 90)
    blocks = [node.ledger.archive.block(opened + later) for later in range(1, 6)]
    assert sum(not block.empty for block in blocks) >= 2 and not any(block.tx_count for block in blocks)


async def test_validators_report_the_newest_rules_that_they_can_run(tmp_path, monkeypatch):
    updated, released, peer, _ = network(comet_genesis(1, 1, 1, 1), tmp_path, 4)
    released = reborn(released, "node1", name="released")
    monkeypatch.setattr(
        home, "make_moniker", lambda name: name if name == "released" else moniker.make_moniker(name)
    )
    async with running(updated, released, peer):
        await until(lambda: child(updated)["peers"] == 2)
        reports = {each["name"]: each["newest_rules"] for each in updated.engine.health()["validators"]}
    assert reports == {"node0": NEWEST.version, "node1": 1, "node2": NEWEST.version, "node3": None}
