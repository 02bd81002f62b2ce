"""`devnet up --private`, and the commands that find its token."""

import pytest

from keptword import Client, Rejected
from keptword_devnet.launcher import Devnet
from tests.cli.conftest import Cli
from tests.privacy.shop import ask
from tests.support import cli_json, run_cli


@pytest.fixture
def net(tmp_path):
    net = Devnet(tmp_path / "home")
    yield net
    net.down()


def test_the_commands_find_the_token_and_it_is_stored_in_one_place(net, monkeypatch):
    cli = Cli(net.home)
    token = cli_json(net.home, "devnet", "up", "--private", "--nodes", 1, "--port", 0)["token"]
    printed = [
        cli.run(line).output for line in ("demo", "devnet warp 1d", "devnet add", "devnet status", "status")
    ]
    assert [ask(url, "/v1/orders").status for url in net.urls] == [401, 401]
    assert [ask(url, "/v1/orders", token).status for url in net.urls] == [200, 200]
    monkeypatch.setenv("KEPTWORD_HOME", str(net.home))
    with Client() as own, Client(token="") as stranger, pytest.raises(Rejected, match="needs a token"):
        own.status(), stranger.status()

    made = cli.text("node tokens new prometheus --scope metrics --expires-in 30d").strip()
    assert [ask(url, "/metrics", made).status for url in net.urls] == [200, 200]
    assert [each["name"] for each in cli.json("node tokens list")["tokens"]] == ["devnet", "prometheus"]
    printed += [cli.text("node tokens list"), cli.text(f"node tokens revoke {made}")]
    printed += [cli.error(f"node tokens revoke {made}")]
    assert [ask(url, "/metrics", made).status for url in net.urls] == [401, 401]

    assert not [text for text in printed if token in text or made in text]
    holders = [path for path in net.home.rglob("*") if path.is_file() and token.encode() in path.read_bytes()]
    assert [(path.name, path.stat().st_mode & 0o777) for path in holders] == [("devnet.token", 0o600)]

    cli.run("node tokens revoke devnet")
    assert cli.json("devnet status")["nodes"][0]["state"] == "running"
    assert ask(net.urls[1], "/v1/orders", cli.json("devnet up --private")["token"]).status == 200
    cli.run("devnet reset")
    assert net.token == ""


def test_an_open_devnet_is_closed_only_when_told_and_then_stays_so(net, tmp_path):
    net.up(nodes=1, port=0, clock=1_700_000_000)
    assert "devnet down" in Cli(net.home).error("devnet up --private")
    assert "token" not in Cli(net.home).json("devnet up") and ask(net.urls[0], "/v1/orders").status == 200
    net.down()
    net.up(private=True)
    net.down()
    history = tmp_path / "orders.csv"
    history.write_text(
        "seller,price,ordered_at,promised_at,delivered_at\nhana,10,2024-01-01,2024-01-05,2024-01-03\n"
    )
    run_cli(net.home, "replay", history)
    assert [ask(net.urls[0], "/v1/orders").status, ask(net.urls[0], "/v1/reputation/hana").json["k"]] == [
        401,
        1,
    ]
