"""The escrow's remedies, and deadlines in a time zone, from the command line."""

import time
from hashlib import sha256

import click
import pytest

from keptword.cli.values import parse_date
from keptword.cli.zones import WHEN, show_deadline, timezone_option
from tests.support import devnet_in

DAY = 86_400


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    with devnet_in(tmp_path_factory.mktemp("home"), nodes=1, clock=parse_date("2030-01-01")) as net:
        yield net


@pytest.fixture(scope="module")
def cli(net, cli_in):
    cli = cli_in(net.home)
    roles = {"bea": "buyer", "sam": "seller", "cal": "carrier", "ada": "arbiter", "dora": "arbiter"}
    for name, role in roles.items():
        cli.run(f"members add {name} --role {role}")
    cli.run("token mint bea 1000.00")
    return cli


@pytest.fixture
def in_california(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "America/Los_Angeles")
        time.tzset()
        yield
    time.tzset()


OPEN = "escrow open --as bea --seller sam --arbiter ada --price 100.00"


def test_each_remedy_has_a_command(cli, net, tmp_path):
    (photo := tmp_path / "door.jpg").write_bytes(b"a closed door")
    order = cli.json(f"{OPEN} --carrier cal --ship-by 1d --deliver-by 5d --review-after-deadline")["order"]
    cli.run(f"escrow accept {order}")
    net.warp(6 * DAY)
    assert "by 2030-01-10" in cli.text(f"escrow cancel {order}")
    assert "bea, the buyer, must take the goods" in cli.text(f"escrow attempt {order} --evidence {photo}")
    assert "90.00 held" in cli.text(f"escrow refund {order} --amount 10.00")
    disputed = cli.text(f"escrow dispute {order} --as sam")
    assert "ada, the arbiter, must rule" in disputed
    assert "stops no clock: bea, the buyer, is due to take the goods" in disputed
    assert "must name another arbiter" in cli.text(f"escrow recuse {order}")
    agreement = cli.text(f"escrow name-arbiter {order} --as sam --arbiter dora").rpartition("keptword ")[2]
    assert "dora, the arbiter, must rule" in cli.text(agreement)
    cli.run(f"escrow rule {order} --refund 0 --fault carrier")
    cli.run(f"escrow excuse {order} --role carrier")
    shown = cli.text(f"escrow show {order}")
    for words in (
        "from the deadline at the earliest",
        "bea cancelled, which leaves the seller until 2030-01-10",
        f"cal named a document with the SHA-256 {sha256(b'a closed door').hexdigest()}",
        "ada stepped down",
        "The mark for sam as seller was failed, and is now kept",
        "dora excused the carrier",
    ):
        assert words in shown
    assert "cannot be read" in cli.run(f"escrow confirm {order} --evidence nowhere.jpg", status=2).stderr
    assert "one of open, ended, opened" in cli.error("escrow list --state lots")


def test_a_day_ends_in_the_zone_that_is_named_and_a_difference_is_pointed_out(cli, in_california):
    done = cli.run(f"{OPEN} --deliver-by 2031-01-31")
    assert "not this machine's" in done.stderr
    assert "2031-01-31 23:59:59 UTC = 2031-01-31 15:59:59 PST" in done.stderr
    done = cli.run(f"{OPEN} --deliver-by 2031-01-31 --timezone local")
    assert "not this machine's" not in done.stderr
    shown = cli.text(f"escrow show {done.stdout.split()[1]}", env={"KEPTWORD_TIMEZONE": "Asia/Tokyo"})
    assert "2031-02-01 07:59:59 UTC = 2031-01-31 23:59:59 PST = 2031-02-01 16:59:59 JST" in shown


@pytest.mark.parametrize(
    ("typed", "zone", "meant"),
    [
        ("2027-07-31", "America/Los_Angeles", "2027-08-01T06:59:59"),
        ("2027/01/31", "-08:00", "2027-02-01T07:59:59"),
        ("2027-01-31 17:00", "UTC+5:30", "2027-01-31T11:30"),
        ("2027-04-03", "America/Santiago", "2027-04-04T03:59:59"),
        ("2027-01-31T17:00Z", "Asia/Tokyo", "2027-01-31T17:00"),
        ("2027-01-31 17:00:00 UTC", "Asia/Tokyo", "2027-01-31T17:00"),
        ("2027010112", "Asia/Tokyo", "2027010112"),
        ("9999-12-31", "utc", "9999-12-31T23:59:59"),
    ],
)
def test_only_a_date_without_a_zone_is_read_in_one(typed, zone, meant):
    @click.command()
    @click.option("--by", type=WHEN)
    @timezone_option
    def command(by):
        assert "UTC" in show_deadline(by)
        return by

    assert command.main(["--by", typed, "--timezone", zone], standalone_mode=False) == parse_date(meant)
    for unknown in ("Mars/Olympus", "", "../etc", "+25", "America"):
        with pytest.raises(click.BadParameter, match="is unknown"):
            command.main(["--timezone", unknown], standalone_mode=False)
