import asyncio

import pytest

from keptword.testing import named_key
from tests.cometbft.support import add_member, comet_genesis, network, running, send, signed, until


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """Three stopped nodes, whose chain real CometBFT processes made. Its validators change twice."""

    async def record():
        nodes = network(comet_genesis(5, 2), tmp_path_factory.mktemp("recorded"), 3)
        first, _, third = nodes
        async with running(*nodes):
            await send(first, add_member("ann"))
            await send(third, *(add_member(f"member{index}") for index in range(30)))
            await send(
                first,
                signed("members", "add_validator", key=named_key("node2").address, name="node2", power=4),
            )
            await send(third, add_member("bob"))
            await send(third, signed("members", "remove_validator", key=named_key("node1").address))
            await send(first, add_member("cat"))
            height = await send(third, add_member("dan"))
            for node in (first, third):
                await until(lambda node=node: node.ledger.tip.height > height)
                await node.engine.anchor(height)
        return nodes

    return asyncio.run(record())
