"""Sends seeded malformed requests to a devnet node of our own, whose memory is capped.

`python -m tests.api.malformed 100000` runs the full number.
"""

import http.client
import json
import random
import resource
import socket
import sys
import tempfile
import time
from base64 import b64encode
from collections import Counter
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote, urlsplit

import msgpack
import psutil

from keptword import Client
from keptword.api.routes import ROUTES
from keptword.protocol.tx import DOMAIN, sign_tx
from keptword.testing import named_key
from tests.api.harness import check_problem
from tests.support import devnet_in, get

MEMORY_CAP_BYTES = 400 * 1024 * 1024
CLOCK = 1_700_000_000
ODD_TEXTS = [
    *("-1", "0", "1", "1.5", "1e308", "1e999", "-0", "nan", "inf", "null", "[]", "{}", "..", "<script>", ""),
    *("%", "%00", "%20", "%2F", "%ff", "%c0%af", "%ed%a0%80", "%f0%9f%98%80", "%0d%0a", "%D9%A1"),
    *("1,,2", "0,0", "1e-320,1e308", "1," * 600, "0-0-0", "999999999999999-999999999-999999999"),
    *(str(2**53 - 1), str(2**63), str(2**64), "9" * 400, "f" * 20, "f" * 24, "f" * 64, "f" * 96, "a" * 3000),
]
ODD_VALUES = [
    None,
    True,
    -1,
    2**64 - 1,
    -(2**63),
    1.5,
    "",
    "\0",
    "é" * 300,
    b"",
    bytes(32),
    [],
    {},
    {1: 2},
    [[[[]]]],
]
ODD_HEADERS = [
    b"Content-Length: 99999999999999999999",
    b"Content-Length: 1\r\nContent-Length: 2",
    b"Transfer-Encoding: chunked\r\nContent-Length: 3",
    b"Transfer-Encoding: gzip",
    b"Content-Type: \xff\xfe;;=",
    b"Content-Encoding: br",
    b"Expect: \xff",
    b"Host: [",
    b"Origin: \xff",
    b"If-None-Match: \xff",
    b"Accept: text/event-stream\r\nLast-Event-ID: \xff",
    b"Connection: upgrade\r\nUpgrade: websocket",
    b"Sec-WebSocket-Key1: x",
    b"Cookie: " + b"a" * 9000,
    b"A: b\r\n" * 200 + b"A: b",
]
ODD_TARGETS = [
    b"*",
    b"//",
    b"?",
    b"#",
    b"x:y",
    b"http://[",
    b"http://x:99999/",
    b"http://xn--a/v1/status",
    b"http://",
    b"/\0",
]


def stock(net):
    """Gives the chain something for each route to show, and returns good values by parameter name."""
    buyer, seller, arbiter = map(named_key, ("alice", "bob", "judge"))
    with Client(net.urls) as client:
        for key, name, role in (
            (buyer, "alice", "buyer"),
            (seller, "bob", "seller"),
            (arbiter, "judge", "arbiter"),
        ):
            client.add_member(net.admin, key.address, name, [role])
        client.mint(net.admin, buyer.address, 10**6)
        for _ in range(2):
            terms = {"seller": seller.address, "arbiter": arbiter.address, "deliver_by": CLOCK + 86_400}
            order = client.open_order(buyer, price=700, **terms)["id"]
            client.accept(seller, order)
        client.confirm(buyer, order)
        source = "from keptword.host import export\n@export\ndef answer() -> int: return 42"
        client.call(seller, "market", "deploy", {"name": "oracle", "source": source})
    people = {"account": "bob", "party": "bob", "buyer": "alice", "seller": "bob", "arbiter": "judge"}
    storage = {"name": "token", "table": "totals", "key": "minted", "index": "0"}
    return {**people, **storage, "id": order, "height": "5", "category": "general", "file": "index.html"}


