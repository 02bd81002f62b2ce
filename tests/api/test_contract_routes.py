"""Reading and rehearsing contracts, over HTTP and through the SDK."""

import asyncio
import base64
import json
from time import monotonic, thread_time

import pytest

from keptword import AsyncClient, Rejected
from keptword.protocol.unsigned import without_signature
from tests.contracts.toolbox import SOURCE

JSON = {"Content-Type": "application/json"}


@pytest.fixture
def ana(market):
    market.deploy("box", SOURCE)
    return market.member("ana", "buyer", balance=1000)


@pytest.fixture
async def client(api):
    async with AsyncClient(api.api.url) as opened:
        yield opened


async def test_a_read_needs_no_key_and_refuses_to_write(ana, api, client):
    assert await client.read("box", "echo", {"value": {"a&b": [1, "é/"]}}) == {"a&b": [1, "é/"]}
    assert [await client.read("box", "caller", sender=who) for who in (None, "ana")] == ["", ana.address]
    assert (await api.get("/v1/contracts/box/read/caller"))["gas"] > 0
    for method, args, code in [
        ("put", '{"key":"a","size":1}', "not_read_only"),
        ("spin", "{}", "call_failed"),
        ("nothing", "{}", "call_failed"),
        ("echo", "[", "bad_parameter"),
        ("echo", '{"value":1.5}', "malformed"),
    ]:
        await api.refused(f"/v1/contracts/box/read/{method}", 400, code, args=args)
    await api.refused("/v1/contracts/bx/read/caller", 404, "unknown_contract")
    with pytest.raises(Rejected, match="out_of_gas"):
        await client.read("box", "spin")


async def test_a_dry_run_tells_what_the_transaction_then_does(ana, api, client, market):
    fields = ("status", "error", "detail", "gas", "events")
    for contract, method, args in [
        ("box", "take", {"key": "a", "amount": 600, "pay": 600}),
        ("box", "take", {"key": "b", "amount": 600, "pay": 600}),
        ("box", "echo", {"value": b"\xff"}),
        ("token", "transfer", {"to": market.admin.address, "amount": 5}),
        ("market", "deploy", {"name": "second", "source": SOURCE}),
    ]:
        tx, tip = await client.sign(ana, contract, method, args), market.ledger.tip
        rehearsed = await client.dry_run_tx(tx)
        assert (await client.dry_run("ana", contract, method, args))["gas"] == rehearsed["gas"]
        assert market.ledger.tip is tip and not api.node.mempool
        await api.post(tx)
        api.engine.make_blocks()
        receipt = await api.get(f"/v1/txs/{tx.id.hex()}")
        assert [rehearsed[name] for name in fields] == [receipt[name] for name in fields]
        assert rehearsed["returned"] == receipt.get("returned")
    assert market.balance(ana) == 395


async def test_a_dry_run_takes_json_and_refuses_what_a_node_would(ana, api, market):
    blank = without_signature(api.sign(ana, "box", "caller"))
    assert (await api.post(blank))[1]["code"] == "bad_signature"
    for body in (
        {"tx": base64.b64encode(blank.raw).decode()},
        {"sender": "ana", "contract": "box", "method": "caller"},
    ):
        assert (await api.ask("POST", "/v1/dry-run", json.dumps(body), JSON))[1]["returned"] == ana.address
    call = {"sender": "ana", "contract": "box", "method": "caller"}
    for body in ("{", "[]", '{"tx": "é"}', '{"tx": 1}', json.dumps(call | {"args": []})):
        await api.refused("/v1/dry-run", 400, "malformed", "POST", data=body, headers=JSON)
    huge = call | {"contract": "market", "method": "deploy", "args": {"name": "a", "source": "a;" * 9000}}
    await api.refused("/v1/dry-run", 400, "too_large", "POST", data=json.dumps(huge), headers=JSON)
    market.call(market.admin, "members", "suspend", address=ana.address)
    await api.refused("/v1/dry-run", 403, "suspended", "POST", data=json.dumps(call), headers=JSON)


async def test_runs_that_are_kept_nowhere_leave_most_of_the_time_to_the_node(ana, api):
    started, worked = monotonic(), thread_time()
    await asyncio.gather(*(api.ask("GET", "/v1/contracts/box/read/spin") for _ in range(8)))
    assert monotonic() - started > 2 * (thread_time() - worked)


async def test_tables_and_pots_come_in_bounded_pages(ana, api, client, market):
    keys = sorted(["", "\0", "a", "a/b", "ab", "é", "\U0010ffff"], key=str.encode)
    for key in keys:
        market.call(ana, "box", "put", key=key, size=100_000)
        market.call(ana, "box", "take", key=key, amount=7, pay=7)
    market.deploy("box2", SOURCE)
    market.call(ana, "box2", "take", key="other", amount=7, pay=7)
    table = "/v1/contracts/box/tables/notes"
    assert len((await api.get(table))["entries"]) == 3
    for limit in (1, 2, 50):
        assert [each["key"] for each in await api.pages(table, "entries", limit=limit)] == keys
        assert [
            each["key"] for each in await api.pages("/v1/contracts/box/pots", "pots", limit=limit)
        ] == keys
    assert [each["key"] for each in (await client.table("box", "notes"))["entries"]] == keys
    page = await client.pots("box", prefix="a", limit=2)
    assert (page["pots"][1], page["names"]) == (
        {"key": "a/b", "payer": ana.address, "funded": 7, "left": 7, "order_terms": None},
        {ana.address: "ana"},
    )
    assert [each["key"] for each in (await client.pots("box", prefix="a", after=page["next"]))["pots"]] == [
        "ab"
    ]
    assert (await client.pots("box", prefix="a", after="k7a"))["pots"] == []
    assert (await api.get("/v1/contracts/box/tables/notes%00a"))["entries"] == []


async def test_a_failed_timers_receipt_and_a_members_quotas(ana, api, client, market):
    market.call(ana, "box", "later", key="fail")
    market.advance(60)
    [event] = [each async for each in client.events(type="timer failed", follow=False)]
    receipt = await client.receipt_of(event)
    assert (receipt["id"], receipt["error"], receipt["detail"]) == (None, "on_purpose", "the bell is cracked")
    assert await api.get(f"/v1/blocks/{receipt['height']}/receipts/{receipt['index']}") == receipt
    await api.refused(f"/v1/blocks/{receipt['height']}/receipts/9", 404, "unknown_key")
    quotas = await api.get("/v1/accounts/ana/quotas")
    assert (quotas["contract_bytes"]["used"] > 0, quotas["contract_bytes"]["allowed"]) == (True, 32 * 2**20)
    assert (await client.quotas("admin"))["plain_bytes"]["allowed"] is None
