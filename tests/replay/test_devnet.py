"""`keptword replay` against real nodes."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager

import pytest

from keptword_devnet.launcher import Devnet
from tests.replay.direct import direct_count, read_rows, real_slice, write_rows
from tests.support import KEPTWORD, cli_json, eventually, get, run_cli

BEFORE_THE_SAMPLE = 1_700_000_000


@pytest.fixture
def home(tmp_path):
    yield tmp_path / "home"
    Devnet(tmp_path / "home").down()


def sample(folder, *options):
    run_cli(folder, "sample", folder / "orders.csv", *options)
    return folder / "orders.csv"


def on_chain(url):
    page = get(f"{url}/v1/rankings?limit=1000")
    assert page["next"] is None
    return {row["name"]: (row["n"], row["k"]) for row in page["rankings"]}


def refusal(home, *args):
    done = run_cli(home, "replay", *args, "--json", check=False)
    assert done.returncode == 1
    return json.loads(done.stdout)


@contextmanager
def replay_under_way(net, file):
    """A replay that has had some of its orders judged, held still so that it cannot finish unseen."""
    command = [KEPTWORD, "replay", file, "--json"]
    environment = {**os.environ, "KEPTWORD_HOME": str(net.home)}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            eventually(lambda: on_chain(net.urls[0]))
            process.send_signal(signal.SIGSTOP)
            yield process
        finally:
            process.kill()


def test_real_orders_on_four_nodes_match_a_direct_count(home, tmp_path):
    rows = real_slice(every=80)
    expected, file = direct_count(rows), write_rows(tmp_path / "orders.csv", rows)
    summary = cli_json(home, "replay", file, "--export", tmp_path / "sellers.csv")
    net = Devnet(home)
    net.converge()
    assert [on_chain(url) for url in net.urls] == [expected] * 4
    assert (summary["n"], summary["k"]) == (len(rows), sum(k for _, k in expected.values()))
    assert summary["held"] == get(f"{net.urls[3]}/v1/supply")["held"] == 0
    assert {"opened_early", "deliver_by_raised", "delivery_delayed"} <= {
        it["code"] for it in summary["adjustments"]
    }
    assert {
        it["seller"]: (int(it["n"]), int(it["k"])) for it in read_rows(tmp_path / "sellers.csv")
    } == expected
    assert summary["best"][0]["trust"] > summary["worst"][0]["trust"]

    again = cli_json(home, "replay", write_rows(file, rows[::-1]), "--node", net.urls[2])
    assert (again["already_replayed"], again["transactions"], again["n"]) == (len(rows), 0, len(rows))


def test_a_killed_replay_resumes_and_runs_alone(start_devnet, tmp_path):
    file = sample(tmp_path, "--orders", 1000, "--no-carrier")
    net = start_devnet(nodes=1, clock=BEFORE_THE_SAMPLE)
    with replay_under_way(net, file):
        assert refusal(net.home, file)["code"] == "replay_running"
    net.kill("node0")
    summary = cli_json(net.home, "replay", file)
    assert 0 < summary["already_replayed"] < 1000
    assert on_chain(net.urls[0]) == direct_count(read_rows(file))
    assert summary["held"] == 0


def test_a_replay_outlives_the_node_that_it_sends_to(start_devnet, tmp_path):
    file = sample(tmp_path, "--orders", 700)
    net = start_devnet(clock=BEFORE_THE_SAMPLE)
    with replay_under_way(net, file) as process:
        net.kill("node0")
        process.send_signal(signal.SIGCONT)
        assert json.load(process.stdout)["held"] == 0
    net.converge()
    assert on_chain(net.urls[0]) == direct_count(read_rows(file))


def test_a_live_clock_is_pinned_only_on_request(start_devnet, tmp_path):
    rows = read_rows(sample(tmp_path, "--orders", 40))
    rows[0]["seller"] = "=cmd|' /c calc'!A0"
    file = write_rows(tmp_path / "orders.csv", rows)
    net = start_devnet(nodes=1)
    assert refusal(net.home, file)["code"] == "clock_is_live"
    assert get(f"{net.urls[0]}/v1/status")["height"] == 0

    done = run_cli(net.home, "replay", file, "--shift", "--export", tmp_path / "sellers.csv")
    assert "moved forward by" in done.stderr and "now pinned" in done.stderr
    assert "Replayed 40 new orders" in done.stdout and "Worst sellers" in done.stdout
    assert on_chain(net.urls[0]) == direct_count(rows)
    assert "'=cmd|' /c calc'!A0" in {row["seller"] for row in read_rows(tmp_path / "sellers.csv")}


def test_nothing_starts_while_anything_is_wrong(home, tmp_path):
    rows = read_rows(file := sample(tmp_path, "--orders", 20))
    assert refusal(home, file, "--export", file, "--force")["code"] == "bad_option"
    assert refusal(home, file, "--export", tmp_path / "no" / "sellers.csv")["code"] == "unwritable_file"
    rows[-1]["price"] = "free"
    assert "row 21, column 'price'" in refusal(home, write_rows(file, rows))["detail"]
    assert not home.exists()
