import asyncio
import ipaddress
import ssl
from datetime import UTC, datetime, timedelta

import pytest
from aiohttp import WSMsgType, WSServerHandshakeError, web
from aiohttp.test_utils import TestServer
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from keptword.engines.embedded import EmbeddedSettings, handshake, listening, transport
from keptword.engines.embedded.dialling import fetch_greeting, open_session
from keptword.engines.embedded.handshake import HELLO_HEADER, LINK_PATH, Dialling, Hello, Listener
from keptword.engines.embedded.link import MAX_FRAME_BYTES
from keptword.errors import Refusal
from keptword.protocol.encoding import pack
from keptword.testing import named_key
from tests.embedded.cluster import mint, until
from tests.embedded.mock_peer import mock_peer

PEER = named_key("node1")


@pytest.fixture
async def member(cluster_of):
    return await cluster_of(4).start("node0")


@pytest.fixture
async def session():
    async with open_session(None) as session:
        yield session


async def connect(session, member, hello):
    return await session.ws_connect(member.url + LINK_PATH, headers={HELLO_HEADER: b"".join(hello).hex()})


async def status_of(session, member, hello):
    try:
        await (await connect(session, member, hello)).close()
    except WSServerHandshakeError as error:
        return error.status
    return 101


async def hello_to(session, member, key=PEER):
    return Dialling(key, (await fetch_greeting(session, member.url)).greeting).hello


async def test_a_stranger_costs_no_signature_check(member, session, monkeypatch):
    monkeypatch.setattr(handshake, "verify", lambda *_: pytest.fail("a signature was checked"))
    assert await status_of(session, member, await hello_to(session, member, named_key("stranger"))) == 403
    assert (
        await status_of(session, member, (await hello_to(session, member))._replace(challenge=bytes(32)))
        == 401
    )
    assert await status_of(session, member, [b"short"]) == 400
    assert not member.linked


async def test_a_handshake_cannot_be_forged_replayed_or_taken_to_another_node(cluster_of, session):
    cluster = cluster_of(4)
    member, other = await cluster.start("node0"), await cluster.start("node2", peers=[])
    impostor = (await hello_to(session, member, named_key("stranger")))._replace(key=PEER.public)
    hello = await hello_to(session, member)
    assert await status_of(session, member, impostor) == 401
    assert await status_of(session, member, hello._replace(exchange_key=impostor.exchange_key)) == 401
    assert await status_of(session, other, hello) == 401
    assert await status_of(session, member, hello) == 101
    assert await status_of(session, member, hello) == 401


async def test_repeated_forgeries_are_no_longer_checked(member, session, monkeypatch):
    monkeypatch.setattr(listening, "MAX_FORGERIES_A_SECOND", 1)
    hello = (await hello_to(session, member))._replace(signature=bytes(64))
    assert {await status_of(session, member, hello) for _ in range(10)} == {401, 429}


def test_a_dialler_refuses_a_listener_without_the_key_that_it_greeted_with():
    listener = Listener(named_key("node0"), bytes(32))
    dialling = Dialling(PEER, listener.greet())
    reply, _ = listener.accept(dialling.hello)
    with pytest.raises(Refusal):
        dialling.finish(reply._replace(exchange_key=dialling.hello.exchange_key))


@pytest.mark.parametrize(
    "frames",
    [
        lambda keys: [bytes(32) + pack([])],
        lambda keys: [keys.seal(pack([]))] * 2,
        lambda keys: [keys.seal(pack({"a": 1}))],
        lambda keys: [keys.seal(pack([bytes(MAX_FRAME_BYTES)]))],
    ],
    ids=["wrong MAC", "repeated", "not a list", "too large"],
)
async def test_a_bad_frame_ends_the_link(member, session, frames, monkeypatch):
    monkeypatch.setattr(transport, "SILENCE_S", 3600)
    dialling = Dialling(PEER, (await fetch_greeting(session, member.url)).greeting)
    socket = await connect(session, member, dialling.hello)
    keys = dialling.finish(Hello.decode(await socket.receive_bytes()))
    await until(lambda: member.linked)
    sending = [asyncio.create_task(socket.send_bytes(frame)) for frame in frames(keys)]
    await until(lambda: not member.linked)
    while (await socket.receive()).type is WSMsgType.BINARY:
        pass
    await asyncio.gather(*sending, return_exceptions=True)
    assert not member.task.done()


