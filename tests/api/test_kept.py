"""An answer that is kept for the next reader is never stale, and never that to another question or client."""

import asyncio
import random

from aiohttp import web

from keptword.api import likeness
from keptword.api.kept import MAX_BYTES, Asked, KeptAnswers
from keptword.api.routes import ROUTES, reputation
from keptword.operator import tokens


async def test_each_question_has_its_own_answer_until_the_next_block(api, market):
    buyer, seller = market.member("bea", "buyer", balance=10**6), market.member("sam", "seller")
    market.member("sue", "seller")
    for orders in (1, 2):
        market.trade(buyer, seller)
        for _ in range(2):
            answer = await api.get("/v1/reputation/sam")
            assert (answer["n"], answer["height"]) == (orders, market.ledger.tip.height)
            assert (await api.get("/v1/reputation/sam", role="buyer"))["n"] == 0
            assert (await api.get("/v1/reputation/sam", band=3))["n"] == 0
            assert (await api.get("/v1/reputation/sue"))["n"] == 0


async def test_every_client_gets_what_a_node_that_keeps_nothing_gives(
    start_api, market, tmp_path, monkeypatch
):
    async def anchor(height):
        return {"height": height}

    async def answer(api, method, target, headers):
        async with api.session.request(method, api.url(target), headers=headers) as response:
            return response.status, {**response.headers, "Date": ""}, await response.read()

    buyer, seller = market.member("bea", "buyer", balance=10**6), market.member("sam", "seller")
    file, chance = tmp_path / "tokens.json", random.Random(0)
    issued = [tokens.issue(file, scope, [scope])[0] for scope in ("read", "send")]
    targets = [
        route.path.format(account=name) for route in ROUTES if route.is_kept for name in ("sam", "bea")
    ]
    clients = [
        {"Keptword-Token": token, "Origin": origin, "Accept-Encoding": encoding}
        for token in ("", *issued)
        for origin, encoding in (
            ("https://a.example", "gzip"),
            ("https://b.example", "gzip"),
            ("", "identity"),
        )
    ]
    for private in (False, True):
        settings = {"private": private, "tokens_file": file, "cors_origins": ("https://a.example",)}
        keeping, forgetful = await start_api(market, **settings), await start_api(market, **settings)
        monkeypatch.setattr(forgetful.api._dispatcher._service.kept, "keep", lambda *_: None)
        keeping.engine.anchor = forgetful.engine.anchor = anchor
        market.trade(buyer, seller)
        requests = [
            (chance.choice(["GET", "HEAD"]), each, client) for each in targets for client in clients
        ] * 2
        chance.shuffle(requests)
        for request in requests:
            assert await answer(keeping, *request) == await answer(forgetful, *request), request
    assert (await answer(keeping, "GET", "/v1/reputation/bea", clients[3]))[0] == 200
    tokens.revoke(file, "read")
    assert (await answer(keeping, "GET", "/v1/reputation/bea", clients[3]))[0] == 401


async def test_a_score_is_worked_out_once_for_each_block(api, market, monkeypatch):
    market.member("sam", "seller")
    heights = []
    monkeypatch.setattr(reputation, "forecast_of", lambda *_: heights.append(market.ledger.tip.height) or 0.5)
    for name in ("sue", "sid"):
        market.member(name, "seller")
        for _ in range(3):
            await api.get("/v1/reputation/sam")
    assert len(heights) == len({*heights}) == 2


async def test_an_answer_that_a_block_overtook_is_not_kept(api, market):
    async def anchor(height):
        await asyncio.sleep(0)
        market.trade(buyer, seller)
        return {}

    async def proof():
        async with api.session.get(api.url("/v1/reputation/sam/proof")) as response:
            return await response.json()

    buyer, seller = market.member("bea", "buyer", balance=10**6), market.member("sam", "seller")
    api.engine.anchor = anchor
    assert (await proof())["standing"] is None
    assert (await proof())["standing"] is not None


async def test_an_answer_without_its_lookalikes_is_not_kept(api, market, monkeypatch):
    market.member("sam", "seller")
    with monkeypatch.context() as impatient:
        impatient.setattr(likeness, "PATIENCE_S", 0)
        assert "looks_like" not in await api.get("/v1/reputation/sam")
    await api.api._dispatcher._service.lookalikes._indexing
    assert (await api.get("/v1/reputation/sam"))["looks_like"] == []


def test_only_so_much_is_kept(market):
    kept = KeptAnswers(market.ledger)
    questions = [Asked(f"/{number}", False, False, False, None) for number in range(5)]
    for asked, size in zip(questions, [MAX_BYTES // 3] * 4 + [MAX_BYTES], strict=True):
        kept.keep(asked, web.Response(body=bytes(size)))
    assert [kept.get(asked) is not None for asked in questions] == [False, False, True, True, False]
