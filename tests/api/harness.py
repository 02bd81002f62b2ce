"""A real API, node and ledger in the test's own event loop, with blocks made when the test says."""

import asyncio
from contextlib import asynccontextmanager, suppress
from hashlib import sha256
from urllib.parse import quote

import aiohttp
import jsonschema_rs
import orjson
from yarl import URL

from keptword.answers.service import ProblemDocument
from keptword.api.routes import ROUTES
from keptword.api.routing import Router
from keptword.api.schemas import schema_of
from keptword.api.server import ApiSettings, Limits, serve
from keptword.errors import Refusal
from keptword.node.node import Node, now_ms
from keptword.protocol.encoding import pack
from keptword.protocol.tx import sign_tx
from keptword.testing import Chain, dev_genesis, named_key

DAY = 86_400
WEEK = 7 * DAY
MSGPACK = {"Content-Type": "application/msgpack"}


class Market(Chain):
    """A chain with an arbiter, and short ways to trade on it."""

    def __init__(self, store=None, **settings):
        super().__init__(dev_genesis(**settings), store)
        self.arbiter = self.member("judge", "arbiter")

    def offer(self, buyer, seller, price=100, category="general", **terms):
        deadlines = {"accept_by": self.now + DAY, "deliver_by": self.now + 2 * DAY}
        parties = {"seller": seller.address, "arbiter": self.arbiter.address}
        return self.sign(
            buyer, "escrow", "open", price=price, category=category, **parties | deadlines | terms
        )

    def steps(self, buyer, seller, kept=True, **terms):
        opening = self.offer(buyer, seller, **terms)
        order = opening.id.hex()
        ending = (buyer, "escrow", "confirm") if kept else (seller, "escrow", "withdraw")
        return [opening, self.sign(seller, "escrow", "accept", order=order), self.sign(*ending, order=order)]

    def trade(self, buyer, seller, n=1, k=None, **terms):
        """n orders, of which the first k are fulfilled. Returns their ids."""
        txs = [tx for i in range(n) for tx in self.steps(buyer, seller, k is None or i < k, **terms)]
        assert {receipt["status"] for receipt in self.send(txs)} <= {"ok"}
        return [tx.id.hex() for tx in txs[::3]]

    def members(self, names, *roles):
        keys = [named_key(name) for name in names]
        entries = [
            {"address": key.address, "name": name, "roles": [*roles]}
            for key, name in zip(keys, names, strict=True)
        ]
        for start in range(0, len(entries), 100):
            self.call(self.admin, "members", "add_many", members=entries[start : start + 100])
        return keys


class PatientEngine:
    """Makes a block for each batch at once, unless it is `holding`."""

    def __init__(self, node):
        self.node = node
        self.not_ready = None
        self.holding = False

    @property
    def ready(self):
        return self.not_ready is None

    def submitted(self, batch):
        if not self.holding:
            asyncio.get_running_loop().call_soon(self.make_blocks)

    def make_blocks(self, time_ms=None):
        ledger = self.node.ledger
        while len(self.node.mempool):
            outcome = self.node.propose(max(time_ms or now_ms(), ledger.tip.time_ms + 1))
            self.node.commit(outcome, sha256(ledger.tip.block_hash + outcome.app_hash).digest())

    async def anchor(self, height):
        raise Refusal("anchor_unavailable", "nobody signs here")

    def health(self):
        validators = [
            {**each._asdict(), "online": True, "newest_rules": None} for each in self.node.ledger.validators
        ]
        return {"validators": validators, "syncing": not self.ready}


def closed(schema):
    """The published schemas leave room for new fields. Our own answers may hold none that they leave out."""
    if isinstance(schema, list):
        return [*map(closed, schema)]
    if not isinstance(schema, dict):
        return schema
    strict = {"additionalProperties": False} if isinstance(schema.get("required"), list) else {}
    return strict | {name: closed(part) for name, part in schema.items()}


_ROUTER = Router(ROUTES)
_ANSWERS = {route: jsonschema_rs.validator_for(closed(schema_of(route.answer))) for route in ROUTES}
_PROBLEM = jsonschema_rs.validator_for(closed(schema_of(ProblemDocument)))


