import asyncio
from base64 import b64encode, encodebytes, urlsafe_b64encode

import orjson
import pytest

from keptword.api.routes import submission
from keptword.node import mempool
from keptword.node.node import now_ms
from keptword.protocol.encoding import pack
from keptword.testing import named_key
from tests.api.harness import MSGPACK

JSON = {"Content-Type": "application/json"}


async def test_a_transaction_is_pending_then_final_and_a_resend_gets_the_first_receipt(api, market):
    api.engine.holding = True
    tx = api.mint(7)
    path = f"/v1/txs/{tx.id.hex()}"
    await api.refused(path, 404, "unknown_tx")
    assert await api.post(tx) == (202, {"id": tx.id.hex(), "status": "pending"})
    assert (await api.post(tx, wait="true", timeout=0.01))[0] == 202
    pending = await api.get(path)
    assert (pending["status"], pending["height"], pending["events"], pending["method"]) == (
        "pending",
        None,
        [],
        "mint",
    )
    assert (await api.get("/v1/status"))["mempool"] == 1
    waiting = asyncio.gather(api.post(tx, wait="true"), api.get(path, wait="true"))
    await api.until_metric("keptword_http_waiting_requests", 2)
    api.engine.make_blocks()
    (status, receipt), shown = await waiting
    assert (status, receipt["status"], receipt["events"][0]["type"]) == (200, "ok", "minted")
    assert receipt.items() <= shown.items()
    assert (shown["args"]["amount"], shown["names"]) == (7, {shown["sender"]: "admin"})
    assert await api.post(tx) == await api.post(tx, wait="true") == (200, receipt)
    assert market.balance(market.admin) == 7


async def test_a_failed_call_has_a_receipt(api):
    status, receipt = await api.post(api.mint(0), wait="true")
    assert (status, receipt["status"], receipt["error"], receipt["events"]) == (
        200,
        "failed",
        "bad_amount",
        [],
    )
    assert "one cent" in receipt["detail"]


@pytest.mark.parametrize("spell", [b64encode, encodebytes, lambda raw: urlsafe_b64encode(raw).rstrip(b"=")])
async def test_json_takes_base64_as_tools_write_it(api, spell):
    for path, wrap in (
        ("/v1/txs", lambda text: {"tx": text}),
        ("/v1/txs/batch", lambda text: {"txs": [text]}),
    ):
        body = b"\xef\xbb\xbf" + orjson.dumps(wrap(spell(api.mint().raw).decode()))
        _, answer = await api.ask(
            "POST", path, body, {"Content-Type": "Application/JSON; charset=utf-8"}, wait=True
        )
        assert answer.get("results", [answer])[0]["status"] == "ok"


async def test_what_can_never_be_included_is_a_4xx_alone_and_rejected_in_a_batch(api, market):
    good = api.mint().raw
    cases = [
        (api.sign(market.admin, "a", "b", chain_id="other").raw, 400, "wrong_chain"),
        (api.sign(market.admin, "a", "b", lifetime_s=-600).raw, 400, "expired"),
        (api.sign(market.admin, "a", "b", lifetime_s=90_000).raw, 400, "expiry_too_far"),
        (api.sign(named_key("stranger"), "a", "b").raw, 403, "not_a_member"),
        (good[:-1] + bytes([good[-1] ^ 1]), 400, "bad_signature"),
        (good + b"\0", 400, "non_canonical"),
        (b"", 400, "malformed"),
        (bytes(100_000), 413, "tx_too_large"),
    ]
    for raw, status, code in cases:
        await api.refused("/v1/txs", status, code, "POST", data=raw, headers=MSGPACK, wait="true")
    results = await api.post_batch([api.mint(1), *(raw for raw, _, _ in cases), api.mint(2)], wait="true")
    assert [result["status"] for result in results] == ["ok", *["rejected"] * len(cases), "ok"]
    assert [result["error"] for result in results[1:-1]] == [code for _, _, code in cases]
    assert [result["id"] is None for result in results[1:-1]] == [False] * 5 + [True] * 3
    assert market.balance(market.admin) == 3


