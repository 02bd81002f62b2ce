"""What `devnet up` says about nodes that run, and are not well."""

import socket
from contextlib import ExitStack
from urllib.parse import urlsplit

from keptword_devnet.launcher import devnet as launcher
from tests.cli.conftest import Cli
from tests.cometbft_binary import cometbft_binary


def test_nodes_that_cannot_hear_each_other_are_named(start_devnet, monkeypatch):
    net = start_devnet(nodes=2)
    assert "Warning" not in Cli(net.home).run("devnet up").stderr
    net.down()
    monkeypatch.setattr(launcher, "CATCH_UP_SECONDS", 0)
    monkeypatch.setattr("keptword_devnet.launcher.layout.peers_text", lambda peers: "")
    with ExitStack() as held:
        # The nodes remember where they last met, so they are made to move from there.
        for node in net.status().nodes:
            held.enter_context(socket.create_server(("127.0.0.1", urlsplit(node.peer_url).port)))
        warnings = Cli(net.home).run("devnet up").stderr
    assert "node0 is not ready: " in warnings and "node1 is not ready" in warnings


def test_a_cometbft_that_may_be_outdated_is_named(start_devnet, tmp_path):
    wrapper = tmp_path / "wrapper"
    wrapper.write_text(f'#!/bin/sh\nexec "{cometbft_binary()}" "$@"\n')
    wrapper.chmod(0o755)
    net = start_devnet(nodes=1, engine="cometbft", private=True, env={"KEPTWORD_COMETBFT": str(wrapper)})
    assert "Warning: this node's CometBFT calls itself" in Cli(net.home).run("devnet up").stderr
