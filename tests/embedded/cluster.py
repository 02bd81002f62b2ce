"""Real nodes in one event loop, talking over real sockets."""

import asyncio
import time
from contextlib import suppress

from keptword.engines.embedded import EmbeddedEngine, EmbeddedSettings
from keptword.engines.marker import FileMarker
from keptword.errors import Refusal
from keptword.ledger.ledger import Ledger
from keptword.ledger.store import MemoryStore
from keptword.node.node import Node
from keptword.protocol.tx import sign_tx
from keptword.protocol.validators import Validator
from keptword.testing import dev_genesis, named_key

ADMIN = named_key("admin")


async def until(condition, timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.005)
    return value


def genesis_of(count, **settings):
    validators = tuple(Validator(named_key(f"node{at}").address, f"node{at}") for at in range(count))
    return dev_genesis(validators=validators, **settings)


def admin_tx(contract, method, **args):
    return sign_tx(ADMIN, "test", contract, method, args, int(time.time()) + 3600)


def mint(amount=1):
    return admin_tx("token", "mint", to=ADMIN.address, amount=amount)


class Member:
    def __init__(self, cluster, name):
        self.name = name
        self.key = named_key(name)
        self.store = MemoryStore()
        self.folder = cluster.folder / name
        self.url = None
        self.task = None

    @property
    def height(self):
        return self.node.ledger.tip.height

    @property
    def health(self):
        return self.engine.health()

    @property
    def linked(self):
        return {peer["key"] for peer in self.health["peers"]}

    async def send(self, *txs):
        """Submit, and wait until all are final."""
        for answer in await self.node.submit([tx.raw for tx in txs]):
            assert not isinstance(answer, Refusal), answer
        await self.final(*txs)

    async def final(self, *txs):
        await until(lambda: self.task.done() or all(self.node.ledger.archive.locate(tx.id) for tx in txs))
        if self.task.done():
            self.task.result()
        assert [self.node.receipt(tx.id)["error"] for tx in txs] == [None] * len(txs)

    async def stop(self):
        task, self.task = self.task, None
        if task:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task
            await self.node.close()


class Cluster:
    def __init__(self, folder, genesis):
        self.folder = folder
        self.genesis = genesis
        self.members = {}

    @property
    def running(self):
        return [member for member in self.members.values() if member.task]

    async def start(self, name, peers=None, **settings):
        """Start or restart a node. Unless told otherwise, it dials all that are running."""
        member = self.members.setdefault(name, Member(self, name))
        peers = [other.url for other in self.running] if peers is None else peers
        member.node = Node(Ledger(self.genesis, member.store), verifiers=0)
        self.folder.mkdir(exist_ok=True)
        settings.setdefault("marker", FileMarker(self.folder, self.genesis.hash, member.key.address))
        settings = EmbeddedSettings(member.folder, peers=tuple(peers), **settings)
        member.engine = member.node.engine = EmbeddedEngine(member.node, member.key, settings)
        task = asyncio.create_task(member.engine.run())
        await until(lambda: member.engine.port or task.done())
        if task.done():
            task.result()
        member.task = task
        member.url = f"{'https' if settings.server_ssl else 'http'}://127.0.0.1:{member.engine.port}"
        return member

    async def start_all(self, **settings):
        members = [await self.start(f"node{at}", **settings) for at in range(len(self.genesis.validators))]
        await until(lambda: all(member.health["voting"] for member in members))
        return members

    async def converge(self):
        await until(lambda: len({member.node.ledger.tip.block_hash for member in self.running}) == 1)

    async def stop(self):
        await asyncio.gather(*(member.stop() for member in self.running))
