"""Privileged calls on a chain that needs two admins."""

import re

import pytest

from keptword import Key, key_path, save_key
from keptword.protocol.genesis import Admin
from tests.support import await_reports


@pytest.fixture(scope="module")
def cli(start_module_devnet, cli_in):
    keys = {"ann": Key.generate(), "abe": Key.generate()}
    admins = tuple(Admin(key.address, name) for name, key in keys.items())
    net = start_module_devnet(nodes=3, genesis={"admins": admins, "admin_threshold": 2})
    for name, key in keys.items():
        save_key(key, key_path(name, net.home))
    # `validators add` judges by whom its node hears.
    await_reports(*net.urls)
    return cli_in(net.home)


def both_agree(cli, line):
    approval = re.search(r"keptword (approvals approve \w+)", cli.text(f"{line} --as ann"))[1]
    assert "has taken effect" in cli.text(f"{approval} --as abe")


def test_a_call_waits_for_the_second_admin(cli):
    assert "Not in effect yet: 1 of 2" in cli.text("members add bob --role seller --as ann")
    assert cli.error("members show bob").startswith("unknown_account")
    assert re.search(r"members.add .*bob.*\n  1 of 2 \(ann\)", cli.text("approvals list"))
    (waiting,) = cli.json("approvals list")["approvals"]
    assert "Not in effect yet" in cli.text(f"approvals approve {waiting['id']} --as ann")
    cli.run(f"approvals approve {waiting['id']} --as abe")
    assert cli.json("members show bob")["roles"] == ["seller"]
    assert cli.error(f"approvals approve {waiting['id']} --as abe").startswith("unknown_approval")


def test_nodes_come_and_go(cli):
    key = Key.generate().address
    both_agree(cli, f"observers add auditor {key}")
    assert key in cli.text("observers list")
    both_agree(cli, "observers remove auditor")
    assert cli.json("observers list") == {"observers": []}
    assert cli.error(f"validators add giant {key} --power 1000 --as ann").startswith("no_quorum")
    # The newcomer never starts, and three of four are still a quorum.
    both_agree(cli, f"validators add newcomer {key}")
    listed = cli.json("validators list")["validators"]
    assert len({each["power"] for each in listed}) == 1
    assert [each["name"] for each in listed if not each["online"]] == ["newcomer"]
    second = Key.generate().address
    assert "does not hear newcomer, second." in cli.error(f"validators add second {second} --as ann")
    assert cli.error("validators remove node1 --as ann").startswith("no_quorum")
    assert cli.json("approvals list")["approvals"] == []
    # One admin's --force does not decide for the next.
    forced = cli.json("validators remove node1 --force --as ann")["events"][0]["data"]["call"]
    assert cli.error(f"approvals approve {forced} --as abe").startswith("no_quorum")
    both_agree(cli, "validators remove newcomer")
    assert key not in cli.text("validators list")
