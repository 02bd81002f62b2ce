import asyncio
import time
from itertools import product
from random import Random

import psutil
import pytest

from keptword.errors import Refusal
from keptword.ledger.receipts import receipt
from keptword.node.core import NodeCore
from keptword.node.node import Node, now_ms
from keptword.protocol.tx import sign_tx
from keptword.testing import named_key
from tests.market import Market


class Recorder:
    def __init__(self):
        self.ready = True
        self.batches = []
        self.submitted = self.batches.append


@pytest.fixture
async def node():
    node = Node(Market().ledger, verifiers=1)
    node.engine = Recorder()
    yield node
    await node.close()


def transfers(count, sender="buyer", lifetime=600):
    key, args = named_key(sender), {"to": named_key("seller").address, "amount": 1}
    return [
        sign_tx(key, "test", "token", "transfer", args, int(time.time()) + lifetime).raw for _ in range(count)
    ]


def forged(raw):
    return raw[:-64] + bytes(64)


def codes(answers):
    return [answer.code if isinstance(answer, Refusal) else None for answer in answers]


def make_block(node, after_ms=0):
    outcome = node.propose(now_ms() + after_ms)
    node.commit(outcome, outcome.app_hash)
    return outcome


@pytest.mark.parametrize("size", [3, 100])
async def test_a_batch_is_answered_in_order_and_a_resend_takes_effect_once(node, size):
    good = transfers(size)
    raws = [forged(good[0]), *good, good[1], b"junk", *transfers(1, "stranger")]
    expected = ["bad_signature", *[None] * (size + 1), "non_canonical", "not_a_member"]
    first, racing = await asyncio.gather(node.submit(raws), node.submit(raws))
    waiting = asyncio.create_task(node.wait_final([tx.id for tx in first[1:-2]], 60))
    await asyncio.sleep(0)
    assert not waiting.done()
    assert [tx.raw for tx in make_block(node).txs] == good
    await waiting
    assert codes(first) == codes(racing) == codes(await node.submit(raws)) == expected
    assert [len(batch) for batch in node.engine.batches] == [size]
    assert (len(node.mempool), node.receipt(first[1].id)["status"]) == (0, "ok")


async def test_a_batch_that_has_grown_is_passed_on_whole(node):
    first, second = transfers(1), transfers(1, "seller")
    for batch in (first, first + second, first + second):
        await node.submit(batch)
    assert [[tx.raw for tx in batch] for batch in node.engine.batches] == [first, first + second]


async def test_a_receipt_from_memory_is_the_one_on_disk(node):
    txs = await node.submit([*transfers(1), *transfers(1, "carrier")])
    make_block(node)
    assert [node.receipt(tx.id)["status"] for tx in txs] == ["ok", "failed"]
    for tx, with_events in product(txs, (True, False)):
        assert node.receipt(tx.id, with_events) == receipt(node.ledger.archive, tx.id, with_events)


async def test_a_node_that_is_behind_takes_no_part_of_a_batch_with_a_sender_that_it_does_not_know(node):
    node.engine.ready = False
    assert codes(await node.submit([*transfers(1, "newcomer"), *transfers(1)])) == ["busy"] * 2
    assert len(node.mempool) == 0
    assert codes(await node.submit(transfers(1))) == [None]


async def test_a_small_relayed_batch_does_not_overtake_a_large_one(node):
    large, small = transfers(200), transfers(1)
    await asyncio.gather(node.relay(large), node.relay(small))
    assert [tx.raw for tx in node.mempool.select()] == large + small


async def test_a_block_with_one_forged_signature_is_refused(node):
    raws = transfers(50)
    await node.submit(raws)
    with pytest.raises(Refusal, match="signature"):
        await node.load([*raws[:-1], forged(raws[-1])])