def check_problem(status, media_type, body):
    problem = orjson.loads(body)
    _PROBLEM.validate(problem)
    assert (media_type, problem["status"]) == ("application/problem+json", status)
    return problem


class Served:
    """Every answer that passes through here is checked against its route's schema."""

    def __init__(self, chain, node, api, session):
        self.chain, self.node, self.api, self.session = chain, node, api, session
        self.engine = node.engine

    def url(self, target):
        return URL(self.api.url + target, encoded=True)

    async def ask(self, method, target, /, data=None, headers=None, **query):
        if query:
            target += "?" + "&".join(f"{name}={escape(str(value))}" for name, value in query.items())
        async with self.session.request(method, self.url(target), data=data, headers=headers) as response:
            body = await response.read()
        if response.status >= 400:
            return response, check_problem(response.status, response.content_type, body)
        if response.content_type != "application/json" or not body:
            return response, body
        document = orjson.loads(body)
        if response.status == 200:
            _ANSWERS[_ROUTER.find(target)[0][method]].validate(document)
        return response, document

    async def get(self, target, /, **query):
        response, document = await self.ask("GET", target, **query)
        assert response.status == 200, document
        return document

    async def refused(self, target, status, code, method="GET", **details):
        response, problem = await self.ask(method, target, **details)
        assert (response.status, problem.get("code")) == (status, code), problem
        return problem

    async def pages(self, target, name, **query):
        found = []
        while True:
            page = await self.get(target, **query)
            assert len(page[name]) <= query.get("limit", 50)
            found += page[name]
            if page["next"] is None:
                return found
            query["after"] = page["next"]

    def sign(self, key, contract, method, lifetime_s=600, chain_id="test", **args):
        return sign_tx(key, chain_id, contract, method, args, now_ms() // 1000 + lifetime_s)

    def mint(self, amount=1):
        return self.sign(self.chain.admin, "token", "mint", to=self.chain.admin.address, amount=amount)

    async def post(self, tx, **query):
        response, document = await self.ask("POST", "/v1/txs", tx.raw, MSGPACK, **query)
        return response.status, document

    async def post_batch(self, txs, **query):
        body = pack([getattr(tx, "raw", tx) for tx in txs])
        response, document = await self.ask("POST", "/v1/txs/batch", body, MSGPACK, **query)
        assert response.status == 200, document
        return document["results"]

    async def metric(self, name):
        lines = (await self.get("/metrics")).decode().splitlines()
        return next(float(line.rpartition(" ")[2]) for line in lines if line.startswith(f"{name} "))

    async def until_metric(self, name, value):
        async with asyncio.timeout(60):
            while await self.metric(name) != value:  # noqa: ASYNC110
                await asyncio.sleep(0.01)

    @asynccontextmanager
    async def wire(self, sent=b""):
        """A bare connection."""
        reader, writer = await asyncio.open_connection("127.0.0.1", self.api.port)
        try:
            writer.write(sent)
            yield reader, writer
        finally:
            writer.transport.abort()


async def read_answer(reader):
    """The status and the JSON of the next answer on a bare connection."""
    async with asyncio.timeout(60):
        first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
        headers = dict(line.split(": ", 1) for line in lines)
        status, body = int(first.split()[1]), await reader.readexactly(int(headers["Content-Length"]))
    return status, check_problem(status, headers["Content-Type"], body) if status >= 400 else orjson.loads(
        body
    )


async def read_to_end(reader):
    received = b""
    with suppress(ConnectionError):
        async with asyncio.timeout(60):
            while chunk := await reader.read(1 << 20):
                received += chunk
    return received


async def messages(response):
    """The fields of each server-sent message. A comment has the name ""."""
    fields = {}
    async for line in response.content:
        if line == b"\n":
            yield fields
            fields = {}
        else:
            name, _, value = line.decode().rstrip("\n").partition(": ")
            fields[name] = value


def escape(name):
    return quote(name, safe="")


@asynccontextmanager
async def served(chain, limits=None, **settings):
    node = Node(chain.ledger, verifiers=0)
    node.engine = PatientEngine(node)
    async with (
        serve(node, ApiSettings(port=0, limits=Limits(**limits or {}), **settings)) as api,
        aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session,
    ):
        yield Served(chain, node, api, session)
    await node.close()
