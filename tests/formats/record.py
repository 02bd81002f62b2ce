"""Records a devnet's home as the fixture of a format: python -m tests.formats.record NAME

A released format's fixture never changes. Record a new one beside it.
"""

import json
import sys
import tarfile
import tempfile
from hashlib import sha256
from pathlib import Path

from keptword import Client
from keptword.protocol.encoding import pack
from keptword.testing import named_key
from tests.market import DAY, ROLES
from tests.shared_data import ROOT
from tests.support import cli_json, devnet_in, run_cli

HERE = Path(__file__).parent
START = 1_700_000_000
KEYS = {role: named_key(role) for role in ROLES}
ACCEPT, SHIP = ("seller", "accept", {}), ("carrier", "ship", {})
DELIVER, DISPUTE = ("carrier", "deliver", {"secret": b"s"}), ("buyer", "dispute", {})
STORIES = [
    [],
    [("seller", "decline", {})],
    [ACCEPT],
    [ACCEPT, ("buyer", "cancel", {}), ("seller", "withdraw", {})],
    [ACCEPT, ("buyer", "call_off", {}), ("seller", "call_off", {})],
    [ACCEPT, SHIP],
    [ACCEPT, SHIP, DELIVER],
    [ACCEPT, SHIP, DELIVER, ("buyer", "confirm", {})],
    [ACCEPT, SHIP, DELIVER, DISPUTE],
    [ACCEPT, SHIP, DELIVER, DISPUTE, ("arbiter", "rule", {"refund": 33, "fault": "seller"})],
]


def agree(client, admins, contract, method, /, **args):
    for admin in admins:
        client.call(admin, contract, method, args)


def trade(client, admins):
    """`admins` are the keys of enough admins to agree on a privileged call."""
    for role, key in KEYS.items():
        agree(client, admins, "members", "add", address=key.address, name=role, roles=[role])
    buyer, seller = KEYS["buyer"], KEYS["seller"]
    agree(client, admins, "token", "mint", to=buyer.address, amount=10**8)
    agree(client, admins, "market", "add_category", name="café")
    source = (ROOT / "examples/milestones.py").read_text()
    client.call(seller, "market", "deploy", {"name": "milestones", "source": source})
    agree(client, admins, "market", "approve", name="milestones")
    for now in range(START, START + 60 * DAY, 20 * DAY):
        stages = {"seller": seller.address, "category": "general", "prices": [70, 9000], "seconds": DAY}
        job = client.call(buyer, "milestones", "open", {**stages, "pay": 9070})["id"]
        txs = [client.sign(seller, "milestones", method, {"job": job}) for method in ("accept", "finish")]
        for number, story in enumerate(STORIES):
            terms = {role: KEYS[role].address for role in ROLES[1:]}
            terms |= {
                "price": 101 + 7000 * number,
                "category": "café",
                "secret_hash": sha256(b"s").hexdigest(),
            }
            terms |= {"accept_by": now + DAY, "ship_by": now + 2 * DAY, "deliver_by": now + 3 * DAY}
            txs.append(order := client.sign(buyer, "escrow", "open", terms))
            txs += [
                client.sign(KEYS[role], "escrow", call, {"order": order.id.hex(), **args})
                for role, call, args in story
            ]
        client.send_batch(txs)
        agree(client, admins, "clock", "advance", seconds=20 * DAY if now < START + 40 * DAY else DAY)
    client.call(seller, "members", "rotate_key", {"key": named_key("seller's new key").address})


def answers(client):
    """What must read the same in every release. Later ones may add fields."""
    orders = [client.order(order["id"]) for order in client.get("/v1/orders", limit=100)["orders"]]
    return {
        "app_hash": client.status()["app_hash"],
        "counts": {role: [client.reputation(role, role=role)[count] for count in "nk"] for role in ROLES},
        "balances": {role: client.account(role)["balance"] for role in ROLES},
        "orders": sha256(
            pack([[order[field] for field in ("id", "state", "held")] for order in orders])
        ).hexdigest(),
    }


def keep(entry):
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
    return None if entry.name.endswith(("node.log", "/LOG", "node.lock")) else entry


def record(name):
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        with devnet_in(home, nodes=1, clock=START) as net, Client(net.urls) as client:
            trade(client, [net.admin])
            expected = answers(client)
            run_cli(home, "trust", "seller", "--save-proof", home / "proof.json")
        cli_json(home, "node", "audit", "--home", home / "devnet/node0")
        record = home / "devnet.json"
        record.write_text(record.read_text().replace(f"{home}/", ""))
        with tarfile.open(HERE / f"{name}.tar.xz", "w:xz") as archive:
            archive.add(home, ".", filter=keep)
    (HERE / f"{name}.json").write_text(json.dumps(expected, indent=2) + "\n")


def unpack(name, folder):
    """Returns the recorded answers."""
    with tarfile.open(HERE / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return json.loads((HERE / f"{name}.json").read_text())


if __name__ == "__main__":
    record(sys.argv[1])
