import asyncio
import random
from contextlib import aclosing

import orjson

from keptword.api.routes import events as routes
from keptword.protocol.summary import Result
from tests.api.harness import DAY, messages

STREAM = {"Accept": "text/event-stream"}
NOTES = """
from keptword.host import Table, emit, export

notes: Table[bytes] = Table("notes")


@export
def write(note: bytes) -> None:
    notes.put("last", note)
    emit("written", {"notes": [note], "big": 2**64 - 1, "text": "one\\n\\ndata: two"})
"""


def logged(ledger):
    """Straight from the blocks."""
    return [
        f"{height}-{index}-{number}"
        for height in range(ledger.tip.height + 1)
        for index, leaf in enumerate(ledger.archive.results(height))
        for number in range(len(Result.decode(leaf).events))
    ]


def cursors(events):
    return [event["cursor"] for event in events]


async def take(api, count, query="", **headers):
    async with (
        asyncio.timeout(60),
        api.session.get(api.url(f"/v1/events{query}"), headers=STREAM | headers) as response,
        aclosing(messages(response)) as stream,
    ):
        assert response.content_type == "text/event-stream"
        taken = []
        async for message in stream:
            taken += [message] if "id" in message else []
            if len(taken) == count:
                return taken
    raise AssertionError("the stream ended")


async def test_pages_of_any_size_hold_every_event_once(api, market):
    alice, bob = market.member("alice", "buyer", balance=10**9), market.member("bob", "seller")
    market.trade(alice, bob, 6, 4)
    market.send([market.offer(alice, bob)])
    for _ in range(5):
        market.block()
    market.advance(2 * DAY)
    for limit in (1, 7, 1000):
        events = await api.pages("/v1/events", "events", limit=limit)
        assert cursors(events) == logged(market.ledger)
    assert (events[-1]["type"], events[-1]["tx"]) == ("expired", None)
    marks = await api.pages("/v1/events", "events", contract="escrow", type="feedback", limit=3)
    assert marks == [event for event in events if event["type"] == "feedback"] != []


async def test_a_page_is_bounded_in_work_and_in_bytes_and_says_where_to_go_on(api, market, monkeypatch):
    for amount in range(1, 30):
        market.call(market.admin, "token", "mint", to=market.admin.address, amount=amount)
    monkeypatch.setattr(routes, "MAX_PAGE_BYTES", 500)
    assert len((await api.get("/v1/events"))["events"]) < 10
    monkeypatch.setattr(routes, "MAX_STEPS", 2)
    page = await api.get("/v1/events", type="nothing")
    assert (page["events"], page["next"]) == ([], page["cursor"])
    assert cursors(await api.pages("/v1/events", "events")) == logged(market.ledger)


async def test_a_long_poll_returns_with_the_first_matching_event(api, market, monkeypatch):
    monkeypatch.setattr(routes, "LONGEST_POLL_S", 60)
    empty = await api.get("/v1/events", after="now", wait="true", timeout=0.01)
    assert (empty["events"], empty["next"]) == ([], None)
    polling = asyncio.ensure_future(api.get("/v1/events", after=empty["cursor"], wait="true", type="minted"))
    await api.until_metric("keptword_http_waiting_requests", 1)
    await api.post(api.sign(market.admin, "market", "add_category", name="other"), wait="true")
    await api.post(api.mint(5))
    assert [event["data"]["amount"] for event in (await polling)["events"]] == [5]


async def test_a_stream_that_is_cut_again_and_again_has_no_gap_and_no_repeat(api, market):
    chance = random.Random(2)
    total = len(logged(market.ledger)) + 300

    async def write():
        for _ in range(30):
            await api.post_batch([api.mint() for _ in range(10)], wait="true")

    writing = asyncio.ensure_future(write())
    seen = await take(api, 1)
    while len(seen) < total:
        count, last = min(chance.randint(1, 40), total - len(seen)), seen[-1]["id"]
        if chance.random() < 0.5:
            seen += await take(api, count, f"?after={last}")
        else:
            seen += await take(api, count, "?after=0-0-0", **{"Last-Event-ID": last})
    await writing
    assert [message["id"] for message in seen] == logged(market.ledger)
    assert [orjson.loads(message["data"]) for message in seen] == await api.pages("/v1/events", "events")
    await api.until_metric("keptword_http_streams", 0)


