"""Whoever is told that a payment has expired signs another, so the first must then never run."""

import asyncio
import re
import time
from contextlib import closing

import pytest

from keptword import Client, NotFinal, Rejected, key_path, save_key
from keptword.api.server import ApiSettings, serve
from keptword.client.clients import AsyncClient
from keptword.engines.embedded import timeouts
from keptword.engines.embedded.driver import Driver
from keptword.engines.embedded.messages import Votes
from keptword.node.node import now_ms
from keptword.protocol.certificate import PRECOMMIT
from keptword.protocol.tx import sign_tx
from tests.api.harness import Market, served
from tests.cli.conftest import Cli
from tests.client.mock_node import MockNode, problem
from tests.embedded.cluster import Cluster, genesis_of, mint, until
from tests.support import eventually

HOUR_MS = 3_600_000


async def test_a_locked_block_that_outlives_its_transaction_still_runs_it(tmp_path, monkeypatch):
    """No precommit gets through until the nodes' clocks are past the expiry."""
    receive, held = Driver.receive, []

    def withhold(driver, peer, message):
        if isinstance(message, Votes) and any(vote.kind == PRECOMMIT for vote in message.votes):
            held.append(peer)
        else:
            receive(driver, peer, message)

    # On a busy machine the round could otherwise end in nil votes, with no block locked.
    monkeypatch.setattr(timeouts, "timeout_ms", lambda *_: 60_000)
    cluster = Cluster(tmp_path, genesis_of(4))
    try:
        members, tx = await cluster.start_all(), mint()
        await until(lambda: all(len(member.linked) == 3 for member in members))
        monkeypatch.setattr(Driver, "receive", withhold)
        await members[0].node.submit([tx.raw])
        await until(lambda: len(set(held)) == 4)
        # The last one stands for a node that has restarted, and hears of the transaction only from the client.
        members[-1].node.mempool.remove([tx.id])
        for member in members:
            member.node.clock_ms = lambda: now_ms() + 2 * HOUR_MS
            member.node.sweep()
            async with (
                serve(member.node, ApiSettings(port=0)) as api,
                AsyncClient(api.url, timeout_s=0.3) as client,
            ):
                # So short an attempt may end before the node has heard it.
                for _ in range(100):
                    with pytest.raises(NotFinal, match="unknown"):
                        await client.send(tx)
                    if member.node.mempool.get(tx.id):
                        break
            assert member.node.dropped(tx.id) is None and member.node.mempool.get(tx.id)
        monkeypatch.undo()
        for member in members:
            await member.final(tx)
    finally:
        await cluster.stop()


def lapsed_since_the_last_block(net, client):
    expires_at = max(int(time.time()), client.status()["time_ms"] // 1000) + 1
    eventually(lambda: time.time() > expires_at + 1)
    args = {"to": net.admin.address, "amount": 1}
    return sign_tx(net.admin, net.genesis.chain_id, "token", "mint", args, expires_at)


def test_a_resting_chain_makes_the_block_that_proves_an_expiry(start_devnet, engine):
    net = start_devnet(nodes=2, engine=engine)
    with Client(net.urls) as client:
        tx = lapsed_since_the_last_block(net, client)
        with pytest.raises(Rejected) as raised:
            client.send(tx)
        assert raised.value.code == "expired"
        assert client.status()["time_ms"] // 1000 > tx.expires_at
        assert [receipt["error"] for receipt in client.send_batch([tx])] == ["expired"]


async def test_an_expiry_by_a_nodes_clock_alone_is_an_unknown_outcome(tmp_path):
    """Nodes of the first release answer so."""

    def by_the_clock(exchange):
        if exchange.path.endswith("batch"):
            return 200, {"results": [{"status": "rejected", "error": "expired"}]}
        return problem(400, "expired") if exchange.body else exchange.forward()

    def ask(api, url):
        with Client(url) as client:
            for send in (client.send, lambda tx: client.send_batch([tx])):
                with pytest.raises(NotFinal, match="no final block"):
                    send(api.mint())
        cli = Cli(tmp_path)
        save_key(api.chain.admin, key_path("admin", tmp_path))
        command = re.search("keptword (tx send .*)", cli.error(f"market add-category books --node {url}"))[1]
        assert cli.json(f"{command} --node {api.api.url}")["status"] == "ok"

    async with served(Market()) as api:
        with closing(MockNode(api.api.url, "test", by_the_clock)) as old:
            await asyncio.to_thread(ask, api, old.url)


async def test_a_chain_whose_time_is_days_ahead_still_takes_calls():
    async with served(Market()) as api, AsyncClient(api.api.url) as earlier:
        admin = api.chain.admin
        await earlier.add_category(admin, "before")
        api.node.commit(outcome := api.node.propose(now_ms() + 72 * HOUR_MS), outcome.app_hash)
        with pytest.raises(Rejected, match="expired"):
            await earlier.add_category(admin, "refused")
        await earlier.add_category(admin, "after")
        async with AsyncClient(api.api.url, genesis=api.chain.ledger.genesis) as later:
            assert (await later.add_category(admin, "later"))["status"] == "ok"
