"""Records a network of several nodes as a fixture.

Beside the devnet's home, the archive holds `backup`, which was taken before the validators changed, and `proofs`.
"""

import json
import shutil
import tempfile
import zlib
from contextlib import closing
from hashlib import sha256
from pathlib import Path

from keptword import Client
from keptword.ledger.ledger import Ledger
from keptword.ledger.leveldb import LevelStore
from keptword.operator.home import Home
from keptword.protocol.encoding import pack, unpack
from keptword.protocol.genesis import Admin
from keptword.rules.versions import NEWEST
from keptword.testing import named_key
from tests.cometbft.test_snapshots import Source
from tests.formats.record import START, agree, answers, save, trade, trade_under_rules_2
from tests.support import cli_json, devnet_in, eventually

ADMINS = {name: named_key(name) for name in ("acme", "birch", "cedar")}
FIRST_TWO, LAST_TWO = [*ADMINS.values()][:2], [*ADMINS.values()][1:]
HALF_APPROVED = "half approved"
"""A category that only the first admin has sent."""
NODES = {"embedded": 4, "cometbft": 2}


def events_after(client, cursor):
    """Their number and their digest, which leaves room for new fields around an event."""
    fields = ("cursor", "height", "tx", "market_time", "contract", "type", "data")
    events = [[event[name] for name in fields] for event in client.events(cursor, follow=False)]
    return [len(events), sha256(json.dumps(events, sort_keys=True).encode()).hexdigest()]


def validators(client):
    listed = client.get("/v1/validators")
    return {kind: sorted(each["name"] for each in listed[kind]) for kind in ("validators", "observers")}


def _change_validators(net, client):
    """The last node becomes an observer. Among four it then gets its vote back."""
    nodes = net.status().nodes
    identity = {"key": nodes[-1].key, "name": nodes[-1].name}
    agree(client, LAST_TWO, "members", "add_observer", **identity)
    agree(client, LAST_TWO, "members", "remove_validator", key=nodes[-1].key)
    agree(client, FIRST_TWO, "market", "add_category", name="after the change")
    if len(nodes) == 4:
        agree(client, FIRST_TWO, "members", "add_validator", **identity)
        agree(client, FIRST_TWO, "members", "remove_observer", key=nodes[-1].key)


def _save_proofs(client, folder, moment):
    order = client.orders(limit=1)["orders"][0]["id"]
    proofs = {"record": client.proved_record("seller").proof, "receipt": client.receipt_proof(order)}
    folder.mkdir(exist_ok=True)
    (folder / f"{moment}.json").write_text(json.dumps({"order": order, "pin": client.pin(), **proofs}))


def _upgrade(client):
    manifest = NEWEST.manifest(client.genesis().hash.hex())
    client.call(FIRST_TWO[0], "market", "deploy", {"name": manifest.name(), "source": manifest.source})
    agree(client, FIRST_TWO, "market", "approve", name=manifest.name())
    eventually(lambda: client.status()["rules"] == NEWEST.version)


def _run(home, engine, founded_on):
    admins = tuple(Admin(key.address, name) for name, key in ADMINS.items())
    options = {"engine": engine, "clock": START, "genesis": {"admins": admins, "admin_threshold": 2}}
    with (
        devnet_in(home, nodes=NODES[engine], rules=founded_on, **options) as net,
        Client(net.urls[0], genesis=net.genesis) as client,
    ):
        trade(client, FIRST_TWO)
        if founded_on < NEWEST.version:
            _upgrade(client)
        trade_under_rules_2(client, FIRST_TWO)
        _save_proofs(client, home / "proofs", "before")
        backup = cli_json(home, "node", "backup", home / "backup", "--home", home / "devnet/node0")
        _change_validators(net, client)
        client.add_category(FIRST_TWO[0], HALF_APPROVED)
        _save_proofs(client, home / "proofs", "after")
        net.converge()
        log = [event["cursor"] for event in client.events(follow=False)]
        cursors = [log[0], log[len(log) // 2], client.get("/v1/events", after="now")["cursor"]]
        return {
            "answers": answers(client),
            "backup": {name: backup[name] for name in ("height", "app_hash")},
            "events_after": {cursor: events_after(client, cursor) for cursor in cursors},
            **validators(client),
        }


def snapshot_of(node):
    """What a stopped CometBFT node offers to one that joins. All nodes must serve the same, whatever their release."""
    with closing(LevelStore(Home(node).ledger)) as store:
        source = Source(Ledger(Home(node).genesis(), store))
    slices = [unpack(zlib.decompress(chunk))[0] for chunk in source.chunks]
    offer = {name: source.snapshot[name] for name in ("height", "format", "chunks")}
    return offer | {"slices": sha256(pack(slices)).hexdigest()}


def record(name, engine, founded_on):
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as scratch:
        home = Path(folder)
        expected = _run(home, engine, founded_on)
        if engine == "cometbft":
            # Opening a database changes its files.
            expected["snapshot"] = snapshot_of(shutil.copytree(home / "devnet/node0", Path(scratch, "copy")))
        save(f"networks/{name}", home, expected)
