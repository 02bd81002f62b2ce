"""Keeps orders flowing into a devnet while a test hurts it, and afterwards checks that nothing was lost."""

import http.client
import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import msgpack

from keptword import Client, Key
from keptword.operator.audit import audit
from keptword.protocol.tx import sign_tx
from tests.e2e.outsider import ask
from tests.support import eventually, get

SENDERS = 3
BUSY_PAUSE_S, TRICKLE_PAUSE_S = 0.02, 0.4


class Load:
    def __init__(self, net):
        self.net = net
        self.acknowledged = {}
        self.timeouts = 0
        self._stop = threading.Event()
        self._busy = threading.Event()
        self._busy.set()
        self._keys = {role: Key.generate() for role in ("buyer", "seller", "arbiter")}
        with Client(net.urls) as client:
            # All at once, so that no node, however far behind, knows some of a batch's senders and not others.
            members = [
                {"address": key.address, "name": role, "roles": [role]} for role, key in self._keys.items()
            ]
            client.call(net.admin, "members", "add_many", {"members": members})
            client.mint(net.admin, self._keys["buyer"].address, 10**12)
            self._status = client.status()
        net.converge()

    def order(self):
        """A transfer of one cent, which would show if it ran twice, and a whole order."""
        buyer, seller, arbiter = self._keys.values()
        later = self._status["market_time"] + 36_000

        def sign(key, contract, method, **args):
            return sign_tx(key, self._status["chain_id"], contract, method, args, later)

        terms = {"price": 1000, "category": "general", "accept_by": later, "deliver_by": later}
        opening = sign(buyer, "escrow", "open", seller=seller.address, arbiter=arbiter.address, **terms)
        return [
            sign(buyer, "token", "transfer", to=arbiter.address, amount=1).raw,
            opening.raw,
            sign(seller, "escrow", "accept", order=opening.id.hex()).raw,
            sign(buyer, "escrow", "confirm", order=opening.id.hex()).raw,
        ]

    def send(self, seed):
        """A batch that is not acknowledged is sent again, to any node, as a client would."""
        rng, batch, nodes = random.Random(seed), [], None
        while not self._stop.wait(BUSY_PAUSE_S):
            self._busy.wait(TRICKLE_PAUSE_S)
            batch = batch or [raw for _ in range(rng.randint(1, 6)) for raw in self.order()]
            nodes = nodes or self.net.status().nodes
            url = rng.choice(nodes).url
            try:
                status, answer = ask(url + "/v1/txs/batch?wait=true&timeout=2", msgpack.packb(batch))
            except (OSError, http.client.HTTPException, ValueError):
                nodes = None  # It may come back on another port.
                continue
            final = [each for each in answer.get("results", []) if each["status"] in ("ok", "failed")]
            for receipt in final:
                assert receipt["status"] == "ok", receipt
                assert self.acknowledged.setdefault(receipt["id"], receipt["height"]) == receipt["height"]
            if status == 200 and len(final) == len(batch):
                batch = []
            else:
                self.timeouts += 1

    @contextmanager
    def trickling(self):
        """Few orders, while a test only waits. Every node must run each of them, and again in its audit."""
        self._busy.clear()
        try:
            yield
        finally:
            self._busy.set()

    def flows(self):
        """Wait until a transaction is acknowledged in a block that is yet to be made."""
        height = max(self.heights())
        eventually(lambda: max(self.acknowledged.copy().values(), default=0) > height, timeout_s=120)

    def heights(self, urls=None):
        return [get(url + "/v1/status")["height"] for url in urls or self.net.urls]

    def check(self):
        net = self.net
        eventually(lambda: not any(get(url + "/v1/status")["mempool"] for url in net.urls), timeout_s=120)
        tip = net.converge(120)
        assert len(net.urls) == len(net.status().nodes)
        assert not any(get(url + "/v1/validators")["evidence"] for url in net.urls)
        with Client(net.urls) as client:
            rows = (page := client.get("/v1/txs", limit=1000))["txs"]
            while page["next"]:
                rows += (page := client.get("/v1/txs", limit=1000, after=page["next"]))["txs"]
            heights, calls = (
                {row["id"]: row["height"] for row in rows},
                Counter(row["method"] for row in rows),
            )
            assert len(heights) == len(rows)
            assert self.acknowledged and self.acknowledged.items() <= heights.items()
            assert client.account("arbiter")["balance"] == calls["transfer"]
            assert client.reputation("seller")["k"] == calls["confirm"]
        net.down()
        assert {audit(node.home).app_hash for node in net.status().nodes} == {tip["app_hash"]}

    @contextmanager
    def running(self):
        with ThreadPoolExecutor(SENDERS) as pool:
            senders = [pool.submit(self.send, seed) for seed in range(SENDERS)]
            try:
                self.flows()
                yield self
                self.flows()
            finally:
                self._stop.set()
                for sender in senders:
                    sender.result()
        self.check()


def under_load(net):
    return Load(net).running()
