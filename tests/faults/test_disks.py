"""A node with a full or damaged disk recovers unaided, or stops and says why. It never serves wrong data."""

import os
import shutil
import subprocess
from contextlib import suppress

import pytest

from keptword.errors import Refusal
from tests.e2e.outsider import ask
from tests.faults.load import under_load
from tests.support import eventually


def last_words(net, name):
    eventually(lambda: net.node(name).pid is None)
    log = net.logs(name)
    assert "Traceback" not in log
    return log.splitlines()[-1]


def test_a_full_disk_stops_the_node_and_it_resumes_once_there_is_room(start_devnet, tmp_path):
    net = start_devnet()
    data = net.node("node1").home / "data"
    net.stop("node1")
    shutil.copytree(data, tmp_path / "data")
    if os.geteuid() or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", data]).returncode:
        pytest.skip("mounting a small disk needs Linux and root")
    try:
        shutil.copytree(tmp_path / "data", data, dirs_exist_ok=True)
        net.start("node1")
        with under_load(net) as load:
            with suppress(OSError), (data / "ballast").open("wb", buffering=0) as ballast:
                for _ in range(10_000):
                    ballast.write(bytes(4096))
            words = last_words(net, "node1")
            assert "No space left" in words and "space" in words.partition("No space left")[2]
            load.flows()
            (data / "ballast").unlink()
            net.start("node1")
    finally:
        net.down()
        subprocess.run(["umount", "--lazy", data], check=True)


def flip(path, share):
    data = bytearray(path.read_bytes())
    data[int(len(data) * share)] ^= 0x10
    path.write_bytes(data)


def largest(folder, pattern):
    return max(folder.glob(pattern), key=lambda path: path.stat().st_size)


def test_damage_heals_unaided_or_stops_the_node_with_its_remedy(start_devnet):
    net = start_devnet()
    node = net.node("node2")
    ledger, votes = node.home / "data/ledger", node.home / "data/embedded"

    def follow_the_remedy(words):
        assert "damaged" in words and "syncs again" in words
        shutil.rmtree(ledger)
        net.start("node2")
        load.flows()

    with under_load(net) as load:
        # A torn tail is blocks that it fetches again, and the record of its votes has a second copy.
        net.kill("node2")
        log = largest(ledger, "*.log")
        os.truncate(log, log.stat().st_size * 2 // 3)
        flip(votes / "votes.0", 0.01)
        net.start("node2")
        height = max(load.heights())
        eventually(lambda: min(load.heights()) > height + 3)

        net.kill("node2")
        flip(largest(ledger, "*.log"), 0)
        with pytest.raises(Refusal) as refusal:
            net.start("node2")
        follow_the_remedy(refusal.value.detail)

        # Starting turns the log into a table. Block 1 comes first in it, and is read only on request.
        net.stop("node2")
        net.start("node2")
        net.kill("node2")
        flip(min(ledger.glob("*.ldb")), 0)
        with suppress(Refusal, ConnectionError):
            status, problem = ask(net.start("node2").url + "/v1/blocks/1")
            assert (status, problem["code"]) == (503, "halted")
        follow_the_remedy(last_words(net, "node2"))
