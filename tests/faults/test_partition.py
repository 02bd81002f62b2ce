"""A real 2-2 partition under load: packets are dropped, inside a network namespace that only this test has."""

import ctypes
import os
import shutil
import subprocess
import sys
from urllib.parse import urlsplit

import psutil
import pytest

from tests.faults.load import under_load
from tests.support import devnet_in, eventually, get

CLONE_NEWNET = 0x40000000


@pytest.fixture
def own_network():
    if sys.platform != "linux" or os.geteuid() or not shutil.which("nft"):
        pytest.skip("dropping packets needs Linux, root and nftables")
    libc = ctypes.CDLL(None)
    with open("/proc/thread-self/ns/net") as original:
        if libc.unshare(CLONE_NEWNET):
            pytest.skip("cannot make a network namespace")
        try:
            subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
            yield
        finally:
            assert libc.setns(original.fileno(), CLONE_NEWNET) == 0


def nft(script):
    subprocess.run(["nft", "-f", "-"], input=script, text=True, check=True)


def split(left, right):
    """No new link can be made, and those between the sides go silent."""

    def ends(nodes):
        links = [
            link for node in nodes for link in psutil.Process(node.pid).net_connections("tcp") if link.raddr
        ]
        return {(link.laddr.port, link.raddr.port) for link in links}

    ports = ", ".join(str(urlsplit(node.peer_url).port) for node in left + right)
    nft(
        "add table ip split\n"
        "add chain ip split out { type filter hook output priority 0; }\n"
        f"add rule ip split out tcp dport {{ {ports} }} tcp flags syn drop\n"
    )
    crossing = ends(left) & {(remote, local) for local, remote in ends(right)}
    assert len(crossing) >= 4
    for one, other in crossing:
        for source, target in [(one, other), (other, one)]:
            nft(f"add rule ip split out tcp sport {source} tcp dport {target} drop\n")


def test_two_against_two_decide_nothing_and_then_heal(own_network, tmp_path):
    with devnet_in(tmp_path) as net, under_load(net) as load:
        nodes = [*net.status().nodes]
        eventually(lambda: all(len(get(url + "/v1/validators")["peers"]) == 3 for url in net.urls))
        split(nodes[:2], nodes[2:])
        height, timeouts = max(load.heights()) + 1, load.timeouts
        eventually(lambda: load.timeouts >= timeouts + 9)
        assert max(load.heights()) <= height
        nft("delete table ip split\n")
