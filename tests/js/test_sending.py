"""The JavaScript client against a real node, and against nodes that hang, hang up or lag."""

import re
import subprocess
from itertools import count

import pytest

from keptword import Client, KeptwordError, NotFinal, NotFound, Rejected, TxFailed, Unavailable, save_key
from keptword.protocol.tx import sign_tx
from keptword.testing import named_key
from tests.client.market import BEA, SAM, START, admit_cast
from tests.client.mock_node import HangUp, problem
from tests.client.test_client import nowhere, payment  # noqa: F401
from tests.js.bridge import MODULE, ROOT
from tests.privacy.shop import ask


@pytest.fixture(scope="module")
def net(start_module_devnet):
    net = start_module_devnet(nodes=1, clock=START)
    admit_cast(net)
    return net


def test_an_open_node_lends_the_module_and_nothing_else_to_other_origins(js, net, tmp_path):
    headers = {"Origin": "http://127.0.0.1:1", "Accept-Encoding": "gzip;q=0"}
    for path in [*MODULE.glob("*.js")]:
        reply = ask(net.urls[0], f"/static/js/{path.name}", headers=headers)
        assert reply.headers["Access-Control-Allow-Origin"] == "*"
        (tmp_path / path.name).write_text(reply.text)
    (tmp_path / "package.json").write_text('{"type": "module"}')
    served = "return new (await import(entry)).Client(url).reputation('sam')"
    assert js(served, entry=(tmp_path / "keptword.js").as_uri(), url=net.urls[0])["name"] == "sam"
    for target in ("/static/main.js", "/static/js/../../v1/status", "/v1/reputation/bea"):
        assert "Access-Control-Allow-Origin" not in ask(net.urls[0], target, headers=headers).headers


def test_a_key_that_cannot_be_exported_signs(js, net):
    client = js.client(net.urls, net.genesis.hash.hex())
    address = js(
        "kept.key = await Key.fromPair(structuredClone((await Key.generate()).pair)); return kept.key.address"
    )
    pay = (
        "return kept[name].call(kept.key, 'token', 'transfer', {to: await kept[name].address('sam'), amount})"
    )
    with pytest.raises(Rejected, match="not a member"):
        js(pay, name=client.name, amount=5)
    with Client(net.urls) as admin:
        admin.add_member(net.admin, address, "A/S ../#?%", ["buyer"])
        admin.mint(net.admin, address, 12)
    assert client.proved_receipt(js(pay, name=client.name, amount=5)["id"])["args"]["to"] == SAM.address
    assert client.account("A/S ../#?%")["balance"] == 7
    with pytest.raises(TxFailed, match="has 7 cents and needs 8"):
        js(pay, name=client.name, amount=8)
    for nobody in ("nobody", ".."):
        with pytest.raises(NotFound):
            client.account(nobody)


def test_a_payment_whose_answer_is_lost_takes_effect_once(js, net, mock_node, nowhere):  # noqa: F811
    def lose_the_answer(exchange):
        exchange.forward()
        raise HangUp

    before = js.client(net.urls).account("sam")["balance"]
    forgetful, busy = mock_node(lose_the_answer), mock_node(lambda exchange: problem(429, "mempool_full"))
    sender, tx = js.client([nowhere, busy.url, forgetful.url, *net.urls]), payment(net, 7)
    assert sender.send(tx.raw)["height"] == sender.send(tx.raw)["height"]
    assert sender.account("sam")["balance"] == before + 7
    assert (len(busy.targets), len(forgetful.targets)) == (1, 1)


@pytest.mark.parametrize("refusal", [(403, "not_a_member"), (401, "bad_token"), (413, "body_too_large")])
def test_a_refusal_is_not_believed_while_another_node_may_hold_the_transaction(js, net, mock_node, refusal):
    refusing = mock_node(lambda exchange: problem(*refusal)).url
    with pytest.raises(Rejected, match=refusal[1].replace("_", " ")):
        js.client(refusing).send(payment(net).raw)
    with pytest.raises(NotFinal):
        js.client([mock_node(lambda exchange: (504, b"")).url, refusing], timeoutSeconds=0.3).send(
            payment(net).raw
        )


def test_a_node_that_cannot_make_it_final_is_left_for_the_next(js, net, mock_node):
    cut_off = mock_node(lambda exchange: (202, {"status": "pending"}))
    with pytest.raises(NotFinal, match="do not sign it anew") as raised:
        js.client(cut_off.url, timeoutSeconds=0.3).send(payment(net).raw)
    assert js.client([cut_off.url, *net.urls]).send(raised.value.txs[0].raw)["status"] == "ok"


