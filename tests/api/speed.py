"""What the API's heavier answers cost, in the event loop's CPU time. `python -m tests.api.speed SELLERS`."""

import asyncio
import gc
import os
import random
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import thread_time

from keptword.ledger.leveldb import LevelStore
from keptword.node.node import now_ms
from keptword.protocol.encoding import pack
from keptword.protocol.tx import Tx
from tests.api.harness import Market, served


class UnsignedMarket(Market):
    def sign(self, sender, contract, method, /, **args):
        expires_at = self.ledger.tip.time_ms // 1000 + 3600
        args = {name: [*value] if type(value) is tuple else value for name, value in args.items()}
        return Tx(b"", os.urandom(32), "test", sender.address, expires_at, contract, method, args, True)


async def cost(api, target):
    """The CPU time of one request, and the longest that it kept the loop from other work, in ms."""

    async def fetch():
        async with api.session.get(api.url(target)) as response:
            await response.read()
            assert response.status in (200, 404)

    fetching = asyncio.ensure_future(fetch())
    start = last = thread_time()
    longest = 0
    while not fetching.done():
        await asyncio.sleep(0)
        longest, last = max(longest, thread_time() - last), thread_time()
    fetching.result()
    return f"{(last - start) * 1000:8.1f} ms, longest turn {longest * 1000:5.1f} ms  {target}"


async def receipt_cost(api, buyer, seller):
    """From the commit of a 500-transaction batch to its answer's last byte, in µs a transaction."""
    steps = [tx for _ in range(167) for tx in api.chain.steps(buyer, seller)][:500]
    txs, ids = [], {}
    for step in steps:
        args = {name: ids.get(value, value) for name, value in step.args.items()}
        txs.append(api.sign(buyer if step.sender == buyer.address else seller, "escrow", step.method, **args))
        ids[step.id.hex()] = txs[-1].id.hex()
    api.engine.holding = True
    body = pack([tx.raw for tx in txs])
    posting = asyncio.ensure_future(api.session.post(api.url("/v1/txs/batch?wait=true"), data=body))
    await api.until_metric("keptword_mempool_transactions", 500)
    api.engine.make_blocks(now_ms())
    start = thread_time()
    answer = await (await posting).read()
    spent = thread_time() - start
    assert answer.count(b'"status":"ok"') == 500
    return spent / 500 * 1e6


async def main(count, folder):
    chance = random.Random(0)
    gc.set_threshold(100_000, 20, 100)
    market = UnsignedMarket(LevelStore(folder))
    buyers = [market.member(f"buyer{i}", "buyer", balance=10**12) for i in range(20)]
    sellers = []
    for start in range(0, count, 100):
        names = [chance.randbytes(16).hex() for _ in range(min(100, count - start))]
        sellers += market.members(names, "seller")
        deals = [(chance.choice(buyers), seller, chance.random() < 0.9) for seller in sellers[start:]]
        market.send([tx for deal in deals for tx in market.steps(*deal)])
    async with served(market) as api:
        await api.get("/healthz")
        print(await cost(api, "/v1/rankings"), "(first)")
        market.trade(buyers[0], sellers[0], 100)
        print(await cost(api, "/v1/rankings"), "(after a block)")
        for target in (
            "/v1/rankings",
            "/v1/rankings?limit=1000",
            "/v1/rankings?order=forecast",
            "/v1/orders?limit=1000",
            "/v1/events?limit=1000",
            "/v1/events?type=none",
            "/v1/accounts?role=carrier",
            "/v1/supply",
            f"/v1/accounts/{names[0][:-1]}",
            "/v1/search?q=zzz",
            f"/v1/reputation/{sellers[0].address}/prediction?m=10000&distribution=true",
        ):
            print(await cost(api, target))
        costs = [await receipt_cost(api, buyers[0], sellers[0]) for _ in range(9)]
        print(f"{median(costs):8.1f} µs a receipt")
    market.ledger.store.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(int(sys.argv[1]), Path(scratch)))
