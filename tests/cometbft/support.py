"""Nodes in this process, each with a real CometBFT as its child."""

import asyncio
import time
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace

from keptword.engines.cometbft import CometEngine, CometSettings
from keptword.engines.cometbft.rpc import Rpc
from keptword.engines.cometbft.schema import Request
from keptword.engines.cometbft.settings import parse_address
from keptword.ledger.ledger import Ledger
from keptword.ledger.store import MemoryStore
from keptword.node.node import Node
from keptword.protocol.tx import sign_tx
from keptword.protocol.validators import Validator
from keptword.testing import dev_genesis, named_key
from keptword_devnet.launcher.ports import Ports
from tests.cometbft_binary import cometbft_binary

ADMIN = named_key("admin")
PORTS = Ports()


def comet_genesis(*powers, **settings):
    validators = tuple(
        Validator(named_key(f"node{index}").address, f"node{index}", power)
        for index, power in enumerate(powers)
    )
    return dev_genesis(engine="cometbft", validators=validators, **settings)


def signed(contract, method, /, sender=ADMIN, lifetime_s=3600, **args):
    return sign_tx(sender, "test", contract, method, args, int(time.time()) + lifetime_s)


def add_member(name, *roles):
    return signed("members", "add", address=named_key(name).address, name=name, roles=[*roles] or ["buyer"])


def idle_node(genesis, key=None, store=None, **settings):
    """A node whose engine has not been started."""
    node = Node(Ledger(genesis, store or MemoryStore()), verifiers=0)
    settings = {"home": "unused", "p2p": str(PORTS.take()), "rpc": str(PORTS.take()), **settings}
    node.settings = CometSettings(**settings)
    node.engine = CometEngine(node, key or named_key("node0"), node.settings)
    return node


def network(genesis, folder, count, **settings):
    """Each node lists all the others, and has the operator's word that this is its first start."""
    addresses = [str(PORTS.take()) for _ in range(count)]
    keys = [named_key(f"node{index}") for index in range(count)]
    peers = tuple(f"{key.address}@{address}" for key, address in zip(keys, addresses, strict=True))
    settings = {"binary": str(cometbft_binary()), "signed_up_to": 0, **settings}
    return [
        idle_node(
            genesis,
            key,
            home=folder / f"node{index}",
            p2p=addresses[index],
            peers=peers,
            **settings,
        )
        for index, key in enumerate(keys)
    ]


def reborn(node, key="node0", store=None, clock=None, **changes):
    """The node as its next start finds it, with the ledger in `store` if one is given."""
    again = Node(Ledger(node.ledger.genesis, store or node.ledger.store), verifiers=0)
    again.settings = replace(node.settings, **{"signed_up_to": None, **changes})
    again.engine = CometEngine(again, named_key(key), again.settings, clock)
    return again


@asynccontextmanager
async def rpc_of(node):
    rpc = Rpc(parse_address(node.settings.rpc, "rpc"))
    try:
        yield rpc
    finally:
        await rpc.close()


def child(node):
    return node.engine.health()["cometbft"]


def why_not_ready(node):
    return node.engine.not_ready and node.engine.not_ready.code


@asynccontextmanager
async def running(*nodes, wait=True):
    async with AsyncExitStack() as stack:
        tasks = [asyncio.create_task(node.engine.run()) for node in nodes]
        for task in tasks:
            stack.push_async_callback(_stop, task)
        if wait:
            await until(
                lambda: all(node.engine.ready for node in nodes) or any(task.done() for task in tasks)
            )
        yield tasks


async def _stop(task):
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task


async def until(condition, timeout_s=90):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s"
        await asyncio.sleep(0.02)
    return value


async def send(node, *txs):
    """The height of the last of `txs`, once all have succeeded."""
    await node.submit([tx.raw for tx in txs])
    await node.wait_final([tx.id for tx in txs], 90)
    receipts = [node.receipt(tx.id) for tx in txs]
    assert [receipt and receipt["status"] for receipt in receipts] == ["ok"] * len(txs), receipts
    return receipts[-1]["height"]


def request(method, **fields):
    """A request as a handler gets it."""
    return getattr(Request(**{method: fields}), method)


def copy_of(ledger):
    store = MemoryStore()
    store.write(dict(ledger.store.scan(b"", b"\xff")))
    return Ledger(ledger.genesis, store)


def run(coroutine):
    """Run a handler that never waits for anything."""
    try:
        while True:
            coroutine.send(None)
    except StopIteration as end:
        return end.value
