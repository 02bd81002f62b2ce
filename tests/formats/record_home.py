"""Records one private node that the first release began and this one upgraded, with the files that its users keep.

`kept.json` in the archive says what those files must go on meaning.
"""

import json
import tempfile
from dataclasses import replace
from ipaddress import ip_network
from pathlib import Path

from keptword import Client, KeyStore
from keptword.api.settings import Limits, Rate
from keptword.operator.config import config_text
from keptword.operator.home import Home
from keptword.operator.relay import CursorFile, begin, relay
from keptword.operator.tokens import issue
from tests.formats.record import answers, past_orders_text, save, trade_under_rules_2, unpack
from tests.support import devnet_in, run_cli

PASSPHRASE = "open sesame"
API_SETTINGS = {
    "trusted_proxies": (ip_network("127.0.0.0/8"),),
    "rate": Rate(per_address=500.5, per_token=5000, burst_s=20, clients=100),
    "limits": Limits(streams=16, read_timeout_s=60.5),
}


class _Sink:
    def deliver(self, message):
        pass


def messages_due(client, path):
    """The ids of the webhooks that a relay on this file has yet to send. Receivers tell repeats by them."""
    file = CursorFile(path)
    sent = relay(client, file, file.read(), ["token.*"], _Sink(), follow=False, warn=print)
    return [message.id for message in sent]


def _users(path):
    with KeyStore(path, PASSPHRASE) as store:
        identities = {user: store.identity(user) for user in ("7", "zoë", "forgotten")}
        store.forget("forgotten")
    return {user: [key.address, name] for user, (key, name) in identities.items()} | {"forgotten": None}


def _run(home):
    with (
        devnet_in(home, private=True) as net,
        Client(net.urls, genesis=net.genesis, token=net.token) as client,
    ):
        run_cli(home, "upgrade")
        for name in ("relay.json", "spent.json"):
            begin(client, CursorFile(home / name), "now")
        kept = {"pin": client.pin()}
        trade_under_rules_2(client, [net.admin])
        kept["messages"] = messages_due(client, home / "spent.json")
        (home / "spent.json").unlink()
        run_cli(home, "trust", "seller", "--save-proof", home / "proof.json")
        return answers(client), kept


def record(name):
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        unpack("format-1", home)
        expected, kept = _run(home)
        tokens = home / "devnet/tokens.json"
        kept["tokens"] = {
            "metrics": issue(tokens, "prometheus", ["metrics"])[0],
            "expired": issue(tokens, "expired", ["read", "send", "metrics"], 0)[0],
        }
        kept["users"] = _users(home / "users.db")
        node = Home(home / "devnet/node0")
        config = replace(node.config(), api=replace(node.config().api, **API_SETTINGS))
        (node.path / "config.toml").write_text(config_text(config))
        (home / "orders.csv").write_text(past_orders_text())
        (home / "kept.json").write_text(json.dumps(kept))
        save(name, home, expected)
