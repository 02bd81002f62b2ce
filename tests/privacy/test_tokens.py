"""Tokens and rate limits, on a node in the test's own loop."""

import asyncio
import logging
import random
from concurrent.futures import ThreadPoolExecutor
from ipaddress import ip_address, ip_network

import pytest

from keptword import AsyncClient, NotFinal, Rejected, Unavailable
from keptword.api.rates import Limiter, client_of
from keptword.api.settings import Limits, Rate
from keptword.api.tokens import read_grants
from keptword.errors import Refusal
from keptword.operator.config import ApiConfig, Config, config_text, read_config
from keptword.operator.tokens import issue, revoke
from tests.api.harness import MSGPACK, read_to_end

LOOPBACK = (ip_network("127.0.0.0/8"),)
NEVER_REFILLS = {"burst_s": 3000, "per_address": 0.001}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "tokens.json"


@pytest.fixture
async def api(start_api, market, file):
    return await start_api(market, private=True, tokens_file=file)


async def status(api, target, headers=None, method="GET", **details):
    return (await api.ask(method, target, headers=headers, **details))[0].status


async def test_a_token_holds_from_its_making_to_its_revocation(api, file):
    await api.refused("/v1/orders", 401, "token_needed")
    token, _ = issue(file, "shop", ["read"])
    other, _ = issue(file, "other", ["read"])
    assert token[3:] not in file.read_text()
    for headers in (bearer(token), {"Authorization": f"bearer  {token}"}, {"Keptword-Token": token}):
        assert await status(api, "/v1/orders", headers) == 200
    revoke(file, "shop")
    await api.refused("/v1/orders", 401, "bad_token", headers=bearer(token))
    await api.refused("/v1/orders", 401, "bad_token", headers=bearer(read_grants(file)[0].sha256))
    assert await status(api, "/v1/orders", bearer(other)) == 200
    assert revoke(file, other).name == "other"
    await api.refused("/v1/orders", 401, "bad_token", headers=bearer(issue(file, "old", ["read"], 0)[0]))


@pytest.mark.parametrize(
    ("scope", "expected"),
    [("read", [200, 200, 403, 403]), ("send", [403, 403, 403, 200]), ("metrics", [403, 403, 200, 403])],
)
async def test_a_scope_opens_only_its_own(api, file, scope, expected):
    headers = bearer(issue(file, "it", [scope])[0])
    found = [
        await status(api, target, headers) for target in ("/v1/orders", "/v1/rankings?role=buyer", "/metrics")
    ]
    assert [
        *found,
        await status(api, "/v1/txs", headers | MSGPACK, "POST", data=api.mint().raw, wait=True),
    ] == expected
    assert [await status(api, target, headers) for target in ("/v1/status", "/v1/rankings")] == [200, 200]


@pytest.mark.parametrize("is_quiet", [True, False])
@pytest.mark.parametrize("target", ["/v1/events?after=now", "/v1/blocks"])
async def test_revoking_ends_a_stream(api, file, target, is_quiet):
    token, _ = issue(file, "relay", ["read"])
    head = f"GET {target} HTTP/1.1\r\nHost: a\r\nAccept: text/event-stream\r\nKeptword-Token: {token}\r\n\r\n"
    async with api.wire(head.encode()) as (reader, _):
        await reader.readuntil(b"id: ")
        revoke(file, "relay")
        if not is_quiet:
            await api.node.submit([api.mint().raw])
        assert b"id: " not in await read_to_end(reader)


async def test_a_waiting_read_learns_nothing_after_its_revocation(api, file):
    watcher, metrics = bearer(issue(file, "watcher", ["read"])[0]), bearer(issue(file, "m", ["metrics"])[0])
    waiting = asyncio.create_task(status(api, "/v1/events?after=now&wait=true", watcher))
    while b"waiting_requests 1" not in await api.get("/metrics", headers=metrics) and not waiting.done():
        pass
    revoke(file, "watcher")
    await api.node.submit([api.mint().raw])
    assert await waiting == 401


