"""Seeded blocks of random calls, valid and not, of every method that rules 1 have.

The first release runs this file as a program and prints what it computed, so it uses only what that release has.
"""

import random
import sys
from hashlib import sha256
from pathlib import Path

import msgpack

from keptword.protocol.genesis import Admin
from keptword.protocol.tx import sign_tx
from keptword.testing import Chain, dev_genesis, named_key

SOURCE = Path(__file__).with_name("every_host_function.py").read_text()
DEPLOYED = ("one", "two", "three")
ADMINS = ("admin", "ann", "ben")
ROLES = ("buyer", "seller", "carrier", "arbiter")
MEMBERS = [f"{role}{number}" for role in ROLES for number in (0, 1)]
CATEGORIES = ("general", "toys")
SECRET = "open sesame"
JUNK = (
    None,
    True,
    -1,
    0,
    2**53,
    2**63 - 1,
    "",
    "x",
    "é" * 300,
    "0" * 64,
    b"\xff",
    [],
    ["buyer", 1],
    {"a": {}},
)
LATER_METHODS = (
    *(
        "escrow.attempt",
        "escrow.refund",
        "escrow.recuse",
        "escrow.name_arbiter",
        "escrow.excuse",
        "token.burn",
    ),
    *("token.collect_fees", "members.grant", "members.set_admins", "market.configure", "market.return_pots"),
)
LATER_ARGS = ("approval", "reference", "review_after_deadline", "order_terms", "pay")
SOURCES = (
    *(
        f"from keptword.host import {name}\n"
        for name in ("outages", "postponed", "open_order", "admins", "Mark")
    ),
    "from keptword.builtin_host import take_fees\n",
    "import os\n",
    "def broken(:\n",
    "X = 1.5\n",
    "X = 5 in range(10_000_000)\n",
    "X = sum([i for i in range(1500)])\n",
    "X = [" + "1," * 3500 + "]\n",
    "#" * 70_000,
    "",
)
VALUES = (1, "text", b"bytes", None, [1, [2, {"b": 1, "a": 2}]], {"z": "é", "a": [True]}, "x" * 3000)
KINDS = ("note", "opened", "handover", "disputed", "minted", "member_added", "paid", "rules changed", "")
STEPS = {
    "opened": ("accept",) * 6 + ("decline", "cancel"),
    "accepted": ("ship", "ship", "ship", "deliver", "deliver", "confirm", "withdraw", "amend", "call_off"),
    "shipped": ("deliver", "deliver", "deliver", "confirm", "call_off"),
    "delivered": ("confirm", "dispute", "dispute", "call_off"),
    "disputed": ("rule",),
}


def address(name):
    return named_key(name).address


def random_genesis(seed, **more):
    rng = random.Random(seed)
    return dev_genesis(
        admins=tuple(Admin(address(name), name) for name in ADMINS),
        admin_threshold=1 + seed % 3,
        categories=CATEGORIES,
        fee_bps=rng.choice((0, 100, 5000)),
        epoch_seconds=600,
        windows={"report": 50, "grace": 200, "review": 100, "ruling": 100},
        outage_seconds=30,
        pinned_clock=None,
        **more,
    )


