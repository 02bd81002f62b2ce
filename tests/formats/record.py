"""What the recorded devnets do, what is asked of them, and how they are packed. `record_release` records them."""

import json
import re
import sys
import tarfile
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path

from keptword.protocol.encoding import pack
from keptword.testing import named_key
from keptword_devnet.tools.importing.batches import MOST_ORDERS, PastOrder, chained
from tests.market import DAY, ROLES
from tests.shared_data import ROOT

HERE = Path(__file__).parent
START = 1_700_000_000
REFERENCE = "paid in"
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
SELLERS_NEW_KEY = named_key("seller's new key")
REMEDIES = [
    [ACCEPT, SHIP, ("carrier", "attempt", {"evidence": sha256(b"a note on the door").hexdigest()})],
    [ACCEPT, ("seller", "refund", {"amount": 7}), DELIVER, ("buyer", "confirm", {})],
    [ACCEPT, SHIP, DELIVER, DISPUTE, ("arbiter", "recuse", {})],
    [ACCEPT, ("seller", "withdraw", {}), ("arbiter", "excuse", {"role": "seller"})],
    [ACCEPT, ("buyer", "amend", {"deliver_by": START + 50 * DAY})],
]
PAST_ORDERS = [
    PastOrder("seller", at, 1200, "general", at + 3600, kept=number % 5 > 0)
    for number, at in enumerate(range(START - 100 * DAY, START, 3600)[: MOST_ORDERS + 1])
]
"""One more than a batch holds."""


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
        client.send_batch([*txs, *_orders(client, KEYS, STORIES, now)])
        agree(client, admins, "clock", "advance", seconds=20 * DAY if now < START + 40 * DAY else DAY)
    client.call(seller, "members", "rotate_key", {"key": SELLERS_NEW_KEY.address})


def trade_under_rules_2(client, admins):
    """Goes on from `trade`. It leaves remedies under way, powers granted, a bid held and an import half done."""
    keys = KEYS | {"seller": SELLERS_NEW_KEY}
    buyer, seller = keys["buyer"], keys["seller"]
    agree(client, admins, "market", "configure", fee_bps=250, currency="EUR")
    agree(client, admins, "market", "set_quota", address=buyer.address, times=2)
    receipts = client.send_batch([*_orders(client, keys, REMEDIES, client.status()["market_time"])])
    assert {receipt["error"] for receipt in receipts} == {None}

    agree(
        client,
        admins,
        "members",
        "grant",
        address=keys["carrier"].address,
        power="treasurer",
        daily_limit=900,
    )
    client.mint(keys["carrier"], buyer.address, 500, REFERENCE)
    client.collect_fees(keys["carrier"], "arbiter", 30, "fees")
    client.burn(seller, 400, "payout")

    client.call(
        seller, "market", "deploy", {"name": "auction", "source": (ROOT / "examples/auction.py").read_text()}
    )
    terms = {"title": "A clock", "category": "general", "arbiter": keys["arbiter"].address, "reserve": 500}
    lot = client.call(seller, "auction", "offer", terms | {"seconds": DAY, "delivery_seconds": DAY})[
        "returned"
    ]
    order_terms = client.read("auction", "terms", {"lot": lot})
    client.call(buyer, "auction", "bid", {"lot": lot, "amount": 900, "pay": 900, "order_terms": order_terms})

    first_hash, first_batch = next(iter(chained(PAST_ORDERS).items()))
    counts = {"orders": len(PAST_ORDERS), "kept": sum(order.kept for order in PAST_ORDERS), "before": 0}
    file_hash = sha256(past_orders_text().encode()).hexdigest()
    agree(client, admins, "market", "approve_import", file_hash=file_hash, first_batch=first_hash, **counts)
    client.call(admins[0], "market", "import_batch", first_batch)


def past_orders_text():
    def moment(seconds):
        return f"{datetime.fromtimestamp(seconds, UTC):%F %T}"

    rows = [
        f"seller,12.00,{moment(each.ordered_at)},{moment(each.decided_at)},{moment(each.decided_at + (not each.kept))}"
        for each in PAST_ORDERS
    ]
    return "\n".join(["seller,price,ordered_at,ship_by,shipped_at", *rows, ""])


def _orders(client, keys, stories, now):
    for number, story in enumerate(stories):
        terms = {role: KEYS[role].address for role in ROLES[1:]}
        terms |= {"price": 101 + 7000 * number, "category": "café", "secret_hash": sha256(b"s").hexdigest()}
        terms |= {"accept_by": now + DAY, "ship_by": now + 2 * DAY, "deliver_by": now + 3 * DAY}
        yield (order := client.sign(keys["buyer"], "escrow", "open", terms))
        for role, call, args in story:
            yield client.sign(keys[role], "escrow", call, {"order": order.id.hex(), **args})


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
    } | (_answers_of_rules_2(client) if client.status()["rules"] > 1 else {})


def _answers_of_rules_2(client):
    supply, seller = client.supply(), client.reputation("seller")
    fields = ("kind", "amount", "fee", "balance", "reference", "cursor")
    movements = [[each[field] for field in fields] for role in ROLES for each in client.statement(role)]
    return {
        "supply": {name: supply[name] for name in ("minted", "burned", "balances", "held", "fees")},
        "seller": {name: seller[name] for name in ("excused", "imported")},
        "grants": [[each["address"], each["power"]] for each in client.powers()["grants"]],
        "statements": sha256(pack(movements)).hexdigest(),
    }


def _keep(entry):
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
    return None if entry.name.endswith(("node.log", "node.lock")) else entry


def _forget_this_machine(home):
    """The launcher and the node write all of this again at each start."""
    record = home / "devnet.json"
    record.write_text(record.read_text().replace(f"{home}/", ""))
    for config in home.glob("devnet/*/config.toml"):
        config.write_text(re.sub(r"(?m)^binary = .*\n", "", config.read_text()))
    for path in [*home.glob("devnet/*/data/cometbft/config/config.toml"), *home.rglob("LOG*")]:
        path.unlink()
    for path in home.rglob("*"):
        if path.is_file() and _keep(tarfile.TarInfo(str(path))):
            for place in (home, ROOT, sys.prefix):
                assert str(place).encode() not in path.read_bytes(), f"{path} names {place}"


def save(name, home, expected):
    """Make a fixture of a stopped devnet and its answers."""
    _forget_this_machine(home)
    with tarfile.open(HERE / f"{name}.tar.xz", "w:xz") as archive:
        archive.add(home, ".", filter=_keep)
    (HERE / f"{name}.json").write_text(json.dumps(expected, indent=2) + "\n")


def unpack(name, folder):
    """Returns the recorded answers."""
    with tarfile.open(HERE / f"{name}.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        archive.extractall(folder)
    return json.loads((HERE / f"{name}.json").read_text())
