"""A chain loses its quorum across a seller's deadline, on each engine."""

import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

from keptword import Client
from keptword.testing import named_key
from tests.support import devnet_in, eventually

HEARTBEAT, TERM = 4, 10


def test_the_seller_gets_the_lost_time_back(engine, tmp_path):
    buyer, seller, arbiter = keys = [*map(named_key, ("buyer", "seller", "arbiter"))]
    with devnet_in(tmp_path, engine=engine, nodes=2) as net, Client(net.urls[0], timeout_s=120) as client:
        members = [
            {"address": key.address, "name": role, "roles": [role]}
            for key, role in zip(keys, ("buyer", "seller", "arbiter"), strict=True)
        ]
        client.call(net.admin, "members", "add_many", {"members": members})
        client.call(net.admin, "token", "mint", {"to": buyer.address, "amount": 1000, "reference": "first"})
        client.call(net.admin, "market", "configure", {"heartbeat_seconds": HEARTBEAT})
        terms = {"seller": seller, "arbiter": arbiter, "price": 100}
        began = time.time()
        distant = client.open_order(buyer, deliver_by=timedelta(days=1), **terms)["id"]
        distant_due = client.order(distant)["timeline"][-1]["data"]["deliver_by"]
        order = client.open_order(buyer, deliver_by=timedelta(seconds=TERM), **terms)["id"]
        client.accept(seller, order)
        due = client.order(order)["deliver_by"]

        net.kill("node1")
        fell = time.time()
        with ThreadPoolExecutor(1) as pool:
            delivery = pool.submit(client.deliver, seller, order)
            eventually(lambda: time.time() > max(due + 1, fell + 2 * HEARTBEAT))
            lost = time.time() - fell
            net.start("node1")
            delivery.result()
        client.confirm(buyer, order)

        moved = eventually(
            lambda: client.order(distant)["deliver_by"] - distant_due >= lost - 1 and client.order(distant)
        )
        assert moved["deliver_by"] - distant_due <= time.time() - began + HEARTBEAT
        score = client.reputation(seller)
        assert (score["n"], score["k"]) == (1, 1)
