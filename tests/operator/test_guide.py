"""docs/operations.md, followed word for word."""

import dataclasses
import json
import os
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from keptword.operator.config import Config
from tests.operator.hosts import network
from tests.shared_data import ROOT
from tests.support import KEPTWORD, eventually

GUIDE = (ROOT / "docs/operations.md").read_text()
STEPS = dict(re.findall(r"<!-- step: (\w+) -->\n```sh\n(.*?)```", GUIDE, re.DOTALL))
FOUNDERS = ("acme", "birch", "cedar", "dune")


def exports(step):
    """What a step leaves set in the terminal in which it was typed."""
    return "".join(line for line in STEPS[step].splitlines(keepends=True) if line.startswith("export "))


def on_each(hosts, action):
    with ThreadPoolExecutor() as threads:
        return [*threads.map(action, hosts)]


def type_in(host, script, **env):
    return host.run(exports("check") + script, **env)


def fetch(host, path):
    """Cheaper than a command, for polling."""
    return type_in(host, f'curl -fsS --max-time 10 --cacert "$KEPTWORD_CA" "$KEPTWORD_NODE{path}"')


def hears_every_validator(host):
    return all(each["online"] for each in json.loads(fetch(host, "/v1/validators"))["validators"])


def has_category(host, name):
    return name in json.loads(fetch(host, "/v1/categories"))["categories"]


def test_four_organisations_found_a_chain_that_survives_a_partition(tmp_path, engine):
    assert len(STEPS) == GUIDE.count("```sh") == 9
    env = {name: value for name, value in os.environ.items() if name == "KEPTWORD_COMETBFT"}
    with network(tmp_path, [*FOUNDERS, "elm"], env) as net, ExitStack() as running:
        *founders, elm = net.hosts.values()
        acme, birch, cedar, dune = founders

        def start(host):
            for name in ("genesis.json", "peers.txt", "ca.pem"):
                shutil.copy(acme.folder / name, host.home)
            return running.enter_context(host.running(STEPS["run"], KEPTWORD_HOME=str(host.home)))

        on_each(net.hosts.values(), lambda host: host.run(STEPS["init"]))
        for host in founders:
            for suffix in ("json", "crt"):
                shutil.copy(host.home / f"{host.name}.{suffix}", acme.folder)
        acme.run(STEPS["genesis"], ENGINE=engine)
        processes = {host: start(host) for host in founders}
        for host in founders:
            eventually(lambda host=host: fetch(host, "/healthz"))
        eventually(lambda: acme.run(STEPS["check"]).count(" yes ") == 4)
        on_each(founders[:3], lambda host: type_in(host, STEPS["govern"]))
        eventually(lambda: has_category(dune, "books"))
        assert json.loads(type_in(dune, STEPS["backup"].rstrip() + " --json").partition("\n")[2])["ok"]
        metrics = fetch(acme, "/metrics")
        assert all(f"\n{name}" in metrics for name in re.findall(r"keptword_\w+", GUIDE))

        # Two against two: each side has two admins' approvals, and neither can make a block.
        net.split("cedar", "dune")
        heights = on_each(founders, lambda host: json.loads(fetch(host, "/v1/status"))["height"])
        vote = "keptword market add-category toys --timeout 3 --json || true"
        assert on_each(founders, lambda host: json.loads(type_in(host, vote))["code"]) == ["not_final"] * 4
        assert max(on_each(founders, lambda host: json.loads(fetch(host, "/v1/status"))["height"])) == max(
            heights
        )
        net.split()
        for host in founders:
            eventually(lambda host=host: has_category(host, "toys"), timeout_s=120)

        # Three against one: the three go on, and admit a newcomer.
        net.split("dune")
        newcomer = {"NEW_ORG": "elm", "NEW_KEY": json.loads((elm.home / "elm.json").read_text())["key"]}
        on_each(founders[:3], lambda host: type_in(host, STEPS["admit"], **newcomer))
        assert json.loads(fetch(dune, "/v1/validators"))["observers"] == []
        processes[elm] = start(elm)
        processes[dune].terminate()
        assert processes[dune].wait(30) == 0
        type_in(dune, STEPS["restore"])
        net.split()
        processes[dune] = start(dune)
        with (elm.home / "ca.pem").open("a") as trusted:
            trusted.write((elm.home / "elm.crt").read_text())
        for host in (elm, dune):
            eventually(lambda host=host: json.loads(fetch(host, "/v1/validators"))["observers"])
        # `validators add` judges by whom its own node hears, and dune has only just come back.
        for host in (birch, cedar, dune):
            eventually(lambda host=host: hears_every_validator(host))
        on_each([birch, cedar, dune], lambda host: type_in(host, STEPS["promote"], **newcomer))
        eventually(lambda: len(json.loads(fetch(elm, "/v1/validators"))["validators"]) == 5)
        eventually(
            lambda: len({json.loads(fetch(host, "/v1/status"))["app_hash"] for host in processes}) == 1
        )
        for process in processes.values():
            process.terminate()
        assert [process.wait(30) for process in processes.values()] == [0] * 5


def test_the_guide_lists_every_setting():
    settings = []
    for item in dataclasses.fields(Config):
        inner = dataclasses.fields(item.type) if dataclasses.is_dataclass(item.type) else None
        settings += [f"{item.name}.{each.name}" for each in inner] if inner else [item.name]
    table = GUIDE.partition("| Setting |")[2].partition("\n\n")[0]
    listed = [name for row in table.splitlines()[2:] for name in re.findall(r"`(.+?)`", row.split("|")[1])]
    assert listed == ["format", *settings]


def test_systemd_accepts_the_unit(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd-analyze")
    (unit,) = re.findall(r"```ini\n(.*?)```", GUIDE, re.DOTALL)
    (tmp_path / "keptword.service").write_text(unit.replace("/opt/keptword/bin/keptword", str(KEPTWORD)))
    done = subprocess.run(["systemd-analyze", "verify", tmp_path / "keptword.service"], capture_output=True)
    assert done.returncode == 0 and b"keptword.service" not in done.stderr, done.stderr
