"""Both clients against real nodes, and against nodes that hang, hang up or lag."""

import asyncio
import inspect
import socket
import ssl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from ipaddress import ip_address
from itertools import count, islice
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization

import keptword
from keptword import (
    AsyncClient,
    Client,
    KeptwordError,
    Key,
    NotFinal,
    NotFound,
    Rejected,
    TxFailed,
    Unavailable,
)
from keptword.protocol.encoding import unpack
from tests.client.market import ADA, BEA, CAL, DAY, SAM, START, admit_cast
from tests.client.mock_node import HangUp, problem

TERMS = {"seller": "sam", "arbiter": "ada", "price": 10_000, "deliver_by": timedelta(days=5)}


class Awaited:
    """An `AsyncClient` that is called like a `Client`, so that each test runs on both."""

    def __init__(self, client, runner):
        self._client, self._runner = client, runner

    def __getattr__(self, name):
        return lambda *args, **options: self._runner.run(getattr(self._client, name)(*args, **options))

    def events(self, *args, **options):
        stream = self._client.events(*args, **options)

        async def following():
            return await anext(stream, None)

        return iter(lambda: self._runner.run(following()), None)


@pytest.fixture(scope="module")
def net(start_module_devnet):
    net = start_module_devnet(clock=START)
    admit_cast(net)
    return net


@pytest.fixture(params=["blocking", "async"])
def connect(request):
    with asyncio.Runner() as runner, ExitStack() as opened:

        def connect(*args, **options):
            blocking = request.param == "blocking"
            client = Client(*args, **options) if blocking else Awaited(AsyncClient(*args, **options), runner)
            opened.callback(client.close)
            return client

        yield connect


@pytest.fixture
def client(connect, net):
    return connect(net.urls)


