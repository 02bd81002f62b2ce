import random
from collections import Counter

import pytest
from pytest import approx

from keptword.api.routes import reputation as routes
from tests.api.harness import DAY, WEEK, Market, escape

UNEVEN = [(20, 11), (40, 26), (10, 7), (0, 0), (5, 4), (60, 54)]
PRICES = [100, 5000, 20_000, 50_000]


@pytest.fixture(scope="module")
def uneven():
    """Six epochs, the last of which is the current one."""
    market = Market()
    buyer, seller = market.member("alice", "buyer", balance=10**9), market.member("bob", "seller")
    for n, k in UNEVEN:
        market.advance(WEEK)
        market.trade(buyer, seller, n, k)
    return market


@pytest.mark.parametrize(
    ("weights", "pooled", "averaged"),
    [
        (".1,.1,.1,.1,.1,.5", 0.830380, 0.750475),
        ("0,0,.1,.2,.2,.5", 0.867647, 0.753072),
        ("0.5,0.5", 0.869565, 0.800691),
        ("0,0,0,0,4,6", 0.875000, 0.817972),
        ("1", 0.887097, 0.887097),
        (".17,.17,.17,.17,.17,.17", 0.734694, 0.659393),
    ],
)
async def test_both_discounts_give_the_values_of_the_formulas(start_api, uneven, weights, pooled, averaged):
    api = await start_api(uneven)
    for scheme, expected in (("pooled", pooled), ("averaged", averaged)):
        answer = await api.get("/v1/reputation/bob", discount=scheme, weights=weights)
        assert answer["discounted"] == approx(expected, abs=1e-6)
        assert (answer["n"], answer["k"], answer["trust"]) == (135, 102, approx(0.751825, abs=1e-6))
        assert answer["discount"]["last_epoch"] == answer["epoch"]
        assert sum(answer["discount"]["weights"]) == approx(1)


async def test_a_half_life_stands_for_weights_that_start_at_the_first_outcome(start_api, uneven):
    api = await start_api(uneven)
    spelled = await api.get("/v1/reputation/bob", discount="pooled", weights="1,2,4,8,16,32")
    assert await api.get("/v1/reputation/bob", discount="pooled", half_life=1) == spelled
    now = spelled["epoch"]
    wider = await api.get("/v1/reputation/bob", discount="pooled", half_life=1, from_epoch=now - 9)
    assert len(wider["discount"]["weights"]) == 10
    assert wider["discounted"] < spelled["discounted"]
    assert (await api.get("/v1/reputation/alice", discount="averaged", half_life=3))["discounted"] == 0.5


async def test_a_range_of_epochs_bounds_the_counts_and_ends_the_weights(start_api, uneven):
    api = await start_api(uneven)
    whole = await api.get("/v1/reputation/bob")
    now = whole["epoch"]
    answer = await api.get(
        "/v1/reputation/bob", from_epoch=now - 4, to_epoch=now - 3, discount="averaged", weights="0,1"
    )
    assert (answer["n"], answer["k"], answer["discounted"]) == (50, 33, approx(8 / 12))
    assert (answer["guarded"], answer["forecast"]) == (whole["guarded"], whole["forecast"])
    assert (await api.get("/v1/reputation/bob", to_epoch=now - 5, discount="pooled", weights="1"))[
        "discounted"
    ] == 12 / 22
    assert (await api.get("/v1/reputation/bob", from_epoch=now + 1))["n"] == 0
    assert (await api.get("/v1/reputation/bob/prediction", to_epoch=now - 5, m=22))[
        "expected_successes"
    ] == approx(12)


async def test_the_series_has_each_epoch_and_the_running_trust(start_api, uneven):
    answer = await (await start_api(uneven)).get("/v1/reputation/bob/epochs")
    series = answer["epochs"]
    assert [(each["n"], each["k"]) for each in series] == [counts for counts in UNEVEN if counts[0]]
    assert [answer["epoch"] - each["epoch"] for each in series] == [5, 4, 3, 1, 0]
    assert [each["total_n"] for each in series] == [20, 60, 70, 75, 135]
    assert series[1]["trust"] == 38 / 62
    assert series[-1]["start"] <= uneven.now < series[-1]["start"] + WEEK


async def test_a_query_reads_a_bounded_number_of_epochs(start_api, uneven, monkeypatch):
    monkeypatch.setattr(routes, "MAX_EPOCHS_READ", 4)
    api = await start_api(uneven)
    first = uneven.now // WEEK - 5
    assert f"above {first}" in (await api.refused("/v1/reputation/bob/epochs", 400, "bad_epochs"))["detail"]
    assert len((await api.get("/v1/reputation/bob/epochs", from_epoch=first + 1))["epochs"]) == 4


