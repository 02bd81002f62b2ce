"""The door: HTTP itself, limits on clients, TLS, CORS, the explorer's files, and stopping."""

import asyncio
import datetime
import logging
import socket
import ssl
import subprocess
import sys
from contextlib import AsyncExitStack

import aiohttp
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from prometheus_client.parser import text_string_to_metric_families

from keptword.api import connections
from keptword.api.routes import site
from keptword.api.server import ApiSettings, Limits, serve
from keptword.errors import Halt, Refusal
from keptword.ledger.leveldb import LevelStore
from keptword.node.engine import NotReady
from keptword.testing import Chain
from tests.api.harness import Market, read_answer, read_to_end, served

HEALTH = b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"
POST = b"POST /v1/txs/batch HTTP/1.1\r\nHost: x\r\nContent-Type: application/msgpack\r\n"
SHOP = "https://shop.example"


@pytest.mark.parametrize(
    ("sent", "status", "code"),
    [
        (b"\x16\x03\x01\x02\x00\x01\r\n\r\n", 400, "bad_request"),
        (b"GET /healthz HTTP/9.9x\r\n\r\n", 400, "bad_request"),
        (b"GET /healthz HTTP/1.1\r\nno colon\xff\r\n\r\n", 400, "bad_request"),
        (b"GET http://[ HTTP/1.1\r\nHost: x\r\n\r\n", 400, "bad_request"),
        (b"GET /" + b"a" * 20_000 + b" HTTP/1.1\r\nHost: x\r\n\r\n", 431, "head_too_large"),
        (b"GET / HTTP/1.1\r\nHost: x\r\nA: " + b"a" * 9000 + b"\r\n\r\n", 431, "head_too_large"),
        (b"GET / HTTP/1.1\r\nHost: x\r\n" + b"A: a\r\n" * 100 + b"\r\n", 431, "head_too_large"),
        (b"GET /v1/accounts/%ff HTTP/1.1\r\nHost: x\r\n\r\n", 400, "bad_request"),
        (b"GET /v1/accounts/%ed%a0%80 HTTP/1.1\r\nHost: x\r\n\r\n", 400, "bad_request"),
        (b"GET /v1/accounts/a/b HTTP/1.1\r\nHost: x\r\n\r\n", 404, "unknown_route"),
        (b"GET /v1 HTTP/1.1\r\nHost: x\r\n\r\n", 404, "unknown_route"),
        (b"OPTIONS * HTTP/1.1\r\nHost: x\r\n\r\n", 404, "unknown_route"),
        (b"DELETE /v1/status HTTP/1.1\r\nHost: x\r\n\r\n", 405, "method_not_allowed"),
        (POST + b"Content-Length: -1\r\n\r\n", 400, "bad_request"),
        (POST + b"Content-Length: 9000000\r\nExpect: 100-continue\r\n\r\n", 413, "body_too_large"),
        (POST + b"Transfer-Encoding: chunked\r\n\r\nzz\r\n", 400, "bad_request"),
    ],
    ids=lambda value: repr(value)[-40:],
)
async def test_even_the_parser_s_and_the_router_s_errors_are_problem_documents(api, sent, status, code):
    async with api.wire(sent) as (reader, _):
        answered, problem = await read_answer(reader)
    assert (answered, problem["code"]) == (status, code)


async def test_ordinary_http_works(api):
    absolute = b"GET http://node.example:7700/v1/accounts/judge HTTP/1.1\r\nHost: x\r\n\r\n"
    raw_accent = "GET /v1/accounts/judgé HTTP/1.0\r\n\r\n".encode()
    async with api.wire(HEALTH + absolute + POST + b"Content-Length: 1\r\nExpect: 100-continue\r\n\r\n") as (
        reader,
        writer,
    ):
        assert [(await read_answer(reader))[0] for _ in range(2)] == [200, 200]
        assert await reader.readuntil(b"\r\n\r\n") == b"HTTP/1.1 100 Continue\r\n\r\n"
        writer.write(b"\x90")
        assert await read_answer(reader) == (200, {"results": []})
        writer.write(raw_accent)
        assert "percent-encode" in (await read_answer(reader))[1]["detail"]
    response, body = await api.ask("HEAD", "/v1/events", headers={"Accept": "text/event-stream"})
    assert (response.status, body) == (200, b"")
    assert (await api.ask("PUT", "/v1/txs"))[0].headers["Allow"] == "POST, GET, HEAD, OPTIONS"
    assert (await api.refused("/v1/ranking", 404, "unknown_route"))["suggestions"] == ["/v1/rankings"]


