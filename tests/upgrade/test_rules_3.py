"""The rules 3 of CONTRIBUTING.md, made in a copy of the source, on a network in which one node lacks them."""

import os
import re
import shutil

import pytest

from keptword import Client
from keptword.operator.audit import audit
from keptword.testing import named_key
from tests.shared_data import ROOT
from tests.support import await_reports, cli_json, devnet_in, eventually, get, run_cli

BLOCK = re.compile(r"^<!-- (file|edit): (\S+) -->\n```\w+\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PACKAGES = ("node/keptword", "contracts/keptword_contracts")
KEYS = {role: named_key(role) for role in ("buyer", "seller", "arbiter")}


def edited(text, diff):
    for hunk in diff.split("@@\n"):
        old, new = ("".join(line[1:] for line in hunk.splitlines(True) if line[0] != sign) for sign in "+-")
        assert text.count(old) == 1, f"CONTRIBUTING.md misquotes the source:\n{old}"
        text = text.replace(old, new)
    return text


@pytest.fixture
def newer(tmp_path):
    """The environment in which Keptword has rules 3."""
    tree = tmp_path / "source"
    for package in PACKAGES:
        shutil.copytree(ROOT / package, tree / package)
    contracts = tree / PACKAGES[1]
    (contracts / "v3").mkdir()
    shutil.copy(contracts / "v2/escrow.py", contracts / "v3")
    blocks = BLOCK.findall((ROOT / "CONTRIBUTING.md").read_text())
    assert {os.path.dirname(path) for _, path, _ in blocks} == {"node/keptword/rules", f"{PACKAGES[1]}/v3"}
    for kind, path, text in blocks:
        (tree / path).write_text(text if kind == "file" else edited((tree / path).read_text(), text))
    return {"PYTHONPATH": os.pathsep.join(str((tree / package).parent) for package in PACKAGES)}


def accepted(client):
    due = client.status()["market_time"] + 86_400
    terms = {"price": 1000, "category": "general", "accept_by": due, "deliver_by": due}
    parties = {role: KEYS[role].address for role in ("seller", "arbiter")}
    order = client.call(KEYS["buyer"], "escrow", "open", terms | parties)["id"]
    client.accept(KEYS["seller"], order)
    return order


def test_a_node_that_lacks_rules_3_stops_before_them_and_goes_on_once_updated(engine, newer, tmp_path):
    with (
        devnet_in(tmp_path / "home", engine=engine, rules=2, env=newer) as net,
        Client(net.urls[:3]) as client,
    ):
        net.stop("3")
        old = net.start("3")
        for role, key in KEYS.items():
            client.add_member(net.admin, key.address, role, [role])
        client.mint(net.admin, KEYS["buyer"].address, 10**6)
        order = accepted(client)
        waive = client.sign(KEYS["buyer"], "escrow", "waive", {"order": order})
        assert "needs rules 3" in client.send_batch([waive])[0]["detail"]
        client.transfer(KEYS["buyer"], KEYS["seller"].address, 1)
        gas_before = client.transfer(KEYS["buyer"], KEYS["seller"].address, 1)["gas"]

        await_reports(net.urls[0])
        upgrade = ("upgrade", "--node", net.urls[0])
        assert "node3 (not updated)" in run_cli(net.home, *upgrade, env=newer, check=False).stderr
        at = client.status()["height"] + 25
        cli_json(net.home, *upgrade, "--force", "--at", at, env=newer)
        assert eventually(lambda: get(old.url + "/v1/status")["scheduled_rules"])["supported"] is False
        eventually(
            lambda: f"Install keptword 0.3.0, or this node will stop before block {at}" in net.logs("3")
        )
        while client.status()["rules"] == 2:
            client.transfer(KEYS["buyer"], KEYS["arbiter"].address, 1)
        eventually(lambda: not net.node("3").pid)
        assert f"from block {at}, which this release does not have" in net.logs("3")
        assert audit(old.home).height == at - 1

        assert client.transfer(KEYS["buyer"], KEYS["seller"].address, 1)["gas"] == gas_before + 500
        client.call(KEYS["buyer"], "escrow", "waive", {"order": order})
        updated = net.start("3", env=newer)
        assert net.converge(120)["rules"] == 3 and len(net.urls) == 4
        shown = get(f"{updated.url}/v1/orders/{order}")
        assert (shown["state"], shown["held"], shown["next"]) == ("waived", 0, None)
        for state in ("waived", "ended"):
            assert [row["id"] for row in get(f"{updated.url}/v1/orders?state={state}")["orders"]] == [order]
        assert "let the seller keep the money" in run_cli(net.home, "escrow", "show", order).stdout