async def test_85_of_100_and_its_prediction(api, market):
    market.trade(market.member("alice", "buyer", balance=10**9), market.member("bob", "seller"), 100, 85)
    answer = await api.get("/v1/reputation/bob", target=0.9)
    assert (answer["trust"], answer["orders_to_target"]) == (86 / 102, 58)
    assert answer["interval"] == approx([0.766903, 0.906653], abs=1e-6)
    ahead = await api.get("/v1/reputation/bob/prediction", m=100, distribution="true")
    assert (ahead["expected_n"], ahead["interval"], len(ahead["distribution"])) == (200, [73, 93], 101)
    assert [ahead["expected_successes"], ahead["expected_k"]] == approx([84.313725, 169.313725], abs=1e-6)
    assert ahead["distribution"][85] == approx(0.078719, abs=1e-6)
    assert "distribution" not in await api.get("/v1/reputation/bob/prediction", m=10_000)


async def test_a_price_on_an_edge_belongs_to_the_band_above(api, market):
    market.trade(market.member("alice", "buyer", balance=10**9), market.member("bob", "seller"), price=5000)
    for price, band, n in [(0, 0, 0), (4999, 0, 0), (5000, 1, 1), (14_999, 1, 1), (2**53 - 1, 3, 0)]:
        answer = await api.get("/v1/reputation/bob", price=price)
        assert (answer["band"], answer["n"]) == (band, n)
    empty = await api.get("/v1/reputation/bob", role="carrier")
    assert (empty["n"], empty["k"], empty["trust"]) == (0, 0, 0.5)


async def test_what_stands_beside_guarded(api, market):
    alice, carol = (market.member(name, "buyer", balance=10**9) for name in ("alice", "carol"))
    bob = market.member("bob", "seller")
    market.trade(alice, bob, 2, price=1000)
    market.trade(carol, bob, price=300)
    called_off = market.steps(alice, bob)[:2]
    market.send(
        called_off
        + [market.sign(key, "escrow", "call_off", order=called_off[0].id.hex()) for key in (alice, bob)]
    )
    market.send(market.steps(alice, bob, price=70)[:2])
    market.send(market.steps(alice, bob, price=900, deliver_by=market.now + 9 * DAY)[:2])
    market.advance(3 * DAY)
    answer = await api.get("/v1/reputation/bob")
    expected = {"n": 4, "k": 3, "counterparties": 2, "fees_paid": 23, "call_offs": 1}
    expected |= {"open_orders": 1, "open_value": 900, "overdue_orders": 1, "overdue_value": 70}
    assert {name: answer[name] for name in expected} == expected
    assert answer["guarded"] < answer["trust"]