async def test_a_slow_head_or_body_is_a_408_and_an_idle_connection_is_closed(start_api, market):
    api = await start_api(market, {"head_timeout_s": 0.2, "body_timeout_s": 0.1, "idle_timeout_s": 0.3})
    async with api.wire(b"GET /healthz HTTP/1.1\r\nA: ") as (reader, writer):
        answering = asyncio.ensure_future(read_answer(reader))
        while not (await asyncio.wait([answering], timeout=0.02))[0]:
            writer.write(b"a")
        assert answering.result()[1]["code"] == "too_slow"
    async with api.wire(POST + b"Content-Length: 5\r\n\r\nab") as (reader, _):
        assert (await read_answer(reader))[1]["code"] == "too_slow"
    async with api.wire() as (silent, _), api.wire(HEALTH) as (idle, _):
        assert await read_to_end(silent) == b""
        assert (await read_to_end(idle)).count(b"HTTP/1.1") == 1


async def test_bodies_are_bounded_each_and_together(start_api, market):
    api = await start_api(market, {"body_bytes": 1000, "held_body_bytes": 1500})
    async with api.wire(
        POST + b"Transfer-Encoding: chunked\r\n\r\n" + (b"100\r\n" + bytes(256) + b"\r\n") * 4
    ) as (reader, _):
        assert (await read_answer(reader))[1]["code"] == "body_too_large"
    nearly = POST + b"Content-Length: 1000\r\n\r\n" + bytes(999)
    async with api.wire(nearly):
        await api.until_metric("keptword_http_held_body_bytes", 999)
        async with api.wire(nearly) as (reader, _):
            status, problem = await read_answer(reader)
            assert (status, problem["code"]) == (429, "busy")
    await api.until_metric("keptword_http_held_body_bytes", 0)


async def never_reading(api, stack):
    """A client that asks for more than the kernel will hold, and takes none of it."""
    client = stack.enter_context(socket.socket())
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    client.setblocking(False)
    loop = asyncio.get_running_loop()
    await loop.sock_connect(client, ("127.0.0.1", api.api.port))
    await loop.sock_sendall(client, b"GET /openapi.json HTTP/1.1\r\nHost: x\r\n\r\n" * 500)


async def test_a_reader_that_takes_nothing_is_cut_off(start_api, market):
    api = await start_api(market, {"read_timeout_s": 0.2})
    async with AsyncExitStack() as stack:
        await never_reading(api, stack)
        await api.until_metric("keptword_http_slow_readers_dropped_total", 1)
        await api.until_metric("keptword_http_connections", 1)


async def test_slow_readers_together_hold_a_bounded_amount(start_api, market):
    api = await start_api(market, {"unread_answer_bytes": 1000, "read_timeout_s": 600})
    async with AsyncExitStack() as stack:
        for _ in range(3):
            await never_reading(api, stack)
        await api.until_metric("keptword_http_slow_readers_dropped_total", 2)
        await api.until_metric("keptword_http_connections", 2)


