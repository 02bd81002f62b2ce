"""A marketplace's engineer, on four validators of which three of four admins must agree."""

import csv
import io
import re
from dataclasses import replace

import pytest

from keptword import ApprovalWarning, Client, Key, NotFound, TxFailed, key_path, save_key
from keptword.client.topics.money import Money
from keptword.protocol.genesis import Admin
from keptword.rules.versions import NEWEST, VERSIONS
from tests.cli.conftest import Cli
from tests.money.support import ADMINS

NAMES = ("ann", "abe", "amy", "art")


@pytest.fixture(scope="module")
def net(start_module_devnet):
    admins = tuple(Admin(key.address, name) for name, key in zip(NAMES, ADMINS, strict=True))
    # A pinned clock, or a day's limit could begin anew in the middle of a test.
    net = start_module_devnet(nodes=4, clock=1_700_000_000, genesis={"admins": admins, "admin_threshold": 3})
    for name, key in zip(NAMES, ADMINS, strict=True):
        save_key(key, key_path(name, net.home))
    return net


@pytest.fixture(scope="module")
def cli(net):
    cli = Cli(net.home)
    agree(cli, "market configure --currency eur --window review=5d")
    agree(cli, "members add shop --role none")
    agree(cli, "members grant shop registrar")
    agree(cli, "members grant shop treasurer --daily-limit 500.00")
    return cli


@pytest.fixture
def client(net):
    with Client(net.urls[0]) as client:
        yield client


def begin(cli, line, admin="ann"):
    return re.search(r"keptword (approvals approve \w+)", cli.text(f"{line} --as {admin}"))[1]


def agree(cli, line, by=NAMES[:3]):
    approve = begin(cli, line, by[0])
    assert "Not in effect yet" in cli.text(f"{approve} --as {by[1]}")
    assert "has taken effect" in cli.text(f"{approve} --as {by[2]}")


def test_two_equal_payments_mint_twice_with_references(cli):
    cli.run("members add bea --role buyer --as shop")
    for admin in NAMES[:3]:
        for payment in ("pi_1", "pi_2"):
            assert "merge" not in cli.run(f"token mint bea 20.00 --reference {payment} --as {admin}").stderr
    for late in ("art", "shop"):
        assert cli.error(f"token mint bea 20.00 --reference pi_1 --as {late}").startswith(
            "duplicate_reference"
        )
    assert cli.text("token balance bea") == "40.00 EUR\n"


def test_three_payments_that_all_four_approve_mint_three_times_and_warn(cli):
    cli.run("members add bo --role buyer --as shop")
    for admin in NAMES * 3:
        done = cli.run(f"token mint bo 20.00 --as {admin}")
        assert ("was surplus" if admin == "art" else "equal calls merge") in done.stderr
        assert ("Minted 20.00 EUR" in done.stdout) == (admin == "amy")
    assert (cli.text("token balance bo"), cli.json("approvals list")["approvals"]) == ("60.00 EUR\n", [])


def test_the_sdk_warns_and_approves_the_very_round(cli, client, monkeypatch):
    shop = cli.json("members show shop")["address"]
    with pytest.warns(ApprovalWarning, match="merge"):
        client.mint(ADMINS[0], shop, 7)
    (first,) = client.approvals()["approvals"]
    assert cli.error(f"approvals approve {first['id']} --as shop").startswith("not_admin")
    for admin in ADMINS[1:3]:
        client.approve(admin, first["id"])
    with pytest.warns(ApprovalWarning, match="surplus"):
        client.mint(ADMINS[3], shop, 7)
    second = begin(cli, "token mint shop 0.07")
    assert cli.error(f"approvals approve {first['id']} --as art").startswith("unknown_approval")

    async def listing(self):
        return {"approvals": [shown]}

    with monkeypatch.context() as patch:
        patch.setattr(Money, "approvals", listing)
        shown = first
        with pytest.raises(TxFailed, match="no open round"):
            client.approve(ADMINS[3], first["id"])
        shown = first | {"method": "transfer"}
        with pytest.raises(NotFound):
            client.approve(ADMINS[3], first["id"])
    for admin in ("abe", "amy"):
        cli.run(f"{second} --as {admin}")
    cli.run("token burn 0.14 --as shop")
    assert client.account(shop)["balance"] == 0