@pytest.mark.parametrize("seed", range(3))
async def test_counts_agree_everywhere_under_any_filter(start_api, store, seed):
    chance = random.Random(seed)
    categories = ("general", "gas & <b>heat</b>/100%", "café")
    market = Market(store, categories=categories)
    buyers = [market.member(f"buyer{i}", "buyer", balance=10**9) for i in range(3)]
    seller = market.member("bob", "seller")
    truth = []
    for _ in range(40):
        category, band, fate = chance.choice(categories), chance.randrange(4), chance.random()
        steps = market.steps(chance.choice(buyers), seller, fate < 0.6, category=category, price=PRICES[band])
        # An abandoned order is judged by a timer, in a block that may end several epochs later.
        market.send(steps[:2] if fate > 0.8 else steps)
        truth.append((category, band, (market.now + (2 * DAY + 1) * (fate > 0.8)) // WEEK, fate < 0.6))
        market.advance(chance.choice([0, 0, DAY, 3 * WEEK]))
    market.advance(WEEK)
    api = await start_api(market)
    for _ in range(25):
        first, last = sorted(chance.choice(truth)[2] for _ in range(2))
        options = {
            "category": chance.choice(categories),
            "band": chance.randrange(4),
            "from_epoch": first,
            "to_epoch": last,
        }
        query = {name: value for name, value in options.items() if chance.random() < 0.4}
        expected = [
            (category, band, epoch, kept)
            for category, band, epoch, kept in truth
            if (query.get("category", category), query.get("band", band)) == (category, band)
            and query.get("from_epoch", 0) <= epoch <= query.get("to_epoch", epoch)
        ]
        counts = (len(expected), sum(mark[3] for mark in expected))
        segments = await api.get("/v1/reputation/bob/segments", **query)
        series = (await api.get("/v1/reputation/bob/epochs", **query))["epochs"]
        for rows in (
            [await api.get("/v1/reputation/bob", **query)],
            [await api.get("/v1/reputation/bob/prediction", **query)],
            [segments],
            segments["segments"],
            series,
        ):
            assert (sum(row["n"] for row in rows), sum(row["k"] for row in rows)) == counts, query
        history = await api.pages(
            "/v1/reputation/bob/history", "history", limit=chance.choice([1, 7, 50]), **query
        )
        marks = [(mark["category"], mark["band"], mark["epoch"], mark["kept"]) for mark in history]
        assert Counter(marks) == Counter(expected), query
        assert [mark["time"] for mark in history] == sorted((mark["time"] for mark in history), reverse=True)
        failures = await api.pages("/v1/reputation/bob/history", "history", kept="false", **query)
        assert len(failures) == counts[0] - counts[1]


async def test_history_names_the_order_the_reason_and_the_counterparty(api, market):
    alice = market.member("alice", "buyer", balance=10**9)
    kept, broken = market.trade(alice, market.member("bob", "seller"), 2, 1)
    page = await api.get("/v1/reputation/bob/history")
    assert [(mark["order"], mark["reason"]) for mark in page["history"]] == [
        (broken, "withdrew"),
        (kept, "confirmed"),
    ]
    assert page["names"] == {alice.address: "alice"}


@pytest.mark.parametrize(
    ("query", "code", "named"),
    [
        ("?band=4", "bad_band", "0 to 3"),
        ("?band=-1", "bad_parameter", "band"),
        ("?band=%D9%A1", "bad_parameter", "band"),
        ("?band=1&price=5", "bad_band", "not both"),
        ("?price=12.50", "bad_parameter", "price"),
        ("?price=" + "9" * 5000, "bad_parameter", "price"),
        ("?role=admin", "bad_parameter", "seller"),
        ("?role=buyer&role=seller", "bad_parameter", "twice"),
        ("?categry=general", "unknown_parameter", "did you mean 'category'"),
        ("?discount=linear&weights=1", "bad_parameter", "pooled"),
        ("?discount=pooled", "bad_discount", "weights"),
        ("?weights=1", "bad_discount", "discount"),
        ("?discount=pooled&weights=1&half_life=2", "bad_discount", "either"),
        ("?discount=pooled&weights=0,0", "bad_weights", "zero"),
        ("?discount=pooled&weights=1,-1", "bad_weights", "negative"),
        ("?discount=pooled&weights=1,nan", "bad_weights", "nan"),
        ("?discount=pooled&weights=1e999", "bad_weights", "finite"),
        ("?discount=pooled&weights=", "bad_weights", "weights"),
        ("?discount=pooled&weights=1" + ",1" * 520, "bad_weights", "520"),
        ("?discount=pooled&weights=1,1&from_epoch=5&to_epoch=7", "bad_weights", "2 weights"),
        ("?discount=pooled&half_life=0", "bad_parameter", "half_life"),
        ("?discount=pooled&half_life=inf", "bad_parameter", "half_life"),
        ("?discount=pooled&half_life=1&from_epoch=0", "bad_epochs", "520"),
        ("?from_epoch=3&to_epoch=2", "bad_epochs", "after"),
        ("?target=1", "bad_parameter", "target"),
        ("/prediction?m=10001", "bad_parameter", "10000"),
        ("/prediction?m=-1", "bad_parameter", "m must"),
        ("/prediction?m=0", "bad_parameter", "m must"),
        ("/history?after=zz", "bad_parameter", "after"),
        ("/history?limit=1001", "bad_parameter", "limit"),
    ],
    ids=lambda value: value[:40],
)
async def test_a_bad_query_is_a_400_that_names_the_cause(start_api, uneven, query, code, named):
    api = await start_api(uneven)
    assert named in (await api.refused(f"/v1/reputation/bob{query}", 400, code))["detail"]


async def test_unknown_names_are_404s_that_suggest_near_ones(start_api):
    market = Market(categories=("general", "Plumbing"))
    market.members(["José Álvarez", "zebra crossing", *(f"member {i:03}" for i in range(300))], "seller")
    api = await start_api(market)
    for typed, meant in [
        ("jose alvarez", "José Álvarez"),
        ("Zebra crosing", "zebra crossing"),
        ("member 2999", "member 299"),
    ]:
        for route in (
            "/v1/reputation/{}",
            "/v1/reputation/{}/history",
            "/v1/accounts/{}",
            "/v1/orders?seller={}",
        ):
            problem = await api.refused(route.format(escape(typed)), 404, "unknown_account")
            assert problem["suggestions"][0] == meant
    assert "suggestions" not in await api.refused("/v1/reputation/qqqqqq", 404, "unknown_account")
    for route in ("/v1/reputation/judge", "/v1/reputation/judge/segments", "/v1/rankings"):
        assert (await api.refused(route, 404, "unknown_category", category="plumbng"))["suggestions"] == [
            "Plumbing"
        ]


@pytest.mark.parametrize(
    "name",
    [
        "a/b",
        "a/history",
        "100%",
        "a%2Fb",
        "a b+c",
        "é漢😀",
        "<img src=x onerror='1'>",
        "q?x=1#y&z",
        "../..",
        "...",
        "a\\b;c",
        "{account}",
    ],
)
async def test_any_name_travels_in_a_path_and_a_query(api, market, name):
    seller = market.member(name, "seller")
    market.call(market.admin, "market", "add_category", name=name)
    [order] = market.trade(market.member("alice", "buyer", balance=100), seller, category=name)
    answer = await api.get(f"/v1/reputation/{escape(name)}", category=name)
    assert (answer["name"], answer["category"], answer["n"]) == (name, name, 1)
    assert (await api.get(f"/v1/reputation/{escape(name)}/history"))["history"][0]["order"] == order
    assert (await api.get(f"/v1/accounts/{escape(name)}"))["address"] == seller.address
    assert (await api.get(f"/v1/contracts/members/tables/names/{escape(name)}"))["value"] == seller.address
    assert (await api.get("/v1/search", q=name))["results"][0]["id"] == seller.address
    assert (await api.get("/v1/orders", seller=name))["orders"][0]["id"] == order