async def test_a_sender_whose_token_is_revoked_meanwhile_is_not_told_that_nothing_happened(api, file):
    api.engine.holding = True
    token, _ = issue(file, "shop", ["send"])
    async with AsyncClient(api.api.url, token=token, timeout_s=3) as client:
        sending = asyncio.create_task(client.send(api.mint()))
        while not len(api.node.mempool) and not sending.done():  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        revoke(file, "shop")
        with pytest.raises(NotFinal):
            await sending
    async with AsyncClient(api.api.url, token=token) as client:
        with pytest.raises(Rejected, match="revoked"):
            await client.send(api.mint())


@pytest.mark.parametrize(
    "text", ["", "{", '{"format": 2}', '{"format": 1, "tokens": [{"name": 1}]}', "\udcff"]
)
async def test_a_damaged_file_admits_nobody_and_is_not_overwritten(api, file, caplog, text):
    headers = bearer(issue(file, "shop", ["read"])[0])
    assert await status(api, "/v1/orders", headers) == 200
    file.write_text(text, errors="surrogateescape")
    assert await status(api, "/v1/orders", headers) == 401
    assert "cannot read the tokens" in caplog.text
    caplog.clear()
    with pytest.raises(Refusal, match="cannot read the tokens"):
        issue(file, "another", ["read"])


def test_changes_at_the_same_time_lose_nothing(file):
    with ThreadPoolExecutor(4) as pool:
        made = [*pool.map(lambda number: issue(file, f"t{number}", ["read"])[1], range(12))]
    assert {*read_grants(file)} == {*made}
    with pytest.raises(Refusal, match="already"):
        issue(file, "t1", ["read"])


async def test_a_token_in_the_wrong_place_is_neither_echoed_nor_logged(api, file, caplog):
    caplog.set_level(logging.DEBUG)
    token, _ = issue(file, "shop", ["read"])
    heads = [
        f"GET {target} HTTP/1.1\r\nKeptword-Token: {token}"
        for target in (
            f"/{token}",
            f"/v1/accounts/{token}",
            f"/v1/orders?{token}",
            f"/v1/orders?limit={token}",
        )
    ]
    heads += [f"GET / HTTP/1.1\r\n{line}" for line in (f"Bearer {token}", f"Keptword-Token: {token}0")]
    for head in heads:
        async with api.wire(f"{head}\r\nHost: a\r\nConnection: close\r\n\r\n".encode()) as (reader, _):
            answer = (await read_to_end(reader)).decode()
        assert answer[9] == "4" and token[3:20] not in answer + caplog.text


async def test_an_open_node_stays_open_whatever_a_proxy_s_token(start_api, market):
    api = await start_api(market)
    assert {await status(api, "/v1/orders", bearer("the-proxy-s-own")) for _ in range(50)} == {200}


async def test_a_client_over_its_limit_waits_while_others_are_served(start_api, market, file):
    rate = Rate(**NEVER_REFILLS, per_token=0.002)
    api = await start_api(market, private=True, tokens_file=file, rate=rate, trusted_proxies=LOOPBACK)
    eager, calm = {"X-Forwarded-For": "192.0.2.1"}, {"X-Forwarded-For": "192.0.2.2"}
    assert [await status(api, "/v1/rankings", eager) for _ in range(4)] == [200, 200, 200, 429]
    response, problem = await api.ask("GET", "/v1/rankings", headers=eager)
    assert problem["code"] == "rate_limited" and 700 < int(response.headers["Retry-After"]) <= 1000
    for target in ("/v1/orders", "/nowhere"):
        assert await status(api, target, eager) == 429
    assert await status(api, "/v1/rankings", eager | bearer("a-guess")) == 429
    assert await status(api, "/v1/rankings", {"X-Forwarded-For": "192.0.2.9, 192.0.2.1"}) == 429
    assert [await status(api, "/v1/rankings", calm), await status(api, "/healthz", eager)] == [200, 200]
    first, second = (bearer(issue(file, name, ["read"])[0]) for name in "ab")
    assert [await status(api, "/v1/orders", eager | first) for _ in range(7)] == [200] * 6 + [429]
    assert await status(api, "/v1/orders", eager | second) == 200