async def test_past_the_limit_a_connection_is_told_so_unless_an_idle_one_can_give_way(
    start_api, market, monkeypatch
):
    monkeypatch.setattr(connections, "DISPLACEABLE_AFTER_S", 0)
    api = await start_api(market, {"connections": 2})
    stream = b"GET /v1/blocks HTTP/1.1\r\nHost: x\r\nAccept: text/event-stream\r\n\r\n"
    async with api.wire(stream) as (first, _), api.wire(HEALTH) as (idle, _):
        await first.readuntil(b"event: block")
        await read_answer(idle)
        async with api.wire(stream) as (second, _):
            await second.readuntil(b"event: block")
            assert await read_to_end(idle) == b""
            async with api.wire(HEALTH) as (third, _):
                status, problem = await read_answer(third)
                assert (status, problem["code"], await read_to_end(third)) == (
                    429,
                    "too_many_connections",
                    b"",
                )


@pytest.fixture
def tls(tmp_path):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "localhost")])
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day).sign(
        key, hashes.SHA256()
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (tmp_path / "tls.pem").write_bytes(secret + certificate.public_bytes(pem))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "tls.pem")
    return context, aiohttp.Fingerprint(certificate.fingerprint(hashes.SHA256()))


async def test_tls_is_served_and_a_handshake_that_never_ends_is_dropped(start_api, market, tls):
    api = await start_api(market, ssl_context=tls[0])
    assert api.api.url.startswith("https://")
    async with api.wire(HEALTH) as (plain, _):
        assert b"HTTP" not in await read_to_end(plain)
    async with api.session.get(api.url("/healthz"), ssl=tls[1]) as response:
        assert (await response.json())["status"] == "ok"
    impatient = await start_api(market, {"head_timeout_s": 0.1}, ssl_context=tls[0])
    async with impatient.wire() as (silent, _):
        assert await read_to_end(silent) == b""


@pytest.mark.parametrize(
    ("origins", "allowed"),
    [((), None), (("https://other.example",), None), (("HTTPS://shop.example/",), SHOP), (("*",), "*")],
)
async def test_cors_follows_the_setting_on_answers_errors_streams_and_preflights(
    start_api, market, origins, allowed
):
    api = await start_api(market, cors_origins=origins)
    for path, accept in (
        ("/v1/status", "*/*"),
        ("/v1/accounts/nobody", "*/*"),
        ("/v1/events", "text/event-stream"),
    ):
        async with api.session.get(api.url(path), headers={"Origin": SHOP, "Accept": accept}) as response:
            assert response.headers.get("Access-Control-Allow-Origin") == allowed
            assert ("Keptword-Height" in response.headers.get("Access-Control-Expose-Headers", "")) == bool(
                allowed
            )
    response, _ = await api.ask(
        "OPTIONS", "/v1/txs", headers={"Origin": SHOP, "Access-Control-Request-Method": "POST"}
    )
    assert (response.status, response.headers.get("Access-Control-Allow-Origin")) == (
        204 if allowed else 403,
        allowed,
    )
    assert ("Content-Type" in response.headers.get("Access-Control-Allow-Headers", "")) == bool(allowed)


async def test_the_explorer_s_files_and_no_others_are_served_under_a_strict_policy(
    api, tmp_path, monkeypatch, request
):
    (tmp_path / "site/pages").mkdir(parents=True)
    for name in ("secret.json", "site/index.html", "site/pages/a.js", "site/notes.py"):
        (tmp_path / name).write_text(name)
    monkeypatch.setattr(site, "EXPLORER", tmp_path / "site")
    site._files.cache_clear()
    request.addfinalizer(site._files.cache_clear)
    response, body = await api.ask("GET", "/?utm_source=mail")
    assert (body, response.content_type) == (b"site/index.html", "text/html")
    policy = response.headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'")
    assert "unsafe" not in policy
    script, _ = await api.ask("GET", "/static/pages/a.js")
    assert (script.content_type, script.headers["X-Content-Type-Options"]) == ("text/javascript", "nosniff")
    assert (await api.ask("GET", "/static/pages/a.js", headers={"If-None-Match": script.headers["ETag"]}))[
        0
    ].status == 304
    for path in ("../secret.json", "..%2Fsecret.json", "%2e%2e/secret.json", "notes.py", "pages", "a%00.js"):
        await api.refused(f"/static/{path}", 404, "unknown_route")


