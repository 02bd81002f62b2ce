"""Records a network of several nodes as a fixture: python -m tests.formats.record_network NAME ENGINE

Run it with the Python in which the release is installed. A released fixture never changes; record a new one beside it.

Beside the devnet's home, the archive holds `backup`, which was taken before the validators changed, and `proofs`.
"""

import json
import re
import sys
import tarfile
import tempfile
from hashlib import sha256
from pathlib import Path

from keptword import Client
from keptword.protocol.genesis import Admin
from keptword.testing import named_key
from tests.formats.record import START, agree, answers, keep, trade
from tests.shared_data import ROOT
from tests.support import cli_json, devnet_in

NETWORKS = Path(__file__).parent / "networks"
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
    (folder / f"{moment}.json").write_text(json.dumps({"order": order, **proofs}))


def _run(home, engine):
    admins = tuple(Admin(key.address, name) for name, key in ADMINS.items())
    options = {"engine": engine, "clock": START, "genesis": {"admins": admins, "admin_threshold": 2}}
    with (
        devnet_in(home, nodes=NODES[engine], **options) as net,
        Client(net.urls[0], genesis=net.genesis) as client,
    ):
        trade(client, FIRST_TWO)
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


def _forget_this_machine(home):
    """The launcher and the node write all of this again at each start."""
    record = home / "devnet.json"
    record.write_text(record.read_text().replace(f"{home}/", ""))
    for config in home.glob("devnet/*/config.toml"):
        config.write_text(re.sub(r"(?m)^binary = .*\n", "", config.read_text()))
    for path in [*home.glob("devnet/*/data/cometbft/config/config.toml"), *home.rglob("LOG*")]:
        path.unlink()
    for path in home.rglob("*"):
        if path.is_file() and keep(tarfile.TarInfo(str(path))):
            for place in (home, ROOT, sys.prefix):
                assert str(place).encode() not in path.read_bytes(), f"{path} names {place}"


def record(name, engine):
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        expected = _run(home, engine)
        _forget_this_machine(home)
        with tarfile.open(NETWORKS / f"{name}.tar.xz", "w:xz") as archive:
            archive.add(home, ".", filter=keep)
    (NETWORKS / f"{name}.json").write_text(json.dumps(expected, indent=2) + "\n")


if __name__ == "__main__":
    record(*sys.argv[1:])
