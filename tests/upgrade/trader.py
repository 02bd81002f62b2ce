"""A marketplace's program, run with the released SDK: python trader.py STOP_FILE

It trades until that file exists, and prints each acknowledged transaction's id and height. Then it verifies its seller.
"""

import json
import sys
import time
from pathlib import Path

from keptword import Client, Key, NotFinal, Unavailable, key_path, load_key

stop, admin = Path(sys.argv[1]), load_key(key_path("admin"))
buyer, seller, arbiter = keys = [Key.generate() for _ in range(3)]

with Client() as client:
    for key, role in zip(keys, ("buyer", "seller", "arbiter"), strict=True):
        client.add_member(admin, key.address, f"steady-{role}", [role])
    client.mint(admin, buyer.address, 10**10)
    due, orders = client.status()["market_time"] + 86_400, 0
    terms = {"price": 1000, "category": "general", "accept_by": due, "deliver_by": due}
    while not stop.exists():
        opening = client.sign(
            buyer, "escrow", "open", {"seller": seller.address, "arbiter": arbiter.address, **terms}
        )
        order = {"order": opening.id.hex()}
        batch = [
            opening,
            client.sign(seller, "escrow", "accept", order),
            client.sign(buyer, "escrow", "confirm", order),
        ]
        while True:
            try:
                receipts = client.send_batch(batch)
                break
            except (NotFinal, Unavailable):
                continue
        for receipt in receipts:
            assert receipt["status"] == "ok", receipt
            print(json.dumps([receipt["id"], receipt["height"]]), flush=True)
        orders += 1
        time.sleep(0.1)
    for question in ({}, {"price": 1000}, {"discount": "pooled", "half_life": 2.0}):
        score = client.reputation("steady-seller", verify=True, **question)
        assert (score["n"], score["k"], score["verified"]) == (orders, orders, True), score
    assert client.proved_receipt(order["order"])["status"] == "ok"
    assert client.order(order["order"])["state"] == "completed"