def test_the_shop_signs_up_pays_out_and_collects_fees_without_a_root_key(cli, client, monkeypatch):
    cli.run("members add carl sue --role buyer,seller --as shop")
    assert cli.error("members add judge --role arbiter --as shop").startswith("not_admin")
    agree(cli, "members add judge --role arbiter")
    cli.run("token mint carl 100.00 --reference pi_9 --as shop")
    assert cli.error("token mint carl 400.01 --as shop").startswith("over_limit")
    terms = "--seller sue --arbiter judge --price 100.00 --deliver-by 3d --reference order-9"
    order = cli.json(f"escrow open {terms} --as carl")["id"]
    cli.run(f"escrow accept {order}"), cli.run(f"escrow confirm {order}")
    assert "100.00 EUR" in cli.text(f"escrow show {order}")
    cli.run("token burn 99.00 --reference po_9 --as sue")
    cli.run("token collect-fees sue 1.00 --reference fees-1 --as shop")
    assert re.search(r"shop +treasurer +500.00 EUR +101.00 EUR", cli.text("members powers"))

    for module in ("cli.statement", "client.topics.money"):
        monkeypatch.setattr(f"keptword.{module}.STATEMENT_PAGE_SIZE", 2)
    rows = csv.DictReader(io.StringIO(cli.text("token statement sue --csv")))
    expected = [("99.00", "order-9"), ("-99.00", "po_9"), ("1.00", "fees-1")]
    assert [(row["amount"], row["reference"]) for row in rows] == expected
    assert cli.json("token statement sue")["movements"] == [*client.statement("sue")]
    assert [each["amount"] for each in client.statement(None)] == [100, -100]
    assert re.search(r"fee +1.00 +1.00 +sue +order-9", cli.text("token statement --fees"))
    assert cli.json("token statement sue --until 2001-01-01")["movements"] == []
    supply = client.supply()
    assert supply["burned"] >= 9900 and supply["minted"] == supply["balances"]


def test_keys_admins_and_terms_change_and_old_approvals_lapse(cli):
    waiting = begin(cli, "members revoke shop treasurer")
    cli.run("keys new ann2")
    agree(cli, "members replace-key ann ann2", by=NAMES[1:])
    assert cli.error(f"{waiting} --as abe").startswith("unknown_approval")
    cli.run("members add ada --role none --as shop")
    agree(cli, "members set-admins ada abe amy art --threshold 3", by=NAMES[1:])
    assert cli.error("market configure --fee-bps 0 --as ann2").startswith("not_admin")
    for line in ("market configure --fee-bps 250", "members revoke shop treasurer"):
        agree(cli, line, by=("ada", "abe", "art"))
    assert re.search(r"Fee +2.5%.*Review window +5d.*EUR", cli.text("market terms"), re.DOTALL)
    assert cli.error("token mint shop 1.00 --as shop").startswith("not_admin")


def test_the_new_admins_can_upgrade(start_devnet, monkeypatch):
    version = NEWEST.version + 1
    monkeypatch.setitem(VERSIONS, version, replace(NEWEST, version=version))
    cli, upgrade = Cli(start_devnet(nodes=1).home), f"upgrade --rules {version} --at 1000000 --force"
    cli.run("members add ann abe amy --role none")
    assert "are scheduled" in cli.text(upgrade)
    cli.run("members set-admins ann abe amy --threshold 2")
    assert "Not in effect yet" in cli.text("upgrade --cancel --as ann")
    assert "called off" in cli.text("upgrade --cancel --as abe")
    assert cli.error(upgrade).startswith("not_admin")
    # Whoever was absent from the first round begins the second, which must not pass for a surplus approval.
    for first, second in (("ann", "abe"), ("amy", "ann")):
        for line, outcome in ((upgrade, "are scheduled"), ("upgrade --cancel", "called off")):
            assert "Not in effect yet" in cli.text(f"{line} --as {first}")
            assert outcome in cli.text(f"{line} --as {second}")


def test_a_sole_admin_is_warned_before_a_key_that_is_not_here(start_devnet):
    cli, lost = Cli(start_devnet(nodes=1).home), Key.generate().address
    assert "lock you out" in cli.error(f"members rotate-key {lost} --as admin")
    cli.run("members add bob --role buyer"), cli.run("keys new spare")
    assert "locked out" not in cli.run("members replace-key bob spare").stderr
    warning = cli.run(f"contract call members rotate_key key={Key.generate().address} --as spare").stderr
    assert "bob is locked out" in warning and "for good" not in warning
    for key, is_warned in [(lost, True), ("@spare", False)]:
        signed = cli.run(f"tx sign members rotate_key key={key} --as admin")
        assert ("locked out" in signed.stderr) == is_warned
    assert "hundredths" in cli.run("market configure --currency JPY").stderr
    assert "for good" in cli.run(f"members replace-key admin {lost}").stderr
