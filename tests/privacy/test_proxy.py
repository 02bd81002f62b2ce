"""A private node behind stock nginx under a path prefix, and where credentials may go."""

import os
import re
import shutil
import socket
import subprocess
from contextlib import closing
from urllib.parse import urljoin

import pytest

from keptword import AsyncClient, Client, KeptwordError, Key, Rejected, Unavailable
from keptword_devnet.launcher import Devnet
from keptword_devnet.launcher.ports import Ports
from tests.cli.conftest import Cli
from tests.privacy.shop import BUYER, SELLER, SLASHED, ask
from tests.released import run_released
from tests.support import eventually

CONFIG = """
daemon off; master_process off; pid nginx.pid; error_log error.log;
events {{}}
http {{
    client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path temp;
    uwsgi_temp_path temp; scgi_temp_path temp;
    log_format seen '$request_uri $status $http_authorization $http_keptword_token';
    access_log access.log seen;
    server {{
        listen {address};
        location /trust/ {{ proxy_pass {node}/; }}
        location /named/ {{ proxy_pass {node}/; proxy_set_header X-Forwarded-Prefix /named; }}
        location /login/ {{ auth_basic shop; auth_basic_user_file users; proxy_pass {node}/; }}
        location /keyed/ {{ if ($http_x_api_key != "open sesame") {{ return 403; }} proxy_pass {node}/; }}
        location /moved/ {{ return 307 http://{address}/elsewhere; }}
    }}
}}
"""
LOGIN = ("ana", "pass/wörd@1")


class Nginx:
    def __init__(self, program, folder, node):
        address = Ports().take()
        self.folder, self.url = folder, f"http://{address}"
        (folder / "nginx.conf").write_text(CONFIG.format(address=address, node=node))
        (folder / "users").write_text(f"{LOGIN[0]}:{{PLAIN}}{LOGIN[1]}\n", encoding="utf-8")
        self.process = subprocess.Popen([program, "-p", folder, "-c", "nginx.conf", "-e", "error.log"])
        self.address = address

    def close(self):
        self.process.terminate()
        self.process.wait()

    def seen(self):
        # One process logs the requests in turn, so after this one the earlier ones are in the file.
        ask(self.url, "/trust/healthz")
        return (self.folder / "access.log").read_text()


@pytest.fixture(scope="module")
def nginx(shop, tmp_path_factory):
    program = shutil.which("nginx") or shutil.which("/usr/sbin/nginx")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("nginx is not installed")
    with closing(Nginx(program, tmp_path_factory.mktemp("nginx"), shop.url)) as proxy:
        eventually(lambda: ask(proxy.url, "/trust/healthz").status == 200)
        yield proxy


@pytest.fixture
def client(nginx, shop):
    with Client(f"{nginx.url}/trust", token=shop.token, genesis=shop.net.genesis) as client:
        yield client


@pytest.mark.parametrize("wait", [True, False])
def test_a_batch_above_the_proxy_s_limit_arrives_whole_and_in_order(nginx, shop, client, wait):
    txs = [client.sign(shop.net.admin, "token", "mint", {"padding": "x" * 60_000}) for _ in range(40)]
    client.send_batch(txs, wait=wait)
    assert re.search(rf"batch\?wait={str(wait).lower()}\S* 413", nginx.seen())
    heights = [client.get(f"/v1/txs/{tx.id.hex()}", wait=True)["height"] for tx in txs]
    ran = [each for height in sorted({*heights}) for each in client.block(height)["txs"]]
    assert ran == [tx.id.hex() for tx in txs]


def test_a_body_that_cannot_be_split_is_blamed_on_the_proxy(nginx, shop, client):
    with pytest.raises(Rejected, match="client_max_body_size") as caught:
        client._logic._nodes.request("/v1/txs", {}, bytes(1_100_000)).send(None)
    assert caught.value.code == "body_too_large" and "devnet" not in caught.value.detail


def test_a_name_with_a_slash_is_found_by_any_client(nginx, shop):
    for ending in ("", "/segments", "/proof", "/badge.svg"):
        reply = ask(nginx.url, f"/trust/v1/reputation/A%2FS%20Nord{ending}")
        assert reply.status == 200 and SLASHED in reply.text
    assert ask(nginx.url, "/trust/v1/accounts/A%2FS%20Nord", shop.token).json["name"] == SLASHED


@pytest.mark.parametrize("name", [f"{SELLER}/proof", f"x/../{SELLER}", "a//b", "/", "50%2F50 é/?#"])
def test_the_sdk_finds_the_very_member_whatever_the_proxy_makes_of_a_path(nginx, shop, client, name):
    key, buyer = Key.generate(), f"{name} 2"
    client.add_member(shop.net.admin, key, name, ["seller"])
    assert client.address(name) == client.reputation(name, verify=True)["address"] == key.address

    def stranger_s_view():
        return ask(
            nginx.url, "/trust/v1/reputation/" + "".join(f"%{byte:02X}" for byte in buyer.encode())
        ).text

    before = stranger_s_view()
    client.add_member(shop.net.admin, Key.generate(), buyer, ["buyer"])
    assert stranger_s_view() == before