def test_expiry_is_believed_only_after_a_final_block(js, net, mock_node):
    hasty = mock_node(lambda exchange: problem(400, "expired") if exchange.body else exchange.forward())
    with pytest.raises(NotFinal, match="no final block"):
        js.client(hasty.url).send(payment(net).raw)
    with pytest.raises(Rejected, match="expired"):
        js.client(net.urls).send(sign_tx(BEA, net.genesis.chain_id, "token", "transfer", {}, START).raw)


def test_nodes_that_are_absent_hung_or_of_another_chain(js, net, mock_node, nowhere):  # noqa: F811
    with pytest.raises(Unavailable, match=nowhere):
        js.client(nowhere).send(payment(net).raw)
    hung = mock_node(lambda exchange: hung.closing.wait() and problem(503, "halted"))
    assert (
        js.client([hung.url, nowhere, f"{nowhere}/a", *net.urls], timeoutSeconds=12).account("bea")["name"]
        == "bea"
    )
    with pytest.raises(Unavailable, match="serves the chain another"):
        js.client(mock_node(chain_id="another").url, net.genesis).status()
    with pytest.raises(KeptwordError, match="http or https URL"):
        js.client("127.0.0.1:7700")


def test_a_node_that_limits_the_rate_is_not_asked_again_too_soon(js, net, mock_node):
    limiting = mock_node(
        lambda exchange: problem(429, "rate_limited") if len(limiting.targets) == 1 else exchange.forward()
    )
    body = "const start = Date.now(); await kept[name].status(); return Date.now() - start"
    assert js(body, name=js.client(limiting.url).name) > 900
    assert len(limiting.targets) == 2


def test_a_lagging_node_never_hides_our_own_write(js, net, mock_node):
    lagging = mock_node(lambda exchange: exchange.forward() if exchange.body else problem(409, "node_behind"))
    client = js.client([lagging.url, *net.urls])
    height = client.send(payment(net).raw)["height"]
    assert client.account("sam")["name"] == "sam"
    assert lagging.targets[1:] == [f"/v1/accounts/sam?min_height={height}"]


def test_integers_of_64_bits_arrive_exactly(js, mock_node):
    document = {"a": [2**64 - 1, -(2**63), 2**53 - 1, 0.12345678901234568], "b": 'x\\":12345678901234567890'}
    assert js.client(mock_node(lambda exchange: (200, document)).url).get("/v1/x") == document


def test_events_resume_without_gap_or_repeat(js, net, mock_node):
    def flaky(exchange, requests=count()):  # noqa: B008
        if next(requests) % 2:
            raise HangUp
        exchange.target = exchange.target.replace("limit=1000", "limit=2")
        return exchange.forward()

    listener = js.client([mock_node(flaky).url, mock_node(flaky).url])
    with Client(net.urls) as payer:
        start = payer.get("/v1/events", after="now")["cursor"]
        payer.send_batch([payment(net, amount) for amount in range(1, 6)])
        opening = (
            "kept.events = kept[name].events({...asked, signal: (kept.stop = new AbortController()).signal})"
        )
        js(opening, name=listener.name, asked={"after": start, "type": "transferred"})
        seen = [js("return (await kept.events.next()).value") for _ in range(5)]
        js("kept.next = kept.events.next()")
        payer.send(payment(net, 6))
        seen.append(js("return (await kept.next).value"))
        assert seen == [*payer.events(start, type="transferred", follow=False)]
    assert js(
        "const next = kept.events.next(); setTimeout(() => kept.stop.abort()); return (await next).done"
    )


def test_the_manual_s_programs_run(net, tmp_path):
    with Client(net.urls) as client:
        for name, role in (("honest-hana", "seller"), ("buyer-bea", "buyer")):
            client.add_member(net.admin, named_key(name), name, [role])
        client.mint(net.admin, "buyer-bea", 10_000)
    save_key(named_key("buyer-bea"), tmp_path / ".keptword/keys/buyer-bea.pem")
    (tmp_path / ".keptword/genesis.json").write_text(net.genesis.to_json())
    (tmp_path / "node_modules").mkdir()
    (tmp_path / "node_modules/keptword").symlink_to(MODULE)
    blocks = re.findall(
        r"^```js\n(.*?)^```$", (ROOT / "docs/javascript.md").read_text(), re.MULTILINE | re.DOTALL
    )
    (tmp_path / "manual.mjs").write_text("".join(blocks).replace("http://127.0.0.1:7700", net.urls[0]))
    printed = subprocess.check_output(["node", "manual.mjs"], cwd=tmp_path, text=True).splitlines()
    assert (printed[0], printed[-1]) == ("ok", "0 of 0 true")