async def test_a_waiter_learns_of_expiry_only_from_a_final_block(node):
    [tx] = await node.submit(transfers(1, lifetime=60))
    waiting = asyncio.create_task(node.wait_final([tx.id], 60))
    await asyncio.sleep(0)
    outcome = node.propose(now_ms() + 120_000)
    assert (outcome.empty, node.dropped(tx.id), node.mempool.get(tx.id)) == (True, None, tx)
    node.commit(outcome, outcome.app_hash)
    await waiting
    assert node.dropped(tx.id).code == "expired"


def test_what_is_expired_only_by_the_clock_waits_and_asks_for_a_block():
    """The node that is asked first cannot know what the others hold."""
    late_ms = now_ms() + 120_000
    core = NodeCore(Market().ledger, lambda: late_ms)
    [raw] = transfers(1, lifetime=60)
    [tx] = core.admit([raw]).to_relay
    core.sweep()
    assert core.mempool.needs_proof_of_expiry(late_ms)
    last_moment_ms = tx.expires_at * 1000 + 999
    assert not core.mempool.needs_proof_of_expiry(last_moment_ms)
    for time_ms, code in [(last_moment_ms, None), (last_moment_ms + 1, "expired")]:
        core.commit(outcome := core.ledger.execute(time_ms, []), outcome.app_hash)
        assert codes(core.admit([raw]).answers) == [code]
    assert (len(core.mempool), core.dropped(tx.id).code) == (0, "expired")


async def test_a_signature_is_checked_once_by_whichever_ways_it_comes(node, monkeypatch):
    checked = []
    monkeypatch.setattr("keptword.protocol.tx.verify", lambda *args: checked.append(args) or True)
    lone = Node(node.ledger, verifiers=0)
    lone.engine = Recorder()
    racing, proposed_first = transfers(250), transfers(30)
    await asyncio.gather(lone.relay(racing), lone.load(racing), lone.submit(racing))
    await lone.load(proposed_first)
    await lone.relay(proposed_first)
    assert len(make_block(lone).txs) == 280
    await lone.submit(racing)
    assert len(checked) == 280


async def test_a_caller_that_gives_up_does_not_spoil_the_check_that_another_waits_for(node):
    raws = transfers(100)
    quitter, stayer = asyncio.create_task(node.load(raws)), asyncio.create_task(node.submit(raws))
    await asyncio.sleep(0)
    quitter.cancel()
    assert codes(await stayer) == [None] * 100


@pytest.mark.parametrize("seed", range(3))
async def test_the_node_answers_as_its_core_does_with_no_cache(node, seed):
    random, market = Random(seed), Market()
    clock = [max(now_ms(), market.ledger.tip.time_ms, node.ledger.tip.time_ms)]
    node.clock_ms = lambda: clock[0]
    core = NodeCore(market.ledger, node.clock_ms)
    pool = [raw for lifetime in (20, 100, 900) for raw in transfers(30, lifetime=lifetime)]
    pool += [*map(forged, pool[::9]), *transfers(3, "stranger"), *transfers(9, "seller"), b"junk"]
    for _ in range(40):
        clock[0] += random.randrange(1, 8000)
        raws = random.choices(pool, k=random.choice((1, 5, 40)))
        core._seen.clear()
        if random.random() < 0.5:
            assert codes(await node.submit(raws)) == codes(core.admit(raws).answers)
        else:
            queued = core.admit(raws, relayed=True).queued
            assert [tx.id for tx in await node.relay(raws)] == [tx.id for tx in queued]
        if random.random() < 0.3:
            for each in (node, core):
                each.commit(outcome := each.propose(clock[0]), outcome.app_hash)
        assert [tx.id for tx in node.mempool] == [tx.id for tx in core.mempool]
        assert all(tx.verified and not node.receipt(tx.id) for tx in node.mempool)


async def test_a_killed_worker_is_replaced_and_no_verdict_goes_astray(node):
    others = set(psutil.Process().children())
    await node.submit(transfers(40))
    [worker] = set(psutil.Process().children()) - others
    worker.kill()
    for _ in range(2):
        raws = transfers(40)
        raws[7] = forged(raws[7])
        assert codes(await node.submit(raws)) == [None] * 7 + ["bad_signature"] + [None] * 32
