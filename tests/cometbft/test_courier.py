import asyncio
from base64 import b64decode

from keptword.engines.clock import ClockWatch, wall_ms
from keptword.engines.cometbft.bundles import Bundles
from keptword.engines.cometbft.courier import Courier
from keptword.engines.cometbft.parcel import BUNDLE, unwrap
from tests.cometbft.support import comet_genesis, idle_node, signed, until


class Recorder:
    def __init__(self):
        self.bundles = []

    async def call(self, method, tx):
        self.bundles.append([*unwrap(BUNDLE, b64decode(tx)).raws])


async def test_bundles_overlap_where_a_batch_is_cut():
    node, rpc = idle_node(comet_genesis(1)), Recorder()
    raws = [signed("market", "add_category", name="x" * 90_000).raw for _ in range(8)]
    await node.submit(raws)
    courier = Courier(node, Bundles(node), rpc, ClockWatch(), lambda: False)
    courier.open()
    delivering = asyncio.create_task(courier.deliver())
    await until(lambda: any(raws[-1] in bundle for bundle in rpc.bundles))
    delivering.cancel()
    assert rpc.bundles == [raws[:5], raws[4:]]


async def test_a_transaction_past_its_expiry_asks_for_the_block_that_proves_it():
    node, rpc = idle_node(comet_genesis(1)), Recorder()
    raw = signed("market", "add_category", lifetime_s=60, name="late").raw
    await node.submit([raw])
    courier = Courier(node, Bundles(node), rpc, ClockWatch(lambda: wall_ms() + 120_000), lambda: False)
    courier.open()
    delivering = asyncio.create_task(courier.deliver())
    await until(lambda: len(rpc.bundles) == 2)
    delivering.cancel()
    assert rpc.bundles == [[raw], []]