def test_a_node_of_the_first_release_is_asked_for_such_a_name_the_plain_way(tmp_path):
    net, key = Devnet(tmp_path), Key.generate()
    try:
        run_released(tmp_path, "keptword", "devnet", "up", "--nodes", 1, "--port", 0)
        with Client(net.urls, genesis=net.genesis, token="ignored") as client:
            client.add_member(net.admin, key, SLASHED, ["seller"])
            assert client.address(SLASHED) == key.address
    finally:
        net.down()


@pytest.mark.parametrize(("prefix", "named"), [("/trust", "."), ("/named", "/named")])
def test_the_schema_leads_through_the_prefix(nginx, prefix, named):
    [server] = ask(nginx.url, f"{prefix}/openapi.json").json["servers"]
    base = urljoin(f"{nginx.url}{prefix}/openapi.json", server["url"]).rstrip("/")
    assert (server["url"], base) == (named, nginx.url + prefix) and ask(base, "/v1/rankings").status == 200


async def test_a_proxy_s_login_or_header_goes_beside_the_token(nginx, shop):
    ways = [
        (f"{nginx.url}/login", {"basic_auth": LOGIN}),
        (f"http://ana:pass%2Fw%C3%B6rd%401@{nginx.address}/login", {}),
        (f"{nginx.url}/keyed", {"headers": {"X-Api-Key": "open sesame"}}),
    ]
    for url, options in ways:
        with Client(url, token=shop.token, **options) as client:
            assert client.account(BUYER)["name"] == BUYER
        async with AsyncClient(url, token=shop.token, **options) as client:
            assert (await client.account(BUYER))["name"] == BUYER
    with Client(ways[0][0], basic_auth=LOGIN) as stranger:
        assert stranger.reputation(SELLER)["k"] == 6
    for prefix in ("login", "keyed"):
        with (
            Client(f"{nginx.url}/{prefix}", token=shop.token) as client,
            pytest.raises(Rejected, match="a proxy"),
        ):
            client.status()


def test_commands_send_each_kind_of_credential(nginx, shop, tmp_path):
    cli, token = Cli(tmp_path), {"KEPTWORD_TOKEN": shop.token}
    assert cli.error(f"status --node {nginx.url}/trust").startswith("token_needed")
    cli.run(f"status --node {nginx.url}/login --token {shop.token} --basic-auth {':'.join(LOGIN)}")
    cli.run(f"status --node {nginx.url}/login", env=token | {"KEPTWORD_BASIC_AUTH": ":".join(LOGIN)})
    cli.run(f"status --node {nginx.url}/keyed --header 'X-Api-Key: open sesame'", env=token)
    cli.run(
        f"status --node {nginx.url}/keyed", env=token | {"KEPTWORD_HEADERS": "A: b\nX-Api-Key: open sesame"}
    )
    genesis = shop.net.home / "genesis.json"
    assert cli.json(f"trust '{SLASHED}' --node {nginx.url}/trust --verify --genesis {genesis}")["verified"]
    assert SLASHED in cli.text(f"rankings --node {nginx.url}/trust --price 25.00")


async def test_a_token_goes_only_where_it_was_meant_to(nginx, shop):
    Cli(shop.net.home).run(f"status --node {shop.url}")
    assert Cli(shop.net.home).error(f"status --node {nginx.url}/trust").startswith("token_needed")
    with Client([f"{nginx.url}/named", shop.url], token={shop.url + "/": shop.token}) as client:
        client.status()
    assert "/named/v1/status 401 - -" in nginx.seen()
    with (
        Client(f"{nginx.url}/moved", token=shop.token) as client,
        pytest.raises(Unavailable, match="redirects"),
    ):
        client.status()
    async with AsyncClient(f"{nginx.url}/moved", token=shop.token) as client:
        with pytest.raises(Unavailable, match="redirects"):
            await client.status()
    assert "/elsewhere" not in nginx.seen()


@pytest.mark.parametrize(
    ("url", "options"),
    [
        ("http://ana:SECRET@{}", {}),
        ("http://ana:SECRET/x@{}", {}),
        ("ana:x/SECRET#@{}", {}),
        ("http://{}/?token=SECRET", {}),
        ("{}", {"token": "SECRET\r\nHost: a"}),
        ("{}", {"token": "SECRET"}),
        ("{}", {"basic_auth": "ana:SECRET"}),
        ("{}", {"headers": {"Key": "SECRET\nHost: a"}}),
        ("{}", {"headers": {"Key: SECRET": ""}}),
    ],
)
def test_no_error_repeats_a_secret(url, options):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(KeptwordError) as caught:
            Client(url.format(f"127.0.0.1:{deaf.getsockname()[1]}"), **options).status()
    assert "SECRET" not in repr(caught.value) + caught.value.detail