async def test_readiness_and_metrics(api, market):
    api.engine.not_ready = NotReady("isolated", "it hears nobody")
    problem = await api.refused("/healthz", 503, "not_ready")
    assert (problem["reason"], problem["detail"]) == api.engine.not_ready
    for name in ("judge", "admin", "nobody"):
        await api.ask("GET", f"/v1/accounts/{name}")
    text = (await api.get("/metrics")).decode()
    samples = {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    route = ("GET", "/v1/accounts/{account}")
    assert [samples["keptword_http_requests_total", *route, status] for status in ("200", "404")] == [2, 1]
    assert samples["keptword_http_request_seconds_count", *route] == 3
    assert (samples["keptword_height",], samples["keptword_ready",]) == (market.ledger.tip.height, 0)
    assert samples["keptword_validator_online", "node0"] == 1
    assert "nobody" not in text


async def test_a_damaged_database_halts_the_node_and_nothing_more_is_served(start_api, tmp_path):
    store = LevelStore(tmp_path / "ledger")
    market = Market(store)
    market.trade(market.member("alice", "buyer", balance=10**6), market.member("bob", "seller"), 50)
    store.close()
    store = LevelStore(tmp_path / "ledger")
    chain = Chain(market.ledger.genesis, store)
    for table in (tmp_path / "ledger").glob("*.ldb"):
        with table.open("r+b") as file:
            file.write(b"\xaa" * (table.stat().st_size // 2))
    api = await start_api(chain)
    problem = await api.refused("/v1/events", 503, "halted")
    assert str(tmp_path) not in problem["detail"]
    with pytest.raises(Halt, match="damaged"):
        await api.api.halted()
    for path in ("/v1/status", "/healthz"):
        await api.refused(path, 503, "halted")
    store.close()


async def test_a_bug_is_a_500_that_is_logged_and_tells_the_client_nothing(market, monkeypatch, caplog):
    async with served(market) as api:
        monkeypatch.setattr(api.engine, "health", lambda: {}["inner secret"])
        assert "inner secret" not in str(await api.refused("/v1/validators", 500, "internal_error"))
        assert "inner secret" in caplog.text
        await api.get("/healthz")


async def test_requests_are_logged_only_when_asked(start_api, market, caplog):
    caplog.set_level(logging.INFO)
    for access_log in (False, True):
        api = await start_api(market, access_log=access_log)
        await api.get("/v1/supply")
        await api.get("/healthz")
        assert ("/v1/supply" in caplog.text) == access_log


async def test_stopping_ends_streams_and_frees_the_port(market):
    async with served(market) as api:
        with pytest.raises(Refusal, match="in use"):
            async with serve(api.node, ApiSettings(port=api.api.port)):
                pass
        reader, writer = await asyncio.open_connection("127.0.0.1", api.api.port)
        writer.write(b"GET /v1/events HTTP/1.1\r\nHost: x\r\nAccept: text/event-stream\r\n\r\n")
        await reader.readuntil(b"member_added")
    await read_to_end(reader)
    writer.close()
    async with serve(api.node, ApiSettings(port=api.api.port)) as again:
        assert again.url == api.api.url


@pytest.mark.parametrize(
    "make",
    [
        lambda: ApiSettings(port=70_000),
        lambda: ApiSettings(cors_origins=("shop.example",)),
        lambda: ApiSettings(cors_origins=(f"{SHOP}/cart",)),
        lambda: ApiSettings(cors_origins=SHOP),
        lambda: Limits(streams=0),
        lambda: Limits(head_timeout_s=float("nan")),
    ],
)
def test_a_bad_setting_is_refused(make):
    with pytest.raises(Refusal) as caught:
        make()
    assert caught.value.code == "bad_config"


def test_starting_loads_nothing_that_only_one_route_needs():
    program = "import sys, keptword.api.server; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "aiohttp" in loaded
    assert not {"prometheus_client", "keptword.api.openapi", "keptword.node.proofs"} & {*loaded}