async def test_a_stream_from_now_can_resume_before_its_first_event(api):
    [opening] = await take(api, 1, "?after=now")
    assert "data" not in opening
    await api.post(api.mint(3), wait="true")
    [message] = await take(api, 1, "?after=now", **{"Last-Event-ID": opening["id"]})
    assert orjson.loads(message["data"])["data"]["amount"] == 3


async def test_a_cursor_from_a_node_that_is_ahead_repeats_nothing(start_api, market):
    api = await start_api(market, {"min_height_timeout_s": 60})
    ahead = f"{market.ledger.tip.height + 2}-0-0"
    paging = asyncio.ensure_future(api.get("/v1/events", after=ahead, wait="true"))
    taking = asyncio.ensure_future(take(api, 1, f"?after={ahead}"))
    await api.until_metric("keptword_http_waiting_requests", 2)
    for amount in (1, 2, 3):
        await api.post(api.mint(amount), wait="true")
    assert orjson.loads((await taking)[0]["data"])["data"]["amount"] == 3
    assert (await paging)["events"][0]["data"]["amount"] == 3


async def test_a_cursor_beyond_a_block_that_does_not_come_is_refused(start_api, market):
    api = await start_api(market, {"min_height_timeout_s": 0.01})
    for lead in (1, 10**12):
        cursor = f"{market.ledger.tip.height + lead}-0-0"
        assert "cursor" in (await api.refused("/v1/events", 409, "node_behind", after=cursor))["detail"]
        await api.refused("/v1/events", 409, "node_behind", headers=STREAM, after=cursor)
        await api.refused("/v1/events", 409, "node_behind", headers={**STREAM, "Last-Event-ID": cursor})


async def test_bytes_are_hex_and_text_cannot_break_a_message(api, market):
    market.deploy("notes", NOTES)
    _, receipt = await api.post(api.sign(market.admin, "notes", "write", note=b"\0\xff"), wait="true")
    expected = {"notes": ["00ff"], "big": 2**64 - 1, "text": "one\n\ndata: two"}
    assert receipt["events"][0]["data"] == expected
    assert (await api.get("/v1/events", contract="notes"))["events"][0]["data"] == expected
    assert orjson.loads((await take(api, 1, "?contract=notes"))[0]["data"])["data"] == expected
    assert (await api.get(f"/v1/txs/{receipt['id']}"))["args"] == {"note": "00ff"}
    assert (await api.get("/v1/contracts/notes/tables/notes/last"))["value"] == "00ff"


async def test_new_blocks_are_announced_and_silence_has_a_heartbeat(start_api, market):
    api = await start_api(market, {"heartbeat_s": 0.02, "streams": 1})
    start = market.ledger.tip.height
    async with (
        api.session.get(api.url("/v1/blocks"), headers=STREAM) as response,
        aclosing(messages(response)) as stream,
    ):
        first = [await anext(stream) for _ in range(3)]
        assert [message.get("id") for message in first] == [None, str(start), None]
        await api.refused("/v1/events", 429, "too_many_streams", headers=STREAM)
        await api.post(api.mint())
        message = await anext(message async for message in stream if "data" in message)
        assert message["event"] == "block"
        assert orjson.loads(message["data"]) == (await api.get("/v1/blocks"))["blocks"][0]


async def test_a_bad_cursor_is_refused_before_the_stream_starts(api):
    await api.refused("/v1/events", 400, "bad_parameter", headers=STREAM, after="12")
    problem = await api.refused("/v1/events", 400, "bad_parameter", headers=STREAM | {"Last-Event-ID": "x"})
    assert problem["parameter"] == "Last-Event-ID"