class Caller:
    """Looks at a chain, so that most of its calls make sense there."""

    def __init__(self, chain, seed):
        self.chain, self.rng = chain, random.Random(seed)
        self.orders, self.sent, self.keys = [], [], {}

    def founding(self):
        members = [{"address": address(name), "name": name, "roles": [name[:-1]]} for name in MEMBERS]
        return [
            *self._by_admins("members.add_many", members=members),
            *self._by_admins("token.mint_many", amounts={address(name): 10**8 for name in MEMBERS}),
            *(self._sign("seller0", "market.deploy", {"name": name, "source": SOURCE}) for name in DEPLOYED),
            *self._by_admins("market.approve", name="one"),
        ]

    def upgrading(self, name, source):
        deploy = self._sign("admin", "market.deploy", {"name": name, "source": source})
        return [deploy, *self._by_admins("market.approve", name=name)]

    def block(self):
        """The milliseconds since the last block, and the transactions on offer."""
        rng = self.rng
        kinds = (self._open, self._step, self._deployed, self._govern, self._other)
        txs = [tx for kind in rng.choices(kinds, (2, 6, 5, 2, 1), k=rng.randrange(12)) for tx in kind()]
        self.sent = txs or self.sent
        return rng.choices((1, 900, 9000, 70_000, 900_000, 8 * 86_400_000), (20, 40, 40, 6, 1, 0.2))[0], txs

    def _open(self):
        rng, now = self.rng, self.chain.now
        args = {
            "seller": address(self._some("seller")),
            "arbiter": address(self._some("arbiter")),
            "price": rng.choice((1, 99, 5000, 20_000, 70_000, 10**9)),
            "category": rng.choice(CATEGORIES),
            "accept_by": now + 60,
            "deliver_by": now + rng.choice((70, 200)),
        }
        args |= rng.choice(({}, {"carrier": address(self._some("carrier")), "ship_by": now + 65}))
        args |= self._few(
            review_seconds=0,
            secret_hash=sha256(SECRET.encode()).hexdigest(),
            reference=f"r{rng.randrange(9)}",
            min_trust_bps=5000,
            min_orders=1,
        )
        tx = self._call(self._some("buyer"), "escrow.open", args)
        self.orders.append(tx.id.hex())
        return [tx]

    def _step(self):
        rng, now = self.rng, self.chain.now
        live = [*filter(None, map(self._open_order, self.orders[-30:]))]
        if not live:
            return [self._call("buyer0", "escrow.confirm", {"order": rng.choice(self.orders or ["0"])})]
        deal = rng.choice(live)
        step = rng.choice(STEPS.get(deal["state"] if rng.random() < 0.9 else "accepted", ("confirm",)))
        roles, args = {
            "ship": (["carrier"], self._few(at=now - rng.randrange(60))),
            "deliver": (
                ["carrier" if deal["carrier"] else "seller"],
                {"secret": SECRET} | self._few(at=now - 5, secret=b"guess"),
            ),
            "rule": (
                ["arbiter"],
                {"refund": deal["price"] // rng.choice((1, 2, 10**9)), "fault": rng.choice((*ROLES, "none"))},
            ),
            "amend": (["buyer", "seller"], {"deliver_by": now + 300} | self._few(ship_by=now + 100)),
            "call_off": (["seller", "buyer"], {}),
        }.get(step, (["buyer" if step in ("cancel", "confirm", "dispute") else "seller"], {}))
        names = {address(name): name for name in MEMBERS}
        return [
            self._call(names.get(deal[role], "buyer0"), f"escrow.{step}", {"order": deal["id"], **args})
            for role in roles
        ]

    def _deployed(self):
        rng, who = self.rng, address(self.rng.choice(MEMBERS))
        key, other = rng.choices(("a", "b", "c", "é\0", "k" * 257), (9, 9, 3, 1, 1))[0], address("buyer0")
        calls = {
            "look": {
                "who": who,
                "text": rng.choice(("fee_bps", "grace", "toys", "00ff", "heartbeat_seconds")),
            },
            "store": {"key": key, "value": rng.choice(VALUES)},
            "tell": {"kind": rng.choice(KINDS), "value": rng.choice(VALUES)},
            "take": {"key": key, "amount": rng.choice((1, 600, 60_000)), "pay": rng.choice((600, 60_000))},
            "give": {"key": key, "to": rng.choice((who, other)), "parts": rng.choice((1, 1, 2, 7))},
            "mark": {
                "key": key,
                "who": who,
                "role": rng.choice(ROLES),
                "other": other,
                "kept": rng.random() < 0.6,
            },
            "oblige": {
                "key": key,
                "seller": address("seller1"),
                "state": rng.choice(("open", "open", "met", "overdue", "called_off", "closed")),
            },
            "arm": {
                "key": rng.choice(("a", "b", "fail", "spin", "soon", "again")),
                "count": rng.choice((1, 3)),
            },
            "disarm": {"key": "a"},
            "search": {"item": rng.choice((*VALUES, True)), "count": rng.choice((0, 50, 5000, 10**7))},
            "govern": {"what": rng.choice(("agree", "agree", "clock", "source"))},
        }
        method = rng.choice([*calls, "take", "mark", "oblige", "oblige"])
        args, contract = calls[method], rng.choice(("one", "one", *DEPLOYED))
        if rng.random() < 0.15:
            target = rng.choice([*DEPLOYED, "token", "nowhere"])
            inner = {name: value for name, value in args.items() if name != "pay"}
            args = {
                "contract": target,
                "method": method,
                "args": inner,
                "times": rng.choice((1, 2)),
                "pay": 60_000,
            }
            method = "relay"
        return [
            self._call(rng.choice(ADMINS if method == "govern" else MEMBERS), f"{contract}.{method}", args)
        ]

    def _govern(self):
        rng = self.rng
        who, new, node = address(rng.choice(MEMBERS)), f"new{rng.randrange(9)}", f"node{rng.randrange(3)}"
        calls = {
            "members.add": {"address": address(new), "name": new, "roles": rng.sample(ROLES, 2)},
            "members.add_many": {"members": [{"address": address(new), "name": new, "roles": []}]},
            "members.set_roles": {"address": who, "roles": [*ROLES, "buyer"]},
            "members.suspend": {"address": address(rng.choice(("buyer1", "seller1", "ann")))},
            "members.reinstate": {"address": address(rng.choice(("buyer1", "seller1")))},
            "members.replace_key": {"address": rng.choice((who, address("ben"))), "key": self._new_key()},
            "members.add_validator": {"key": address(node), "name": node} | self._few(power=7),
            "members.remove_validator": {"key": address(node)},
            "members.add_observer": {"key": address(node), "name": node},
            "members.remove_observer": {"key": address(node)},
            "token.mint": {"to": who, "amount": 500},
            "token.mint_many": {"amounts": {who: 1, address(new): 2}},
            "market.add_category": {"name": rng.choice(("toys", new))},
            "market.approve": {"name": rng.choice(("one", "two", new))},
            "market.revoke": {"name": rng.choice(("two", new))},
            "clock.advance": {"seconds": rng.choice((0, 20, 400))},
            "clock.pin": {},
        }
        method = rng.choice([*calls])
        if method == "clock.pin" and rng.random() < 0.9:
            method = "clock.advance"
        return [
            self._call(admin, method, calls[method]) for admin in rng.choices(ADMINS, k=rng.randint(1, 4))
        ]

    def _other(self):
        rng, sender = self.rng, self.rng.choice(MEMBERS)
        deploy = {
            "name": rng.choice((f"new{rng.randrange(30)}", "host", "Bad")),
            "source": rng.choice(SOURCES),
        }
        calls = [
            (sender, "market.deploy", deploy),
            (sender, "market.deploy", deploy),
            (
                sender,
                "token.transfer",
                {"to": address(rng.choice(MEMBERS)), "amount": rng.choice((5, 10**12))},
            ),
            (sender, "members.rotate_key", {"key": self._new_key()}),
            (rng.choice((sender, "admin")), rng.choice((*LATER_METHODS, "nowhere.go", "one._hidden")), {}),
            ("stranger", "token.transfer", {}),
        ]
        return self.sent[:1] if rng.random() < 0.1 else [self._call(*rng.choice(calls))]

    def _open_order(self, order):
        """The stored form differs between the rules, and the view of an order is the same."""
        return self.chain.stored("escrow", "orders", order) and self.chain.order(order)

    def _some(self, role):
        return f"{role}{self.rng.randrange(2)}"

    def _few(self, **args):
        return {name: value for name, value in args.items() if self.rng.random() < 0.2}

    def _new_key(self):
        key = named_key(f"key{len(self.keys)}")
        self.keys[key.address] = key
        return key.address

    def _by_admins(self, method, **args):
        return [
            self._sign(admin, method, args) for admin in ADMINS[: self.chain.ledger.genesis.admin_threshold]
        ]

    def _call(self, sender, method, args):
        """One call in six is spoilt."""
        rng, args = self.rng, dict(args)
        spoil = rng.randrange(24)
        if spoil == 0:
            sender = rng.choice(MEMBERS)
        elif spoil == 1:
            args[rng.choice(LATER_ARGS)] = rng.choice(("new", None, 5))
        elif spoil == 2 and args:
            del args[rng.choice([*args])]
        elif spoil == 3 and args:
            args[rng.choice([*args])] = rng.choice(JUNK)
        return self._sign(sender, method, args)

    def _sign(self, sender, method, args):
        ledger, account = self.chain.ledger, self.chain.stored("members", "accounts", address(sender))
        key = self.keys.get(account and account["key"]) or named_key(sender)
        expires_at = ledger.tip.time_ms // 1000 + 3600
        return sign_tx(
            key, ledger.genesis.chain_id, *method.split("."), args, expires_at, self.rng.randbytes(16)
        )


def commit(ledger, after_ms, txs):
    """Run a block as a validator that did not propose it. Returns all that validators must agree on."""
    outcome = ledger.execute(ledger.tip.time_ms + after_ms, txs)
    ledger.commit(outcome, sha256(ledger.tip.block_hash + outcome.app_hash).digest())
    return {
        "refused": [[tx.id, refusal.code] for tx, refusal in outcome.refused],
        "results": [msgpack.unpackb(leaf) for leaf in outcome.run.leaves],
        "app_hash": outcome.app_hash,
        "block_due_ms": ledger.block_due_ms(),
    }


def record(seed, length):
    chain = Chain(random_genesis(seed))
    caller, blocks = Caller(chain, seed), []
    for height in range(length):
        after_ms, txs = caller.block() if height else (1, caller.founding())
        blocks.append([after_ms, [tx.raw for tx in txs], commit(chain.ledger, after_ms, txs)])
    return chain.ledger.genesis.to_json(), blocks


if __name__ == "__main__":
    sys.stdout.buffer.write(msgpack.packb(record(*map(int, sys.argv[1:]))))
