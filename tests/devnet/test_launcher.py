import json
import os
import shutil
import signal
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from urllib.parse import urlsplit

import psutil
import pytest

from keptword import Client
from keptword.errors import Refusal
from keptword.operator.addresses import Address
from keptword_devnet.launcher import Devnet
from keptword_devnet.launcher.ports import Ports, is_free
from tests.support import KEPTWORD, cli_json, devnet_in, eventually, get, run_cli


@pytest.fixture
def home(tmp_path):
    """With a space and an accent, as people's folders have."""
    yield tmp_path / "my dévnet"
    Devnet(tmp_path / "my dévnet").down()


def processes_of(home):
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if any(str(home) in word for word in process.cmdline()):
                found.append(process)
    return found


def free_run(count):
    while True:
        first = Ports().take().port
        if all(is_free(Address("127.0.0.1", first + offset)) for offset in range(count)):
            return first


def refusal(home, *args, **options):
    done = run_cli(home, *args, "--json", check=False, **options)
    assert done.returncode != 0
    return json.loads(done.stdout)


def test_a_devnets_life(home, engine):
    up = cli_json(home, "devnet", "up", "--port", 0, "--engine", engine, "--clock", "2017-01-01")
    urls, pids = ([node[field] for node in up["nodes"]] for field in ("url", "pid"))
    assert [node["name"] for node in up["nodes"]] == ["node0", "node1", "node2", "node3"]
    for url in urls:
        status = get(f"{url}/v1/status")
        assert (status["chain_id"], status["engine"]) == (up["chain_id"], engine)
        assert status["market_time"] == 1_483_228_800
    listeners = [
        each for process in processes_of(home) for each in process.net_connections() if not each.raddr
    ]
    assert len(listeners) >= 8 and {each.laddr.ip for each in listeners} == {"127.0.0.1"}
    assert [node["pid"] for node in cli_json(home, "devnet", "up")["nodes"]] == pids

    os.kill(pids[0], signal.SIGKILL)
    eventually(lambda: cli_json(home, "devnet", "status")["nodes"][0]["state"] == "stopped")
    assert cli_json(home, "devnet", "warp", "3d")["market_time"] == 1_483_228_800 + 3 * 86_400
    assert cli_json(home, "devnet", "stop", "node1")["nodes"][1]["pid"] is None
    assert refusal(home, "devnet", "warp", "1d")["code"] == "no_quorum"
    assert cli_json(home, "devnet", "start", "node0")["nodes"][0]["pid"] not in (None, pids[0])
    before = Devnet(home).converge()

    os.kill(pids[2], signal.SIGKILL)
    os.kill(pids[3], signal.SIGSTOP)
    assert [node["pid"] for node in cli_json(home, "devnet", "down")["nodes"]] == [None] * 4
    assert processes_of(home) == []
    assert "stopped" in run_cli(home, "devnet", "down").stdout
    assert [node["url"] for node in cli_json(home, "devnet", "up")["nodes"]] == urls
    assert Devnet(home).converge()["app_hash"] == before["app_hash"]

    run_cli(home, "devnet", "reset")
    assert processes_of(home) == []
    assert [str(path.relative_to(home)) for path in sorted(home.rglob("*"))] == ["keys", "keys/admin.pem"]
    assert refusal(home, "devnet", "status")["code"] == "no_devnet"


def test_nodes_join_a_running_devnet(start_devnet, engine):
    net = start_devnet(engine=engine, nodes=1)
    with Client(net.urls) as client:
        client.add_category(net.admin, "books")
    added = cli_json(net.home, "devnet", "add", "--validator", env={"KEPTWORD_COMETBFT": ""})["nodes"][-1]
    assert (added["name"], added["role"], added["state"]) == ("node1", "validator", "running")
    net.converge()
    assert "books" in get(f"{added['url']}/v1/categories")["categories"]
    listed = get(f"{added['url']}/v1/validators")
    assert ({each["name"] for each in listed["validators"]}, listed["observers"]) == ({"node0", "node1"}, [])
    assert net.warp(60)
    assert ("snapshot" in net.logs("node1").lower()) == (engine == "cometbft")


def test_an_observer_takes_transactions_and_has_no_vote(start_devnet):
    net = start_devnet(nodes=1)
    observer = net.add_node()
    with Client(observer.url) as client:
        assert client.add_category(net.admin, "books")["status"] == "ok"
        assert [each["name"] for each in client.get("/v1/validators")["observers"]] == ["node1"]
    net.stop(observer.name)
    assert net.warp(60)


def test_an_idle_devnet_writes_nothing(start_devnet):
    net = start_devnet()
    net.warp(1)
    net.stop("node3")

    def sizes():
        return {path: path.stat().st_size for path in net.home.rglob("*") if path.is_file()}

    def rests():
        before = sizes()
        time.sleep(3)
        return sizes() == before

    eventually(rests, timeout_s=15)


def test_a_taken_port_is_named_and_nothing_is_left(home):
    first = free_run(4)
    with socket.create_server(("127.0.0.1", first + 2)):
        answer = refusal(home, "devnet", "up", "--port", first)
    assert answer["code"] == "port_taken" and f"port {first + 2}" in answer["detail"]
    assert processes_of(home) == [] and not Devnet(home).exists()
    status = Devnet(home).up(nodes=2, port=first)
    assert [node.url for node in status.nodes] == [f"http://127.0.0.1:{first + step}" for step in (0, 1)]


