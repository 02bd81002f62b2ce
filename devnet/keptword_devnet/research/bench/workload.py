"""The workload: orders that are opened, accepted and confirmed, signed beforehand and sent in batches."""

import random
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import chain, cycle
from typing import NamedTuple

import orjson

from keptword import Client
from keptword.protocol.encoding import pack
from keptword.protocol.genesis import DAY
from keptword.protocol.keys import Key
from keptword.protocol.tx import Tx, sign_tx
from keptword_devnet.launcher import Devnet
from keptword_devnet.research.bench.wire import Connection, require

BATCH = 500
BUYERS, SELLERS = 100, 20
GROUPS_IN_FLIGHT = 3
BATCH_PATH = "/v1/txs/batch?wait=true&timeout=60"
MSGPACK = "application/msgpack"


class Deal(NamedTuple):
    buyer: int
    seller: int
    price: int


Group = list[list[bytes]]
"""The opens of up to 500 orders, their accepts, and their confirms. Each is sent when the last is final."""


def deals(count: int, seed: int = 0) -> list[Deal]:
    """The first seller gets an extra tenth of the orders, to become the busy one."""
    rng = random.Random(seed)
    return [
        Deal(rng.randrange(BUYERS), rng.randrange(SELLERS) * (rng.random() > 0.1), rng.randint(100, 60_000))
        for _ in range(count)
    ]


class Traders:
    """Members of a devnet, and a count of what they have done to check its answers against."""

    def __init__(self, net: Devnet) -> None:
        self.net = net
        self._chain_id = net.status().chain_id
        self._buyers = [Key.generate() for _ in range(BUYERS)]
        # The last seller is the quiet one, who gets only the orders that a measure gives it.
        self._sellers = [Key.generate() for _ in range(SELLERS + 1)]
        self._arbiter = Key.generate()
        self.sold: Counter[int] = Counter()
        casting = {"buyer": self._buyers, "seller": self._sellers, "arbiter": [self._arbiter]}
        members = [
            {"address": key.address, "name": f"{role}{number}", "roles": [role]}
            for role, keys in casting.items()
            for number, key in enumerate(keys)
        ]
        with Client(net.urls) as client:
            client.call(net.admin, "members", "add_many", {"members": members})
            amounts = {key.address: 10**12 for key in self._buyers}
            client.call(net.admin, "token", "mint_many", {"amounts": amounts})
        net.converge()

    def raise_quotas(self, times: int) -> None:
        with Client(self.net.urls) as client:
            for key in (*self._buyers, *self._sellers):
                client.call(self.net.admin, "market", "set_quota", {"address": key.address, "times": times})

    def sign(self, planned: Sequence[Deal]) -> list[Group]:
        self.sold.update(deal.seller for deal in planned)
        return [self._group(planned[at : at + BATCH]) for at in range(0, len(planned), BATCH)]

    def trade(self, planned: Sequence[Deal]) -> float:
        """Final transactions a second."""
        return self.drive(self.sign(planned))

    def drive(self, groups: Sequence[Group]) -> float:
        urls = self.net.urls
        bodies = [[*map(pack, group)] for group in groups]

        def send(number: int) -> list[bytes]:
            with closing(Connection(urls[number % len(urls)])) as link:
                return [link.post(BATCH_PATH, body, MSGPACK) for body in bodies[number]]

        start = time.perf_counter()
        with ThreadPoolExecutor(GROUPS_IN_FLIGHT) as pool:
            answers = [*chain.from_iterable(pool.map(send, range(len(groups))))]
        elapsed = time.perf_counter() - start
        final: int = sum(
            receipt["status"] == "ok" and len(receipt["events"]) > 0
            for answer in answers
            for receipt in orjson.loads(answer)["results"]
        )
        sent = sum(len(batch) for group in groups for batch in group)
        require(final == sent, f"only {final} of {sent} transactions succeeded and showed their events")
        return final / elapsed

    def one_by_one(self, orders: int, urls: Sequence[str]) -> list[float]:
        """Seconds from submitting to final, for one transaction at a time, each to the next node after a pause."""
        raws = [raw for group in self.sign(deals(orders)) for batch in group for raw in batch]
        durations = []
        with ExitStack() as stack:
            links = [stack.enter_context(closing(Connection(url))) for url in urls]
            for raw, link in zip(raws, cycle(links)):
                time.sleep(0.02)
                start = time.perf_counter()
                receipt = orjson.loads(link.post("/v1/txs?wait=true", raw, MSGPACK))
                durations.append(time.perf_counter() - start)
                require(receipt["status"] == "ok", f"a transaction ended as {receipt}")
        return durations

    def check(self) -> None:
        """Every node must show every order in its seller's reputation, with no money held."""
        self.net.converge()
        for url in self.net.urls:
            with Client(url) as client:
                for seller, count in self.sold.items():
                    score = client.reputation(f"seller{seller}")
                    require(
                        score["n"] == score["k"] == count, f"seller{seller} has {score['n']}, not {count}"
                    )
                require(client.get("/v1/supply")["held"] == 0, "money is still held")

    def _group(self, planned: Sequence[Deal]) -> Group:
        now = int(time.time())
        terms = {"category": "general", "arbiter": self._arbiter.address}
        deadlines = {"accept_by": now + DAY, "deliver_by": now + 7 * DAY}

        def call(key: Key, method: str, **args: object) -> Tx:
            return sign_tx(key, self._chain_id, "escrow", method, args, now + DAY // 2)

        group: Group = [[], [], []]
        opens, accepts, confirms = group
        for deal in planned:
            buyer, seller = self._buyers[deal.buyer], self._sellers[deal.seller]
            order = call(buyer, "open", seller=seller.address, price=deal.price, **terms, **deadlines)
            opens.append(order.raw)
            accepts.append(call(seller, "accept", order=order.id.hex()).raw)
            confirms.append(call(buyer, "confirm", order=order.id.hex()).raw)
        return group