class Maker:
    def __init__(self, seed, net, good):
        self.chance, self.net, self.good = random.Random(seed), net, good
        self.chain_id = net.genesis.chain_id

    def request(self):
        """The bytes to send, and whether they are so well framed that an answer must come."""
        kind = self.chance.random()
        if kind < 0.4:
            return frame(b"GET", self.target()), True
        if kind < 0.8:
            return self.submission(), True
        return self.broken_http(), False

    def target(self):
        chance = self.chance
        route = chance.choice([route for route in ROUTES if route.method == "GET" and route.is_versioned])
        path = route.path.format_map({each.name: self.value(each, 0.25) for each in route.in_path})
        # A long poll is no fault, and would only make this slow.
        known = [each for each in route.in_query.values() if each.name != "wait"]
        chosen = chance.sample(known, chance.randint(1, min(len(known), 4)))
        asked = [f"{each.name}={self.value(each, 0.3 if index else 1)}" for index, each in enumerate(chosen)]
        asked += [chance.choice(ODD_TEXTS)] if chance.random() < 0.1 else []
        return f"{path}?{'&'.join(asked)}".encode()

    def value(self, parameter, oddness):
        if self.chance.random() < oddness:
            return self.chance.choice([*ODD_TEXTS, quote(self.chance.randbytes(6))])
        return self.good.get(parameter.name) or self.chance.choice(
            parameter.schema.get("enum", ["0", "1", "2"])
        )

    def submission(self):
        chance = self.chance
        if chance.random() < 0.002:
            return frame(b"POST", b"/v1/txs/batch", *self.bomb())
        is_batch, is_json = chance.random() < 0.3, chance.random() < 0.25
        raws = [self.bad_tx() for _ in range(chance.randint(1, 4) if is_batch else 1)]
        if is_json:
            texts = [b64encode(raw).decode() for raw in raws]
            body = json.dumps({"txs": texts} if is_batch else {"tx": texts[0]}).encode()
        else:
            body = msgpack.packb(raws) if is_batch else raws[0]
        body = self.mutated(body) if chance.random() < 0.3 else body
        return frame(b"POST", b"/v1/txs/batch" if is_batch else b"/v1/txs", body, is_json)

    def bad_tx(self):
        chance, admin = self.chance, self.net.admin
        expiry = int(time.time()) + 600
        if chance.random() < 0.5:
            args = {"to": admin.address, "amount": 0}
            return self.mutated(
                sign_tx(admin, self.chain_id, "token", "transfer", args, expiry, chance.randbytes(16)).raw
            )
        # A member's real signature on a wrong body gets past the first checks.
        args = {"amount": chance.choice(ODD_VALUES), "to": chance.choice(ODD_VALUES)}
        fields = [1, self.chain_id, admin.public, chance.randbytes(16), expiry, "token", "transfer", args]
        fields[chance.randrange(8)] = chance.choice(ODD_VALUES)
        body = msgpack.packb(fields)
        return msgpack.packb([body, admin.sign(DOMAIN + body)])

    def bomb(self):
        """Bodies near the size limit that would decode to many times their size."""
        lists = b"\xdc\x03\xe8" + b"\x90" * 1000
        admin = self.net.admin
        args = {"a": [[[]] * 4000] * 23}
        body = msgpack.packb(
            [1, self.chain_id, admin.public, bytes(16), int(time.time()) + 600, "token", "x", args]
        )
        return self.chance.choice(
            [
                (b"\x98" + (b"\xdc\x03\xe8" + lists * 1000) * 8, False),
                (b"\x91" * 8_000_000, False),
                (b'{"txs":[' + b"[]," * 2_600_000 + b"[]]}", True),
                (b'{"txs":[' + b"0," * 4_000_000 + b"0]}", True),
                (msgpack.packb([msgpack.packb([body, self.chance.randbytes(64)]) for _ in range(88)]), False),
            ]
        )

    def broken_http(self):
        chance = self.chance
        valid = (
            frame(b"GET", self.target())
            if chance.random() < 0.5
            else frame(b"POST", b"/v1/txs", self.bad_tx())
        )
        line, _, rest = valid.partition(b"\r\n")
        method = chance.choice([b"GET", b"POST", b"CONNECT", b"OPTIONS", b"PRI", b"get", b"BREW"])
        chunked = (
            b"POST /v1/txs HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n0\r\n\r\n"
        )
        return chance.choice(
            [
                self.mutated(valid),
                self.mutated(chunked),
                chance.randbytes(chance.randint(1, 200)),
                line + b"\r\n" + chance.choice(ODD_HEADERS) + b"\r\n" + rest,
                frame(method, chance.choice(ODD_TARGETS)),
            ]
        )

    def mutated(self, data):
        chance, data = self.chance, bytearray(data)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(data) + 1)
            data[at : at + chance.choice([0, 1, 1, 8])] = chance.choice(
                [b"", chance.randbytes(1), b"\xff" * 4, b"\xdd\xff"]
            )
        return bytes(data)


def frame(method, target, body=b"", is_json=False):
    media_type = b"application/json" if is_json else b"application/msgpack"
    head = b"%b %b HTTP/1.1\r\nHost: x\r\nContent-Type: %b\r\nContent-Length: %d\r\n\r\n"
    return head % (method, target, media_type, len(body)) + body


def exchange(connection, sent):
    connection.sendall(sent)
    with http.client.HTTPResponse(connection) as response:
        response.begin()
        body = response.read()
    if response.status >= 400:
        check_problem(response.status, response.getheader("Content-Type"), body)
    return response


def barrage(net, good, count, seed=0):
    """Returns how often each status came, and the node's greatest resident size in bytes."""
    node = net.node("node0")
    process, address = psutil.Process(node.pid), ("127.0.0.1", urlsplit(node.url).port)
    resource.prlimit(node.pid, resource.RLIMIT_DATA, (MEMORY_CAP_BYTES, MEMORY_CAP_BYTES))
    maker, statuses, peak_bytes = Maker(seed, net, good), Counter(), 0
    kept = socket.create_connection(address, 60)
    for _ in range(count):
        sent, must_answer = maker.request()
        status = "unfinished"
        if must_answer:
            response = exchange(kept, sent)
            status = response.status
            if response.will_close:
                kept.close()
                kept = socket.create_connection(address, 60)
        else:
            # The node may rightly be waiting for more. Its own counters, read below, cover what we miss here.
            with (
                socket.create_connection(address, 60) as single,
                suppress(OSError, http.client.HTTPException),
            ):
                single.settimeout(0.02)
                status = exchange(single, sent).status
        assert status == "unfinished" or status < 500, sent[:200]
        statuses[status] += 1
        peak_bytes = max(peak_bytes, process.memory_info().rss)
    kept.sendall(frame(b"GET", b"/metrics"))
    with kept, http.client.HTTPResponse(kept) as response:
        response.begin()
        metrics = response.read().decode()
    assert 'status="400"' in metrics
    assert 'status="5' not in metrics
    assert [line for line in net.logs("node0").splitlines() if '"level": "info"' not in line] == []
    assert net.node("node0").pid == process.pid
    with Client(net.urls) as client:
        assert client.mint(net.admin, net.admin.address, 1)["status"] == "ok"
    assert get(f"{node.url}/v1/reputation/bob")["n"] == 1
    return statuses, peak_bytes


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, devnet_in(Path(folder), nodes=1, clock=CLOCK) as devnet:
        tally, peak = barrage(devnet, stock(devnet), int(sys.argv[1]), seed=1)
    print(dict(tally.most_common()), f"peak memory {peak / 2**20:.0f} MiB")