def test_one_node_failing_stops_the_others_and_keeps_the_data(start_devnet):
    net = start_devnet()
    moved = net.warp(86_400)
    net.down()
    key = net.node("node2").home / "node.pem"
    key.rename(key.with_suffix(".away"))
    with pytest.raises(Refusal, match=r"node2 did not start: .*node\.pem"):
        net.up()
    assert processes_of(net.home) == []
    key.with_suffix(".away").rename(key)
    net.up()
    assert net.converge()["market_time"] >= moved


def test_a_node_on_a_picked_port_moves_if_that_is_taken(start_devnet):
    net = start_devnet()
    old = net.node("node1")
    net.stop(old.name)
    with (
        socket.create_server(("127.0.0.1", urlsplit(old.url).port)),
        socket.create_server(("127.0.0.1", urlsplit(old.peer_url).port)),
    ):
        assert f"node1 has moved from {old.url}" in run_cli(net.home, "devnet", "up").stderr
        net.stop("node0")
        assert net.warp(60)


def test_down_spares_a_process_that_reuses_a_pid(start_devnet):
    net = start_devnet(nodes=1)
    net.kill("node0")
    with subprocess.Popen(["sleep", "300"]) as bystander:
        try:
            record = json.loads((net.home / "devnet.json").read_text())
            record["nodes"][0]["pid"] = bystander.pid
            (net.home / "devnet.json").write_text(json.dumps(record))
            (net.node("node0").home / "node.lock").write_text(str(bystander.pid))
            assert not net.running()
            net.down()
            net.reset()
            assert bystander.poll() is None
        finally:
            bystander.kill()


def test_deleting_the_folder_stops_the_nodes(start_devnet):
    net = start_devnet(nodes=1)
    assert processes_of(net.home)
    shutil.rmtree(net.home)
    eventually(lambda: processes_of(net.home) == [])


def test_an_interrupted_start_leaves_nothing(home):
    command = [KEPTWORD, "devnet", "up", "--port", "0"]
    # A shell's background job ignores interrupts, and its children would too.
    heed_interrupts = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    environment = os.environ | {"KEPTWORD_HOME": str(home)}
    with subprocess.Popen(command, env=environment, preexec_fn=heed_interrupts) as starting:
        (spawner,) = eventually(psutil.Process(starting.pid).children)
        # Held back, so that the start cannot finish before it is interrupted.
        spawner.suspend()
        starting.send_signal(signal.SIGINT)
        spawner.resume()
        assert starting.wait(60) == 130
    assert processes_of(home) == [] and not Devnet(home).exists()


def test_two_devnets_run_side_by_side_and_two_starts_make_one(home, tmp_path):
    with devnet_in(tmp_path / "other", nodes=1) as other, ThreadPoolExecutor() as threads:
        one, again = threads.map(lambda _: Devnet(home).up(nodes=1, port=0), range(2))
        assert one == again and one.chain_id != other.status().chain_id
        Devnet(home).reset()
        assert other.warp(1)


def test_options_that_contradict_a_devnet_are_refused(start_devnet):
    net = start_devnet(nodes=1)
    for options in ({"nodes": 4}, {"engine": "cometbft"}, {"clock": 10**9}, {"port": 1}):
        with pytest.raises(Refusal) as caught:
            net.up(**options)
        assert caught.value.code == "devnet_differs"
    assert "it has node0" in refusal(net.home, "devnet", "stop", "node7")["detail"]
    assert "devnet/node0" in refusal(net.home, "node", "audit")["detail"]
    (net.home / "devnet.json").write_text("{")
    assert refusal(net.home, "devnet", "up")["code"] == "bad_devnet"
    net.reset()
    assert processes_of(net.home) == []


def test_logs_are_merged_in_order_of_time(start_devnet):
    net = start_devnet(nodes=2)
    net.down()
    with (net.node("1").home / "node.log").open("a") as log:
        log.write("Segmentation fault \x1b[2J\n")
    entries = cli_json(net.home, "devnet", "logs")["entries"]
    assert {entry["node"] for entry in entries} == {"node0", "node1"}
    assert [entry["time"] for entry in entries] == sorted(entry["time"] for entry in entries)
    shown = run_cli(net.home, "devnet", "logs", "node1", "-n", 1).stdout
    assert "Segmentation fault" in shown and "\x1b" not in shown and shown.count("\n") == 1


def test_another_networks_genesis_is_left_alone(home):
    home.mkdir()
    (home / "genesis.json").write_text("theirs")
    with pytest.raises(Refusal, match="another network"):
        Devnet(home).up(port=0)
    Devnet(home).reset()
    assert (home / "genesis.json").read_text() == "theirs"


def test_a_missing_cometbft_is_explained_before_anything_is_made(home):
    answer = refusal(home, "devnet", "up", "--engine", "cometbft", env={"PATH": "", "KEPTWORD_COMETBFT": ""})
    assert answer["code"] == "cometbft_missing" and not home.exists()