async def test_only_a_trusted_proxy_is_believed(start_api, market):
    api = await start_api(market, rate=Rate(**NEVER_REFILLS))
    found = [await status(api, "/v1/status", {"X-Forwarded-For": f"192.0.2.{number}"}) for number in range(4)]
    assert found == [200, 200, 200, 429]


@pytest.mark.parametrize(
    ("peer", "forwarded_for", "client"),
    [
        ("192.0.2.1", ["192.0.2.2"], "192.0.2.1"),
        ("127.0.0.1", [], "127.0.0.1"),
        ("::ffff:127.0.0.1", ["192.0.2.7", "192.0.2.2:4711, 127.0.0.2"], "192.0.2.2"),
        ("127.0.0.1", ["[2001:db8::5]:443"], "2001:db8::ffff"),
        ("127.0.0.1", ["192.0.2.2, unknown"], "127.0.0.1"),
    ],
)
def test_the_client_is_the_nearest_address_that_is_no_proxy_s(peer, forwarded_for, client):
    assert client_of(peer, forwarded_for, LOOPBACK) == ip_address(client).packed[:8]


def test_the_limiter_keeps_its_rate_and_its_size_in_a_flood_of_addresses():
    limiter, chance = Limiter(per_second=5, burst_s=2, clients=100), random.Random(1)
    now, served = 0.0, 0
    for number in range(50_000):
        now += chance.random() / 500
        assert limiter.wait_s(number, now) == 0 and len(limiter) <= 100
        served += number % 10 == 0 and limiter.wait_s("eager", now) == 0
    assert 5 * now + 8 <= served <= 5 * now + 10
    while not (wait_s := limiter.wait_s("eager", now)):
        pass
    assert limiter.wait_s("eager", now + wait_s) == 0


async def test_the_sdk_waits_as_long_as_it_is_told(start_api, market, file):
    metrics = bearer(issue(file, "m", ["metrics"])[0])

    async def refusals(api):
        lines = (await api.get("/metrics", headers=metrics)).decode().splitlines()
        return sum(float(line.split()[-1]) for line in lines if 'status="429"' in line)

    api = await start_api(market, tokens_file=file, rate=Rate(per_address=1, burst_s=1))
    async with AsyncClient(api.api.url) as client:
        assert await client.get("/v1/supply") == await client.get("/v1/supply")
    assert await refusals(api) <= 1
    api = await start_api(market, tokens_file=file, rate=Rate(per_address=0.001))
    async with AsyncClient(api.api.url) as client:
        await client.status()
        for _ in range(3):
            with pytest.raises(Unavailable, match="requests a second") as caught:
                await client.status()
    assert (caught.value.code, await refusals(api)) == ("rate_limited", 1)


def test_the_settings_survive_the_file_and_appear_only_once_set(tmp_path):
    api = ApiConfig(private=True, trusted_proxies=LOOPBACK, rate=Rate(0.5, 200), limits=Limits(streams=3))
    (tmp_path / "config.toml").write_text(config_text(Config("a", api=api)))
    assert read_config(tmp_path / "config.toml").api == api
    assert '[api]\nlisten = "127.0.0.1:7700"\ncors_origins = []\n\n[peers]' in config_text(Config("a"))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("private = true", "did you mean 'api.private'"),
        ("[api]\nstreams = 3", "did you mean 'api.limits.streams'"),
        ("[api.limits]\nstreams = 0", "'api.limits.streams' must be a whole number above 0"),
        ("[api.rate]\nper_address = nan", "'api.rate.per_address' must be a number"),
        ('[api]\ntrusted_proxies = ["nginx"]', "'api.trusted_proxies' must be a list of IP addresses"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, complaint):
    (tmp_path / "config.toml").write_text(f'format = 1\nname = "a"\n{text}')
    with pytest.raises(Refusal, match=complaint):
        read_config(tmp_path / "config.toml")