@pytest.fixture
def nowhere():
    """The URL of a port that we hold and do not listen on."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


def payment(net, amount=1, payer=BEA):
    return keptword.sign(
        payer, net.genesis.chain_id, "token", "transfer", {"to": SAM.address, "amount": amount}
    )


def test_importing_the_sdk_loads_neither_the_server_nor_an_event_loop():
    program = "from keptword import *; import sys; print(*sys.modules)"
    loaded = set(
        subprocess.run(
            [sys.executable, "-c", program], capture_output=True, text=True, check=True
        ).stdout.split()
    )
    assert "keptword.client.proofs" in loaded
    assert not loaded & {
        "plyvel",
        "aiohttp",
        "asyncio",
        "click",
        "keptword.ledger",
        "keptword.api",
        "keptword.vm",
    }


def test_the_two_clients_have_the_same_methods():
    def methods(kind):
        return {
            name: inspect.signature(getattr(kind, name)) for name in dir(kind) if not name.startswith("_")
        }

    assert methods(Client) == methods(AsyncClient)


def test_every_escrow_step(client):
    def opened(**terms):
        return client.open_order(BEA, **TERMS | terms)["id"]

    def accepted(**terms):
        order = opened(**terms)
        client.accept(SAM, order)
        return order

    now = client.status()["market_time"]
    declined, cancelled = (
        opened(deliver_by=now + 60),
        opened(deliver_by=datetime.fromtimestamp(now + 2 * DAY, UTC)),
    )
    assert [client.order(each)["accept_by"] for each in (declined, cancelled)] == [now + 60, now + DAY]
    client.decline(SAM, declined)
    client.cancel(BEA, cancelled)
    client.withdraw(SAM, withdrawn := accepted())
    called_off = accepted()
    for step, options in ((client.amend, {"deliver_by": now + 9 * DAY}), (client.call_off, {})):
        step(BEA, called_off, **options)
        step(SAM, called_off, **options)
    assert client.order(called_off)["deliver_by"] == now + 9 * DAY
    carried = accepted(carrier=CAL, ship_by=timedelta(days=2), category="tools")
    client.ship(CAL, carried, at=timedelta(hours=-1))
    client.deliver(CAL, carried)
    client.confirm(BEA, carried)
    ruled = accepted(secret_hash=sha256(b"\x00\xff").hexdigest())
    client.deliver(SAM, ruled, secret=b"\x00\xff")
    client.dispute(BEA, ruled)
    client.rule(ADA, ruled, refund=2500, fault="none")
    states = ["ruled", "completed", "called_off", "withdrawn", "cancelled", "declined"]
    ids = [ruled, carried, called_off, withdrawn, cancelled, declined]
    assert [(each["id"], each["state"]) for each in client.orders("sam", limit=6)["orders"]] == [
        *zip(ids, states, strict=True)
    ]
    assert [mark["kept"] for mark in client.history(SAM, limit=3)["history"]] == [True, True, False]
    assert client.rankings(category="tools")["rankings"][0]["name"] == "sam"


def test_any_name_survives_the_url(client, net):
    key = Key.generate()
    name = f"Zoë / ../?#%20&+ {key.address[:6]}"
    receipt = client.add_member(net.admin, key, name, ["seller"])
    assert client.address(name) == client.address(key.address.upper()) == key.address
    assert client.reputation(name)["name"] == name
    assert receipt["id"] in client.block(receipt["height"])["txs"]


def test_errors_are_typed(client, net):
    cases = [
        (TxFailed, "insufficient_funds", lambda: client.transfer(BEA, "sam", 10**12)),
        (Rejected, "not_a_member", lambda: client.send(payment(net, payer=Key.generate()))),
        (Rejected, "bad_signature", lambda: client.send(payment(net).raw[:-64] + bytes(64))),
        (NotFound, "unknown_account", lambda: client.reputation("nobody")),
        (NotFound, "bad_name", lambda: client.account("..")),
        (KeptwordError, "malformed", lambda: client.transfer(BEA, "sam", 12.5)),
        (KeptwordError, "bad_time", lambda: client.ship(CAL, "", at=datetime.fromisoformat("2030-01-01"))),
    ]
    for kind, code, action in cases:
        with pytest.raises(kind) as raised:
            action()
        assert raised.value.code == code


@pytest.mark.parametrize("url", ["", "http://", "ftp://{}", "http://{}x", "http://{}/?a", "http://me@{}"])
def test_a_bad_url_is_refused_before_any_request(url, nowhere):
    with pytest.raises(KeptwordError) as raised:
        Client(url.format(nowhere.removeprefix("http://")))
    assert raised.value.code == "bad_node"


def test_a_batch_keeps_its_order_and_reports_each_transaction(client, net, monkeypatch):
    monkeypatch.setattr("keptword.protocol.batches.MAX_BATCH", 100)
    txs = [payment(net) for _ in range(250)]
    strays = [payment(net, 10**12), payment(net, payer=Key.generate()), txs[0]]
    receipts = client.send_batch(txs + strays)
    assert [each["id"] for each in receipts] == [tx.id.hex() for tx in txs + strays]
    assert [each["status"] for each in receipts] == ["ok"] * 250 + ["failed", "rejected", "ok"]
    positions = [(each["height"], each["index"]) for each in receipts[:251]]
    assert positions == sorted(positions)
    assert client.send_batch([]) == []


def test_what_a_full_mempool_turned_away_is_sent_again(connect, net, mock_node):
    txs, attempts = [payment(net), payment(net)], count()
    full = {"results": [{"id": tx.id.hex(), "status": "rejected", "error": "mempool_full"} for tx in txs]}
    node = mock_node(lambda exchange: exchange.forward() if next(attempts) else (200, full))
    assert [each["status"] for each in connect(node.url).send_batch(txs)] == ["ok", "ok"]


@pytest.mark.parametrize("most", [2, 1000])
def test_without_waiting_each_request_starts_with_one_that_its_rest_must_follow(
    connect, net, mock_node, monkeypatch, most
):
    def admit_two_more(exchange):
        requests.append(unpack(exchange.body))
        held.update([raw for raw in requests[-1] if raw not in held][:2])
        full = {"status": "rejected", "error": "mempool_full"}
        return 200, {"results": [{"status": "pending"} if raw in held else full for raw in requests[-1]]}

    monkeypatch.setattr("keptword.protocol.batches.MAX_BATCH", most)
    raws, requests, held = [payment(net).raw for _ in range(3)], [], set()
    receipts = connect(mock_node(admit_two_more).url).send_batch(raws, wait=False)
    assert [each["status"] for each in receipts] == ["pending"] * 3
    assert requests == ([raws[:2], raws[1:]] if most == 2 else [raws, raws])


def test_a_payment_whose_answer_is_lost_takes_effect_once(connect, net, client, mock_node, nowhere):
    def lose_the_answer(exchange):
        exchange.forward()
        raise HangUp

    net.converge()
    before = client.account("sam")["balance"]
    forgetful, busy = mock_node(lose_the_answer), mock_node(lambda exchange: problem(429, "mempool_full"))
    sender = connect([nowhere, busy.url, forgetful.url, net.urls[1]])
    tx = payment(net, 7)
    assert sender.send(tx)["height"] == sender.send(tx.raw)["height"]
    assert sender.account("sam")["balance"] == before + 7
    assert (len(busy.targets), len(forgetful.targets)) == (1, 1)


def test_a_refusal_is_not_believed_while_another_node_may_hold_the_transaction(connect, net, mock_node):
    def refuse(exchange):
        entries = {"results": [{"status": "rejected", "error": "not_a_member"}]}
        return (200, entries) if exchange.path.endswith("batch") else problem(403, "not_a_member")

    urls = [mock_node(lambda exchange: (504, b"")).url, mock_node(refuse).url]
    with pytest.raises(NotFinal):
        connect(urls).send(payment(net))
    with pytest.raises(NotFinal):
        connect(urls).send_batch([payment(net)])


def test_a_hung_node_is_left_for_the_next(connect, net, mock_node):
    hung = mock_node(lambda exchange: hung.closing.wait() and problem(503, "halted"))
    assert connect([hung.url, *net.urls], timeout_s=4).account("bea")["name"] == "bea"


def test_a_node_that_cannot_make_it_final_is_left_for_the_next(connect, net, mock_node):
    tx = payment(net)
    cut_off = mock_node(lambda exchange: (202, {"id": tx.id.hex(), "status": "pending"}))
    with pytest.raises(NotFinal, match="do not sign it anew") as raised:
        connect(cut_off.url, timeout_s=0.3).send(tx)
    assert connect([cut_off.url, net.urls[0]]).send(*raised.value.txs)["status"] == "ok"


def test_unavailable_means_that_nothing_was_sent(connect, net, mock_node, nowhere):
    with pytest.raises(Unavailable, match=nowhere):
        connect(nowhere).send(payment(net))
    with pytest.raises(NotFinal):
        connect(mock_node(lambda exchange: (502, b"<html>")).url, timeout_s=0.3).send_batch([payment(net)])


def test_a_node_of_another_chain_is_not_believed(connect, net, mock_node):
    stranger = mock_node(chain_id="another")
    with pytest.raises(Unavailable) as raised:
        connect(stranger.url, genesis=net.genesis).status()
    assert raised.value.code == "wrong_chain"


def test_an_endless_answer_is_cut_off(connect, mock_node, monkeypatch):
    for module in ("transport", "async_transport"):
        monkeypatch.setattr(f"keptword.client.{module}.MAX_ANSWER_BYTES", 1000)
    with pytest.raises(Unavailable, match="longer than"):
        connect(mock_node(lambda exchange: (200, {"x": "x" * 1000})).url, timeout_s=0.5).status()


def test_a_lagging_node_never_hides_our_own_write(connect, net, mock_node):
    def lag(exchange):
        if exchange.body:
            return problem(429, "busy")
        return (
            problem(409, "node_behind") if "min_height=" in exchange.target else (200, {"balance": "stale"})
        )

    def write_only(exchange):
        return exchange.forward() if exchange.body else problem(503, "halted")

    lagging = mock_node(lag)
    client = connect([mock_node(write_only).url, lagging.url, net.urls[2]])
    height = client.send(payment(net))["height"]
    assert type(client.account("sam")["balance"]) is int
    assert lagging.targets == [f"/v1/accounts/sam?min_height={height}"]


def test_one_connection_serves_many_requests(connect, mock_node):
    node = mock_node()
    client = connect(node.url)
    for _ in range(5):
        client.status()
    assert node.connections == 1


def test_threads_share_a_client(net):
    with Client(net.urls) as client, ThreadPoolExecutor(8) as pool:
        txs = [payment(net) for _ in range(24)]
        assert [each["id"] for each in pool.map(client.send, txs)] == [tx.id.hex() for tx in txs]


def test_tls_trusts_the_given_authority_and_no_other(connect, mock_node, tmp_path):
    keptword.save_key(Key.generate(), tmp_path / "key.pem")
    key = serialization.load_pem_private_key((tmp_path / "key.pem").read_bytes(), None)
    name, now = x509.Name.from_rfc4514_string("CN=test"), datetime.now(UTC)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    hosts = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    certificate = builder.add_extension(hosts, critical=False).sign(key, None)
    (tmp_path / "ca.pem").write_bytes(certificate.public_bytes(serialization.Encoding.PEM))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "ca.pem", tmp_path / "key.pem")
    node = mock_node(tls=tls)
    assert connect(node.url, ca_file=tmp_path / "ca.pem").account("bea")["name"] == "bea"
    with pytest.raises(Unavailable, match="certificate verify failed"):
        connect(node.url).status()
    with pytest.raises(KeptwordError, match="cannot read a PEM certificate"):
        connect(node.url, ca_file=tmp_path / "key.pem")


def test_events_resume_without_gap_or_repeat(connect, net, client, mock_node, monkeypatch):
    start = client.get("/v1/events", after="now", min_height=net.converge()["height"])["cursor"]
    client.send_batch([payment(net, amount) for amount in range(1, 21)])
    monkeypatch.setattr("keptword.client.reading._EVENTS_PAGE_SIZE", 3)
    requests = count(1)

    def flaky(exchange):
        if next(requests) % 3 == 0:
            raise HangUp
        return exchange.forward()

    listener = connect([mock_node(flaky).url, mock_node(flaky).url])
    first = [*islice(listener.events(start, type="transferred"), 8)]
    resumed = listener.events(first[-1]["cursor"], type="transferred")
    rest = [*islice(resumed, 12)]
    with Client(net.urls) as payer, ThreadPoolExecutor(1) as pool:
        pool.submit(payer.send, payment(net, 21))
        rest.append(next(resumed))
    assert [event["data"]["amount"] for event in first + rest] == [*range(1, 22)]
    assert [*listener.events(start, type="transferred", follow=False)] == first + rest


def test_the_javascript_example_opens_an_order(net, node_js, tmp_path):
    keptword.save_key(BEA, tmp_path / "bea.pem")
    command = [node_js, Path(__file__).parents[2] / "examples/order.mjs", net.urls[0], tmp_path / "bea.pem"]
    order = subprocess.run(
        [*command, "sam", "ada", "1250"], capture_output=True, text=True, check=True
    ).stdout.strip()
    with Client(net.urls[0]) as client:
        assert client.order(order).items() >= {"state": "opened", "held": 1250, "buyer": BEA.address}.items()
    refused = subprocess.run([*command, "sam", "cal", "1250"], capture_output=True, text=True)
    assert (refused.returncode, refused.stderr.partition(":")[0]) == (1, "missing_role")


def test_a_client_and_its_stream_outlive_their_node(net):
    with Client(net.urls) as client:
        stream = client.events(
            client.get("/v1/events", after="now", min_height=net.converge()["height"])["cursor"],
            type="transferred",
        )
        client.send(payment(net, 1))
        assert next(stream)["data"]["amount"] == 1
        net.kill("node0")
        try:
            client.send(payment(net, 2))
            assert next(stream)["data"]["amount"] == 2
        finally:
            net.start("node0")