async def test_a_silent_link_is_dropped(member, monkeypatch):
    monkeypatch.setattr(transport, "SILENCE_S", 0.2)
    async with mock_peer("node1", member) as peer:
        await until(peer.task.done)
    assert not member.linked


async def test_idle_strangers_neither_pile_up_nor_keep_a_validator_out(member, monkeypatch):
    monkeypatch.setattr(listening, "MAX_STRANGERS", 5)
    monkeypatch.setattr(listening, "HANDSHAKE_S", 3600)
    idlers = [await asyncio.open_connection("127.0.0.1", member.engine.port) for _ in range(20)]

    def still_open():
        return sum(not reader.at_eof() and not reader.exception() for reader, _ in idlers)

    async with mock_peer("node1", member):
        await until(lambda: still_open() <= 5)
        monkeypatch.setattr(listening, "HANDSHAKE_S", 0)
        await until(lambda: not still_open())
        assert member.linked == {PEER.address}
    for _, writer in idlers:
        writer.close()


@pytest.mark.parametrize(
    "request_bytes",
    [
        b"\x16\x03\x01 not HTTP\r\n\r\n",
        b"GET /v1/status HTTP/1.1\r\nHost: x\r\n\r\n",
        b"POST /peer/1/link HTTP/1.1\r\nHost: x\r\nContent-Length: 9999999999\r\n\r\n",
        b"GET /peer/1/link HTTP/1.1\r\nHost: x\r\nKeptword-Hello: \xff\xfe\r\n\r\n",
        b"GET /peer/1/link HTTP/1.1\r\nHost: x\r\nKeptword-Hello: " + b"0" * 5000 + b"\r\n\r\n",
    ],
)
async def test_a_malformed_request_gets_a_4xx_and_no_line_in_the_log(member, request_bytes, caplog):
    reader, writer = await asyncio.open_connection("127.0.0.1", member.engine.port)
    writer.write(request_bytes)
    assert (await reader.readline()).split()[1].startswith(b"4")
    writer.close()
    assert not caplog.records


async def test_seeds_that_are_not_our_peers_are_reported(cluster_of):
    followed = []

    async def redirect(request):
        followed.append(request.path)
        raise web.HTTPFound("/elsewhere")

    application = web.Application()
    application.router.add_get("/{path:.*}", redirect)
    foreign = await cluster_of(1, fee_bps=7).start("node0")
    async with TestServer(application) as server:
        seeds = [foreign.url, str(server.make_url(""))]
        member = await cluster_of(4).start("node1", peers=seeds)
        await until(lambda: len(member.health["unreachable"]) == 2)
    assert "another genesis" in member.health["unreachable"][seeds[0]]
    assert "redirect" in member.health["unreachable"][seeds[1]]
    assert "/elsewhere" not in followed


@pytest.mark.parametrize(
    "url", ["", "host:1", "ftp://host", "http://", "http://h:99999", "http://u:p@h", "http://h\n"]
)
def test_a_bad_peer_url_is_refused(tmp_path, url):
    with pytest.raises(Refusal, match="must look like"):
        EmbeddedSettings(tmp_path, peers=(url,))


def self_signed(path):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "peer")])
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    certificate = builder.add_extension(loopback, critical=False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(certificate.public_bytes(pem) + secret)
    server, client = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    server.load_cert_chain(path)
    client.load_verify_locations(path)
    return {"server_ssl": server, "client_ssl": client}


async def test_a_chain_runs_over_tls_and_an_untrusted_certificate_is_refused(cluster_of, tmp_path):
    cluster, tls = cluster_of(4), self_signed(tmp_path / "ours.pem")
    members = [await cluster.start(f"node{at}", **tls) for at in range(3)]
    await members[0].send(mint())
    doubter = await cluster.start("node3", **self_signed(tmp_path / "other.pem"))
    await until(lambda: len(doubter.health["unreachable"]) == 3)
    assert all("CERTIFICATE_VERIFY_FAILED" in problem for problem in doubter.health["unreachable"].values())
    assert (doubter.linked, doubter.height) == (set(), 0)
