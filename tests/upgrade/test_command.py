"""`keptword upgrade`, with three admins of whom two must agree."""

import pytest

from keptword import Client, key_path, save_key
from keptword.protocol.genesis import Admin
from keptword.rules.versions import NEWEST
from keptword.testing import named_key
from tests.support import cli_json, devnet_in, eventually, get, run_cli

ADMINS = ("ann", "ben", "cy")


@pytest.fixture
def net(tmp_path):
    for name in (*ADMINS, "mallory"):
        save_key(named_key(name), key_path(name, tmp_path))
    council = {"admins": tuple(Admin(named_key(name).address, name) for name in ADMINS), "admin_threshold": 2}
    with devnet_in(tmp_path, nodes=1, rules=1, genesis=council) as net:
        yield net


def refusal(net, *args):
    return cli_json(net.home, *args, check=False)["code"]


def unheard(url):
    return [each["name"] for each in get(f"{url}/v1/validators")["validators"] if not each["newest_rules"]]


def test_the_last_approval_returns_with_the_rules_in_force(net):
    mallory, manifest = named_key("mallory"), NEWEST.manifest(net.genesis.hash.hex())
    with Client(net.urls) as client:
        for name in ADMINS[:2]:
            client.add_member(named_key(name), mallory.address, "mallory", ["buyer"])
        client.call(mallory, "market", "deploy", {"name": manifest.name(), "source": manifest.source})
        height = client.status()["height"]
        shown = run_cli(net.home, "upgrade", "--dry-run").stderr
        assert all(change[:40] in shown for change in NEWEST.changes) and "Every validator supports" in shown
        assert refusal(net, "upgrade", "--as", "mallory") == "not_admin"
        assert refusal(net, "upgrade", "--as", "ann", "--rules", "99") == "unknown_rules"
        assert refusal(net, "upgrade", "--as", "ann", "--at", "1") == "bad_option"
        assert client.status()["height"] == height

    first = run_cli(net.home, "upgrade", "--as", "ann").stdout
    assert "1 of 2 admins agree" in first and "keptword upgrade --rules 2 --as KEY" in first
    assert cli_json(net.home, "upgrade", "--as", "ann")["rules"] == 1
    assert (
        cli_json(net.home, "upgrade", "--as", "ben")["rules"] == get(net.urls[0] + "/v1/status")["rules"] == 2
    )
    assert "in force already" in run_cli(net.home, "upgrade", "--as", "cy").stdout
    assert get(net.urls[0] + "/v1/approvals")["approvals"] == []
    assert refusal(net, "upgrade", "--as", "ann", "--rules", "1") == "bad_option"
    assert refusal(net, "devnet", "up", "--rules", "1") == "devnet_differs"


def test_an_upgrade_for_a_later_height_is_shown_and_can_be_called_off(net):
    for name in ADMINS:
        answer = cli_json(net.home, "upgrade", "--at", "500", "--as", name)
    scheduled = answer["scheduled_rules"]
    assert (answer["rules"], scheduled["rules"], scheduled["height"], scheduled["supported"]) == (
        1,
        2,
        500,
        True,
    )
    assert "Rules        1; rules 2 from block 500" in run_cli(net.home, "status").stdout
    with Client(net.urls) as client:
        assert client.get("/v1/approvals")["approvals"] == []
    assert refusal(net, "upgrade", "--as", "ann") == "already_scheduled"
    assert cli_json(net.home, "upgrade", "--cancel", "--as", "ann")["scheduled_rules"] == scheduled
    assert cli_json(net.home, "upgrade", "--cancel", "--as", "cy")["scheduled_rules"] is None


def test_a_validator_that_is_away_is_named_and_force_goes_on_without_it(start_devnet):
    net = start_devnet(rules=1)
    net.stop("node2")
    for url in net.urls:
        eventually(lambda url=url: unheard(url) == ["node2"])
    done = run_cli(net.home, "upgrade", check=False)
    assert done.returncode == 1 and "node2 (no report)" in done.stderr
    assert cli_json(net.home, "upgrade", "--force")["rules"] == 2
    net.start("node2")
    assert net.converge()["rules"] == 2
