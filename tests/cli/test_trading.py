"""The everyday commands, against a real node."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import KEPTWORD, get

START = 1_700_000_000
MILESTONES = Path(__file__).parents[2] / "examples/milestones.py"


@pytest.fixture(scope="module")
def net(start_module_devnet):
    return start_module_devnet(nodes=1, clock=START)


@pytest.fixture(scope="module")
def cli(net, cli_in):
    cli = cli_in(net.home)
    cli.run("members add bea ben --role buyer")
    cli.run("members add sam sue sid --role seller")
    cli.run("members add cal --role carrier")
    assert "members add NAME --role arbiter" in cli.error(
        "escrow open --as bea --seller sam --price 1.00 --deliver-by 1d"
    )
    cli.run("members add ada --role arbiter")
    cli.run("token mint bea ben 10,000.00")
    cli.run("market add-category plumbing")
    return cli


def opened(cli, terms="", seller="sam"):
    return cli.json(f"escrow open --as bea --seller {seller} --price 100.00 --deliver-by 5d {terms}")["order"]


def accepted(cli, *terms, **parties):
    order = opened(cli, *terms, **parties)
    cli.run(f"escrow accept {order}")
    return order


def test_an_order_says_who_must_act_by_when_and_what_happens_otherwise(cli, net):
    order = opened(cli, "--carrier cal --ship-by 2d --category plumbing --reference 'PO 7' --review 12h")
    shown = cli.text(f"escrow show {order[:8]}")
    assert re.search(r"Next: sam, the seller, must accept or decline by \S+ \S+ UTC \(in 1d\)", shown)
    assert "Otherwise the buyer is refunded in full" in shown
    assert "must hand the goods to the carrier" in cli.text(f"escrow accept {order}")
    assert order in cli.text("escrow list sam --role seller --state open")
    cli.run(f"escrow ship {order} --at '2h ago'")
    assert "bea, the buyer, must confirm or dispute" in cli.text(f"escrow deliver {order}")
    assert cli.error(f"escrow confirm {order} --as ben").startswith("wrong_party")
    cli.run(f"escrow confirm {order}")
    shown = cli.text(f"escrow show {order}")
    for line in (
        "PO 7",
        "The handover was on",
        "Mark for sam as seller: kept",
        "99.00 was paid to sam, after a fee of 1.00",
    ):
        assert line in shown
    assert cli.json(f"escrow show {order}") == get(f"{net.urls[0]}/v1/orders/{order}")


def test_the_other_ways_in_which_an_order_ends(cli):
    cli.run(f"escrow decline {opened(cli)}")
    cli.run(f"escrow cancel {opened(cli)}")
    cli.run(f"escrow withdraw {accepted(cli)}")
    order = accepted(cli, "--secret 'blue door'")
    assert cli.error(f"escrow ship {order}").startswith("no_carrier")
    assert cli.error(f"escrow deliver {order} --secret 'red door'").startswith("wrong_secret")
    cli.run(f"escrow deliver {order} --secret 'blue door'")
    cli.run(f"escrow dispute {order}")
    cli.run(f"escrow rule {order} --refund 40.00 --fault seller")
    assert "ada found the seller at fault, and refunded 40.00" in cli.text(f"escrow show {order}")
    listed = cli.json("escrow list sam --limit 4")["orders"]
    assert [each["state"] for each in listed] == ["ruled", "withdrawn", "cancelled", "declined"]


@pytest.mark.parametrize("terms", ["", "--carrier cal --ship-by 2d"])
def test_an_offer_prints_the_command_that_agrees_to_it(cli, net, terms):
    order = accepted(cli, terms)
    now = cli.json("status")["market_time"]
    for offer in (f"amend {order} --as sam --deliver-by 9d", f"call-off {order} --as bea"):
        agreement = cli.text(f"escrow {offer}").rpartition("keptword ")[2]
        net.warp(60)
        cli.run(agreement)
    assert (
        cli.json(f"escrow show {order}").items()
        >= {"deliver_by": now + 9 * 86_400, "state": "called_off"}.items()
    )
    assert "new deadlines" in cli.text(f"escrow show {order}")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("trust samm", "unknown_account: .*did you mean 'sam'"),
        ("trust sam --category plumbin", "unknown_category: .*did you mean 'plumbing'"),
        ("trust sam --weights 0,0", "all zero"),
        ("token transfer Sam 1.00 --as bea", "did you mean 'sam'"),
        ("token transfer sam 1.00 --as beaa", "no_key: .*did you mean 'bea'"),
        ("token mint sam 1.00 --as bea", "not_admin"),
        (
            "escrow open --as bea --seller sam --price 1.00 --deliver-by 1d --category Plumbing",
            "mean 'plumbing'",
        ),
        ("escrow open --as bea --seller sid --price 1.00 --deliver-by 1d --min-trust 90%", "trust_too_low"),
        ("escrow open --as bea --seller sid --price 1.00 --deliver-by 1d --min-orders 1", "too_few_orders"),
        (
            "escrow open --as bea --seller sid --price 1.00 --deliver-by 2001-01-01",
            "bad_deadlines: .*has passed",
        ),
        ("escrow show 12345678", "unknown_order"),
        ("escrow accept mine", "unknown_order"),
        ("members add sam --role buyer", "name_taken"),
        ("validators remove node", "did you mean 'node0'"),
        ("contract call token transfr --as bea", "did you mean 'transfer'"),
        ("contract call token transfer to=@sam amont=1 --as bea", "did you mean 'amount'"),
    ],
)
def test_a_mistake_gets_its_cause_and_a_suggestion(cli, line, expected):
    assert re.search(expected, cli.error(line))


def test_money(cli):
    assert "read as cents: 12.50" in cli.run("token transfer sid 1250 --as ben").stderr
    cli.run("token mint sid 0.25")
    assert cli.text("token balance sid") == "12.75\n"
    assert "20,000.25" in cli.text("token supply")


def test_members_are_governed(cli):
    address = cli.json("keys new elsewhere")["address"]
    cli.run(f"members add 'Zoë <b>' --address {address.upper()} --role Seller,buyer")
    cli.run("members set-roles 'Zoë <b>' --role seller")
    cli.run("members suspend 'Zoë <b>'")
    assert re.search(r"Zoë <b> +seller \(suspended\)", cli.text("members list --role seller"))
    cli.run("members reinstate 'Zoë <b>'")
    cli.run("keys new second")
    third = cli.json("keys new third")["address"]
    cli.run("members replace-key 'Zoë <b>' second")
    cli.run("members rotate-key third --as second")
    assert f"Key      {third}" in cli.text(f"members show {address}")
    assert "is accepted" in cli.text(f"escrow accept {opened(cli, seller=address)}")
    first = cli.run("members list --limit 1")
    assert "Zoë" not in cli.text(f"members list {first.stderr.partition('add ')[2]}")


def test_trust(cli, net, offline):
    for price, step in (("10.00", "confirm"), ("10.00", "confirm"), ("200.00", "withdraw")):
        cli.run(f"escrow {step} {accepted(cli, f'--price {price}', seller='sue')}")
        net.warp(7 * 86_400)
    assert cli.json("trust sue --price 10.00") == get(
        f"{net.urls[0]}/v1/reputation/sue?price=1000&guarded_method=2"
    )
    everything = "trust sue --segments --epochs --predict 10 --distribution --weights 1,1,1 --target 80%"
    plain, verified = (
        cli.json(f"{everything} --history"),
        cli.json(f"{everything} --history --save-proof sue.json"),
    )
    for segment in plain["segments"]:
        del segment["forecast"]
    assert verified.items() > plain.items()
    assert (verified["verified"], verified["proof"]["unproved"]) == (True, ["forecast", "history"])
    assert (plain["n"], plain["k"], plain["orders_to_target"], plain["discounted"]) == (
        3,
        2,
        5,
        pytest.approx(0.5),
    )
    shown = cli.text(f"{everything} --history --verify")
    for line in (
        "2 of 3 orders",
        "5 more good orders",
        "6.0 kept",
        "failed   withdrew",
        "Verified against the genesis",
    ):
        assert line in shown
    assert re.search(r"1 +sue +2 of 2", cli.text("rankings --price 10.00"))

    from_file = f"trust sue --proof sue.json --genesis {net.home / 'genesis.json'}"
    assert offline.json(f"{from_file} --band 2").items() >= {"n": 1, "k": 0, "verified": True}.items()
    assert "Forecast  " not in offline.text(from_file)
    assert "another account" in offline.error(from_file.replace("trust sue", "trust sam"))
    assert "role" in offline.error(f"{from_file} --role buyer")
    Path("notes.txt").write_text("mine")
    assert cli.error("trust sue --save-proof notes.txt").startswith("file_exists")
    assert offline.error(from_file.replace("sue.json", "notes.txt")).startswith("bad_proof")


def test_a_saved_proof_grows_stale(cli, offline, monkeypatch):
    made = cli.json("trust sam --max-age 1h --save-proof sam.json")["proof"]["time"]
    monkeypatch.setattr("time.time", lambda: made + 7200)
    assert cli.error("trust sam --proof sam.json --max-age 1h").startswith("stale_proof")


def test_a_signed_transaction_is_sent_shown_and_proved(cli, net, offline):
    signed = cli.text("tx sign token transfer to=@sam amount=0.01 --as bea")
    receipt = offline.json(f"tx send - --node {net.urls[0]}", input=signed)
    assert cli.json(f"tx send {signed}") == receipt
    assert "Sender   bea" in cli.text(f"tx show {receipt['id']}")
    proved = cli.json(f"tx show {receipt['id']} --save-proof paid.json")
    again = offline.json(f"tx show {receipt['id']} --proof paid.json --genesis {net.home / 'genesis.json'}")
    assert again["events"] == proved["events"] == receipt["events"]
    assert receipt["id"] == cli.json("events --type transferred --limit 1000")["events"][-1]["tx"]


def test_a_contract_is_deployed_approved_and_called(cli):
    cli.run(f"contract deploy {MILESTONES} --as sam")
    assert "milestones: deployed, by sam" in cli.text("contract show milestones")
    assert cli.text("contract show milestones --source") == MILESTONES.read_text()
    cli.run("contract approve milestones")
    call = "contract call milestones open seller=@sam category=plumbing prices=[120.00,80.00] seconds=3d --as ben"
    job = cli.json(f"{call} --pay 200.00")["id"]
    assert "milestones." in cli.text(f"contract call milestones accept job={job} --as sam")
    assert json.loads(cli.text(f"contract get milestones jobs {job}"))["stages"] == 2
    cli.run("contract revoke milestones")
    assert re.search(r"milestones +revoked +sam", cli.text("contract list"))


def test_the_chain_describes_itself(cli, net):
    assert net.genesis.hash.hex() in cli.text("status")
    assert re.search(
        r"plumbing\n.*1 +50.00 to 149.99\n.*3 +from 500.00", cli.text("market categories"), re.DOTALL
    )


def test_trust_starts_without_the_heavy_libraries(cli, net):
    command = [
        sys.executable,
        "-X",
        "importtime",
        KEPTWORD,
        "trust",
        "sam",
        "--verify",
        "--node",
        net.urls[0],
    ]
    done = subprocess.run(
        [*command, "--genesis", net.home / "genesis.json"], capture_output=True, text=True, check=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "http.client" in loaded
    assert not loaded & {
        "aiohttp",
        "asyncio",
        "cryptography",
        "plyvel",
        "rich",
        "importlib.metadata",
        "keptword.vm",
    }
