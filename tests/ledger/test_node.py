import asyncio
import time
from itertools import product

import psutil
import pytest

from keptword.errors import Refusal
from keptword.ledger.receipts import receipt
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


async def test_a_waiter_learns_why_its_transaction_was_dropped(node):
    [tx] = await node.submit(transfers(1, lifetime=60))
    waiting = asyncio.create_task(node.wait_final([tx.id], 60))
    await asyncio.sleep(0)
    assert make_block(node, after_ms=120_000).empty
    await waiting
    assert node.dropped(tx.id).code == "expired"


async def test_a_killed_worker_is_replaced_and_no_verdict_goes_astray(node):
    others = set(psutil.Process().children())
    await node.submit(transfers(40))
    [worker] = set(psutil.Process().children()) - others
    worker.kill()
    for _ in range(2):
        raws = transfers(40)
        raws[7] = forged(raws[7])
        assert codes(await node.submit(raws)) == [None] * 7 + ["bad_signature"] + [None] * 32
