"""The engine and its real CometBFT child, when something around them goes wrong."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
import time
from base64 import b64encode
from dataclasses import replace

import psutil
import pytest

from keptword.engines.cometbft import CometEngine, supervisor
from keptword.engines.cometbft.binary import PINNED
from keptword.engines.cometbft.pacing import TIMER_SLACK_MS, slack_timers
from keptword.engines.cometbft.process import end_survivor
from keptword.engines.cometbft.rpc import Rpc, RpcFailure
from keptword.engines.cometbft.settings import parse_address
from keptword.errors import Halt, Refusal
from keptword.protocol.cometbft import short_address
from keptword.testing import named_key
from tests.cometbft.support import (
    PORTS,
    add_member,
    child,
    comet_genesis,
    network,
    rpc_of,
    running,
    send,
    signed,
    until,
)
from tests.cometbft_binary import cometbft_binary


def reconfigure(node, **changes):
    node.settings = replace(node.settings, **changes)
    node.engine = CometEngine(node, named_key("node0"), node.settings)


@pytest.fixture
def node(tmp_path):
    """The only validator. Its folder's path is too long for a Unix socket."""
    return network(comet_genesis(1), tmp_path / ("long name " * 10).strip(), 1)[0]


async def test_a_home_may_have_dollar_signs_in_its_path(tmp_path):
    (node,) = network(comet_genesis(1), tmp_path / "$HOME ${x} 5$", 1)
    async with running(node):
        await send(node, add_member("ann"))
    assert [path.name for path in tmp_path.iterdir()] == ["$HOME ${x} 5$"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has timer slack")
def test_only_the_child_has_slack_timers():
    def slack_ns():
        return int(subprocess.check_output(["cat", "/proc/self/timerslack_ns"]))

    usual_ns = slack_ns()
    with slack_timers():
        assert slack_ns() == TIMER_SLACK_MS * 10**6
    assert slack_ns() == usual_ns


async def test_cometbft_is_asked_less_often_only_while_nothing_happens(node):
    async with running(node):
        watcher = node.engine._supervisor

        def pause_s(quiet_since):
            return watcher._pause_s(0, quiet_since + supervisor._RESTING_AFTER_S)

        before_block = time.monotonic()
        await send(node, add_member("ann"))
        assert (pause_s(before_block), pause_s(before_news := time.monotonic())) == (1, 4)
        condition = watcher.readiness.condition
        watcher._learn(replace(condition, seen_ms=condition.seen_ms + 1))
        assert pause_s(before_news) == 4
        watcher._learn(replace(condition, heights={"another": 0}))
        assert pause_s(before_news) == 1
        watcher._learn(replace(condition, version=None))
        assert pause_s(time.monotonic() + 60) < 4


async def test_a_variable_takes_effect_although_the_node_has_no_such_setting(node, monkeypatch):
    monkeypatch.setenv("CMT_P2P_EXTERNAL_ADDRESS", "127.0.0.1:7")
    monkeypatch.setenv("CMT_RPC_MAX_BODY_BYTES", "1000")
    monkeypatch.setenv("CMT_DB_DIR", "elsewhere")
    reconfigure(node)
    async with running(node), rpc_of(node) as rpc:
        assert (await rpc.call("status"))["node_info"]["listen_addr"] == "127.0.0.1:7"
        with pytest.raises(RpcFailure, match="too large"):
            await rpc.call("abci_query", path="x" * 1000)
    assert not (node.settings.home / "elsewhere").exists()


async def test_a_program_that_may_be_outdated_is_named_in_the_log_and_the_api(node, tmp_path, caplog):
    wrapper = tmp_path / "wrapper"
    wrapper.write_text(f'#!/bin/sh\nexec "{cometbft_binary()}" "$@"\n')
    wrapper.chmod(0o755)
    async with running(node):
        assert (child(node)["release"], child(node)["warning"]) == (PINNED, None)
    reconfigure(node, binary=str(wrapper))
    async with running(node):
        errors = [record.message for record in caplog.records if record.levelname == "ERROR"]
        assert errors == [child(node)["warning"]] and "may be older" in errors[0]


async def test_a_killed_cometbft_comes_back_and_gets_what_was_waiting(node):
    async with running(node):
        await send(node, add_member("ann"))
        os.kill(child(node)["pid"], signal.SIGKILL)
        await send(node, add_member("bob"))
        assert child(node)["restarts"] == 1
        pid, key = child(node)["pid"], named_key("node0")
        secret = b64encode(key.seed + key.public).decode()
        files = [*node.settings.home.glob("config/*key.json")]
        await until(lambda: [secret in path.read_text() for path in files] == [False, False])
    assert not psutil.pid_exists(pid)


async def test_a_taken_port_halts_the_node_with_cometbfts_reason(node, monkeypatch):
    monkeypatch.setattr(supervisor, "MAX_FAILED_STARTS", 2)
    taken = parse_address(node.settings.p2p, "p2p")
    with socket.create_server(taken), pytest.raises(Halt, match="address already in use"):
        await node.engine.run()


async def test_a_ledger_that_differs_from_cometbfts_record_halts_the_node(node):
    async with running(node):
        await send(node, add_member("ann"))
    (other,) = network(comet_genesis(1, fee_bps=1), node.settings.home.parent, 1)
    with pytest.raises(Halt) as caught:
        await other.engine.run()
    assert caught.value.code == "diverged"


async def test_a_node_that_computes_another_app_hash_than_the_validators_halts(tmp_path):
    leader, follower = network(comet_genesis(1), tmp_path, 2)
    execute = follower.ledger.execute
    follower.ledger.execute = lambda time_ms, txs, **named: execute(time_ms, txs[1:], **named)
    async with running(leader), asyncio.timeout(90):
        await send(leader, add_member("ann"))
        with pytest.raises(Halt) as caught:
            await follower.engine.run()
    assert caught.value.code == "diverged"


async def test_a_lost_ledger_is_replayed_from_cometbfts_blocks(node):
    async with running(node):
        height = await send(node, add_member("ann"))
        await node.engine.anchor(height)
    (fresh,) = network(node.ledger.genesis, node.settings.home.parent, 1)
    async with running(fresh):
        assert fresh.ledger.tip.app_hash == node.ledger.tip.app_hash
        assert await fresh.engine.anchor(height) == await node.engine.anchor(height)
        with pytest.raises(Refusal, match="no block 99"):
            await fresh.engine.anchor(99)


async def test_an_operator_may_run_cometbft_and_only_admitted_peers_pass_its_filter(node):
    reconfigure(node, managed=False, abci=str(PORTS.take()))
    home, rpc = node.settings.home, Rpc(parse_address(node.settings.rpc, "rpc"))
    guest = named_key("guest").address

    async def admitted():
        answer = await rpc.call("abci_query", path=f"/p2p/filter/id/{short_address(guest)}")
        return answer["response"]["code"] == 0

    async with running(node, wait=False):
        await until((home / "config/config.toml").exists)
        theirs = await asyncio.create_subprocess_exec(cometbft_binary(), "start", "--home", home)
        try:
            await send(node, add_member("ann"))
            assert child(node)["pid"] is None and not await admitted()
            await send(node, signed("members", "add_observer", key=guest, name="guest"))
            assert await admitted()
        finally:
            theirs.kill()
            await theirs.wait()
            await rpc.close()


@pytest.mark.parametrize("ours", [True, False])
def test_only_our_own_survivor_is_killed(tmp_path, ours):
    home = tmp_path if ours else tmp_path / "another"
    with subprocess.Popen(
        [sys.executable, "-c", "input()", "start", "--home", home], stdin=subprocess.PIPE
    ) as old:
        (tmp_path / "cometbft.pid").write_text(f"{old.pid}\n")
        asyncio.run(end_survivor(tmp_path))
        old.communicate(b"\n")
    assert old.returncode == (-signal.SIGKILL if ours else 0)


async def test_a_state_sync_that_is_cut_off_before_its_first_block_starts_again(tmp_path):
    server, joiner = network(comet_genesis(1), tmp_path, 2)
    joiner.engine = CometEngine(
        joiner, named_key("node1"), replace(joiner.settings, state_sync=(server.settings.rpc,))
    )
    restore, killed = joiner.ledger.restore, []

    def restore_then_kill(*parts):
        restore(*parts)
        if not killed:
            killed.append(os.kill(child(joiner)["pid"], signal.SIGKILL))

    joiner.ledger.restore = restore_then_kill
    async with running(server):
        first = await send(server, add_member("ann"))
        await send(server, add_member("bob"))
        await server.engine.anchor(await send(server, add_member("cat")))
        async with running(joiner):
            await send(joiner, add_member("dan"))
            assert child(joiner)["restarts"] == 1
            assert await joiner.engine.anchor(first) == await server.engine.anchor(first)


async def test_a_chain_too_young_for_a_snapshot_is_joined_block_by_block(tmp_path):
    server, joiner = network(comet_genesis(1), tmp_path, 2)
    unreachable = str(PORTS.take())
    joiner.engine = CometEngine(
        joiner, named_key("node1"), replace(joiner.settings, state_sync=(unreachable, server.settings.rpc))
    )
    async with running(server, joiner):
        await send(joiner, add_member("ann"))


async def test_a_validator_cut_off_from_its_peers_restarts_cometbft_to_redial_them(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "STUCK_S", 0.1)
    alone, _ = network(comet_genesis(1, 1), tmp_path, 2)
    async with running(alone, wait=False) as (task,):
        await until(lambda: child(alone)["restarts"] >= 2)
        assert not task.done()