async def test_a_full_batch_keeps_its_order(api):
    txs = [api.mint(amount) for amount in range(1, 1001)]
    results = await api.post_batch(txs, wait="true")
    assert [result["id"] for result in results] == [tx.id.hex() for tx in txs]
    assert [result["events"][0]["data"]["amount"] for result in results] == [*range(1, 1001)]
    places = [(result["height"], result["index"]) for result in results]
    assert places == sorted(places)
    assert await api.post_batch([]) == []


async def test_a_batch_s_receipts_leave_their_events_out_on_request(api):
    tx = api.mint()
    [lean], [full] = await api.post_batch([tx], wait="true", events="false"), await api.post_batch([tx])
    assert full["events"]
    assert lean == full | {"events": [], "events_omitted": True}


async def test_a_batch_s_answer_is_bounded_by_leaving_events_out(api, monkeypatch):
    gas = (await api.post(api.mint(), wait="true"))[1]["gas"]
    monkeypatch.setattr(submission, "MAX_GAS_WITH_EVENTS", gas * 3 // 2)
    first, second = await api.post_batch([api.mint(), api.mint()], wait="true")
    assert (len(first["events"]), second["events"], second["events_omitted"]) == (1, [], True)
    assert (await api.get(f"/v1/txs/{second['id']}"))["events"] == first["events"]


@pytest.mark.parametrize(
    ("path", "body", "headers", "status", "code"),
    [
        ("", b"x", {"Content-Type": "text/plain"}, 415, "unsupported_media_type"),
        ("", b"x", {**MSGPACK, "Content-Encoding": "gzip"}, 415, "unsupported_media_type"),
        ("", bytes(200_000), MSGPACK, 413, "body_too_large"),
        ("", b"{", JSON, 400, "malformed"),
        ("", b'["tx"]', JSON, 400, "malformed"),
        ("", b'{"tx": 5}', JSON, 400, "malformed"),
        ("", '{"tx": "é"}'.encode(), JSON, 400, "malformed"),
        ("", b'{"tx": "a*b"}', JSON, 400, "malformed"),
        ("/batch", b'{"txs": "abcd"}', JSON, 400, "malformed"),
        ("/batch", b"[" * 100_000, JSON, 400, "malformed"),
        ("/batch", orjson.dumps({"txs": [""] * 1001}), JSON, 400, "batch_too_large"),
        ("/batch", pack([b""] * 1001), MSGPACK, 400, "batch_too_large"),
        ("/batch", b"\xdd\xff\xff\xff\xff", MSGPACK, 400, "batch_too_large"),
        ("/batch", b"\x91\xc6\xff\xff\xff\xff", MSGPACK, 400, "malformed"),
        ("/batch", b"\x91" * 100_000, MSGPACK, 400, "malformed"),
        ("/batch", pack([[b"body", b"signature"]]), MSGPACK, 400, "malformed"),
        ("/batch", pack(["text"]), MSGPACK, 400, "malformed"),
        ("/batch", pack([b"x"]) + b"\0", MSGPACK, 400, "malformed"),
        ("/batch", b"", MSGPACK, 400, "malformed"),
    ],
    ids=lambda value: str(value)[:24],
)
async def test_a_bad_body_is_refused_whole(api, path, body, headers, status, code):
    await api.refused(f"/v1/txs{path}", status, code, "POST", data=body, headers=headers)


async def test_a_full_mempool_is_a_429_and_cuts_a_batch_short(api, monkeypatch):
    monkeypatch.setattr(mempool, "MAX_TXS", 2)
    api.engine.holding = True
    results = await api.post_batch([api.mint() for _ in range(4)])
    assert [result.get("error") for result in results] == [None, None, "mempool_full", "mempool_full"]
    response, problem = await api.ask("POST", "/v1/txs", api.mint().raw, MSGPACK)
    assert (response.status, problem["code"], response.headers["Retry-After"]) == (429, "mempool_full", "1")


async def test_a_transaction_dropped_while_waiting_gives_the_cause(api):
    api.engine.holding = True
    tx = api.mint()
    waiting = asyncio.gather(api.post(tx, wait="true"), api.post_batch([tx], wait="true"))
    await api.until_metric("keptword_http_waiting_requests", 2)
    api.engine.make_blocks(now_ms() + 3_600_000)
    (status, problem), [result] = await waiting
    assert (status, problem["code"], result["status"], result["error"]) == (
        400,
        "expired",
        "rejected",
        "expired",
    )
    assert "expired" in (await api.refused(f"/v1/txs/{tx.id.hex()}", 404, "tx_dropped"))["detail"]


async def test_what_only_the_clock_calls_expired_is_pending_until_a_block_proves_it(api):
    api.engine.holding, tx = True, api.mint()
    api.node.clock_ms = lambda: now_ms() + 3_600_000
    assert await api.post(tx) == (202, {"id": tx.id.hex(), "status": "pending"})
    api.node.sweep()
    assert (await api.get(f"/v1/txs/{tx.id.hex()}"))["status"] == "pending"
    api.engine.make_blocks(api.node.clock_ms())
    assert (await api.post(tx))[1]["code"] == "expired"


async def test_a_drop_that_other_nodes_need_not_share_is_no_refusal(api, market):
    """Once the member is reinstated, a node that still holds the transaction will run it."""
    member = market.member("mallory", "buyer")
    tx = api.sign(member, "escrow", "open")
    suspension = api.sign(market.admin, "members", "suspend", address=member.address)
    results = await api.post_batch([suspension, tx], wait="true")
    assert [result["status"] for result in results] == ["ok", "pending"]
    assert "suspended" in (await api.refused(f"/v1/txs/{tx.id.hex()}", 404, "unknown_tx"))["detail"]
    status, problem = await api.post(tx)
    assert (status, problem["code"], "may still run" in problem["detail"]) == (403, "suspended", True)


async def test_past_the_limit_of_waiting_requests_nothing_is_sent_and_a_hang_up_frees_a_place(
    start_api, market
):
    api = await start_api(market, {"waiting_requests": 1})
    api.engine.holding = True
    waiting = asyncio.ensure_future(api.post(api.mint(), wait="true"))
    await api.until_metric("keptword_http_waiting_requests", 1)
    await api.refused(
        "/v1/txs", 429, "too_many_waiting", "POST", data=api.mint().raw, headers=MSGPACK, wait="true"
    )
    await api.refused("/v1/status", 429, "too_many_waiting", min_height=50)
    await api.refused("/v1/events", 429, "too_many_waiting", after="now", wait="true")
    assert len(api.node.mempool) == 1
    waiting.cancel()
    await api.until_metric("keptword_http_waiting_requests", 0)
    assert len(api.node.mempool) == 1


async def test_a_sender_whose_admission_is_in_the_next_block_is_taken(api, market, monkeypatch):
    monkeypatch.setattr(submission, "JOINING_TIMEOUT_S", 60)
    api.engine.holding = True
    newcomer = named_key("newcomer")
    await api.post(api.sign(market.admin, "members", "add", address=newcomer.address, name="new", roles=[]))
    sending = asyncio.ensure_future(api.post(api.sign(newcomer, "token", "transfer")))
    await api.until_metric("keptword_http_waiting_requests", 1)
    api.engine.make_blocks()
    assert (await sending)[0] == 202


async def test_min_height_waits_for_the_block_but_not_for_ever(start_api, market):
    api = await start_api(market, {"min_height_timeout_s": 60})
    height = market.ledger.tip.height
    reading = asyncio.ensure_future(api.ask("GET", "/v1/accounts/admin", min_height=height + 1))
    await api.until_metric("keptword_http_waiting_requests", 1)
    await api.post(api.mint(9))
    response, account = await reading
    assert (account["balance"], response.headers["Keptword-Height"]) == (9, str(height + 1))
    assert response.headers["Keptword-Chain"] == "test"
    await api.refused("/v1/status", 409, "node_behind", min_height=10**9)
    hasty = await start_api(market, {"min_height_timeout_s": 0.01})
    await hasty.refused(
        "/v1/txs", 409, "node_behind", "POST", data=api.mint().raw, headers=MSGPACK, min_height=height + 2
    )
    assert len(hasty.node.mempool) == 0
