import asyncio
import random

import pytest

from keptword.api import pacing, rankings
from tests.api.harness import DAY, Market


def names(rows):
    return [row["name"] for row in rows]


async def test_wash_trades_lead_on_trust_but_not_in_the_default_order(api, market):
    buyers = [market.member(f"buyer{i}", "buyer", balance=10**9) for i in range(20)]
    washer, honest = market.members(["washer", "honest"], "seller")
    market.trade(buyers[0], washer, 100)
    for index, buyer in enumerate(buyers):
        market.trade(buyer, honest, 1, int(index > 0))
    page = await api.get("/v1/rankings")
    assert (names(page["rankings"]), page["order"], page["total"]) == (["honest", "washer"], "guarded", 2)
    assert names((await api.get("/v1/rankings", order="trust"))["rankings"]) == ["washer", "honest"]
    assert names((await api.get("/v1/rankings", min_orders=21))["rankings"]) == ["washer"]
    assert (await api.get("/v1/rankings", price=60_000))["total"] == 0
    assert [row["n"] for row in (await api.get("/v1/rankings", price=60_000, min_orders=0))["rankings"]] == [
        0,
        0,
    ]


@pytest.mark.parametrize("order", rankings.ORDERS)
async def test_kept_tables_stay_equal_to_each_account_s_own_scores(start_api, order):
    chance = random.Random(1)
    market = Market(categories=("general", "repairs"))
    buyers = {f"b{i}": market.member(f"b{i}", "buyer", balance=10**9) for i in range(4)}
    sellers = {f"s{i}": market.member(f"s{i}", "seller") for i in range(9)}
    api = await start_api(market)
    for _ in range(10):
        txs = []
        for _ in range(8):
            parties = (chance.choice([*each.values()]) for each in (buyers, sellers))
            terms = {"category": chance.choice(["general", "repairs"]), "price": chance.choice([100, 6000])}
            txs += market.steps(*parties, chance.random() < 0.7, **terms)[: chance.choice([2, 3, 3])]
        market.send(txs)
        market.advance(DAY)
        for filters in ({}, {"category": "repairs", "band": 1}, {"role": "buyer"}):
            own = [
                await api.get(f"/v1/reputation/{name}", guarded_method=2, **filters)
                for name in (buyers if "role" in filters else sellers)
            ]
            own = sorted(
                (each for each in own if each["n"]),
                key=lambda each: (1 - each[order], -each["n"], each["address"]),
            )
            rows = await api.pages("/v1/rankings", "rankings", order=order, limit=4, **filters)
            assert names(rows) == names(own)
            for rank, (row, answer) in enumerate(zip(rows, own, strict=True), 1):
                assert (row.pop("rank"), row.pop("suspended")) == (rank, False)
                assert row.items() <= answer.items()


@pytest.fixture
def crowd():
    market = Market()
    buyer = market.member("alice", "buyer", balance=10**9)
    sellers = market.members([f"s{i}" for i in range(120)], "seller")
    market.send([tx for seller in sellers for tx in market.steps(buyer, seller)])
    return market, buyer, sellers


@pytest.fixture
def scored(monkeypatch):
    """The addresses that tables have scored. Each slice is so short that it holds just one."""
    addresses, load = [], rankings.load_dossier
    monkeypatch.setattr(pacing, "SLICE_S", 0)
    monkeypatch.setattr(
        rankings, "load_dossier", lambda read, who, role: addresses.append(who) or load(read, who, role)
    )
    return addresses


async def test_a_table_is_built_once_in_slices_and_misses_no_block_made_meanwhile(start_api, crowd, scored):
    market, buyer, sellers = crowd
    api = await start_api(market)
    asking = asyncio.gather(*(api.get("/v1/rankings", order="trust") for _ in range(5)))
    while not scored:  # noqa: ASYNC110
        await asyncio.sleep(0)
    assert len(scored) < len(sellers)
    lucky = next(seller for seller in sellers if seller.address == scored[0])
    market.trade(buyer, lucky, 3)
    for page in await asking:
        assert (page["rankings"][0]["address"], page["rankings"][0]["n"], page["total"]) == (
            lucky.address,
            4,
            120,
        )
    assert len(scored) == len(sellers) + 1


async def test_long_queries_past_the_limit_are_refused(start_api, crowd, scored):
    api = await start_api(crowd[0], {"long_queries": 1})
    building = asyncio.ensure_future(api.get("/v1/rankings", limit=1))
    while not scored:  # noqa: ASYNC110
        await asyncio.sleep(0)
    await api.refused("/v1/rankings", 429, "busy", band=0)
    assert (await api.get("/v1/reputation/s1"))["n"] == 1
    assert (await building)["total"] == 120


async def test_tables_are_dropped_to_bound_their_memory(start_api, crowd, scored, monkeypatch):
    monkeypatch.setattr(rankings, "MAX_ROWS", 250)
    api = await start_api(crowd[0])
    builds = []
    for query in ({}, {"band": 0}, {}, {"order": "trust"}, {}, {"band": 0}):
        await api.get("/v1/rankings", limit=1, **query)
        builds.append(len(scored) // 120)
    assert builds == [1, 2, 2, 3, 3, 4]
