import orjson
import pytest

from keptword.api.routes import accounts, transactions
from keptword.node.node import now_ms
from keptword.protocol.genesis import Admin, Genesis
from keptword.testing import Chain, dev_genesis, named_key
from tests.api.harness import DAY, Market


@pytest.fixture(scope="module")
def traded():
    """Each order's name says who bought it from whom, and how it stands."""
    market = Market(categories=("general", "Bathroom repairs"))
    alice, bob = (market.member(name, "buyer", "seller", balance=10_000) for name in ("alice", "bob"))
    carol = market.member("carol", "seller")
    [completed], [withdrawn] = market.trade(alice, bob, price=1000), market.trade(bob, alice, 1, 0)
    lapsing = market.offer(alice, carol, accept_by=market.now + 5)
    accepted = market.steps(alice, carol, price=700, reference="A/1")[:2]
    market.send([lapsing, *accepted])
    # A timer's result lies between these two transactions' results.
    advance = market.sign(market.admin, "clock", "advance", seconds=10)
    market.block([advance, market.sign(carol, "token", "transfer", to=bob.address, amount=5)])
    market.block()
    market.orders = {
        "alice-bob completed": completed,
        "bob-alice withdrawn": withdrawn,
        "alice-carol expired": lapsing.id.hex(),
        "alice-carol accepted": accepted[0].id.hex(),
    }
    return market


@pytest.fixture
async def api(start_api, traded):
    return await start_api(traded, name="north")


async def test_status_and_genesis_describe_the_chain(api, traded):
    status = await api.get("/v1/status")
    newest = (await api.get("/v1/blocks"))["blocks"][0]
    assert [status[name] for name in ("height", "block_hash", "app_hash", "trust_root", "market_time")] == [
        newest[name] for name in ("height", "hash", "app_hash", "trust_root", "market_time")
    ]
    assert (status["node"], status["dev"], status["pinned_clock"], status["fee_bps"]) == (
        "north",
        True,
        True,
        100,
    )
    genesis = Genesis.from_json(orjson.dumps(await api.get("/v1/genesis")))
    assert genesis.hash.hex() == status["genesis_hash"] == (await api.get("/v1/blocks/0"))["hash"]
    categories = await api.get("/v1/categories")
    assert categories["categories"] == ["Bathroom repairs", "general"]
    assert categories["bands"][1:4:2] == [
        {"band": 1, "from": 5000, "below": 15000},
        {"band": 3, "from": 50000, "below": None},
    ]
    assert (await api.get("/v1/validators"))["validators"][0]["name"] == "node0"


async def test_market_time_runs_on_while_a_live_chain_is_idle(start_api):
    api = await start_api(Market(pinned_clock=None))
    before = now_ms() // 1000
    status = await api.get("/v1/status")
    assert status["block_market_time"] < before <= status["market_time"]


async def test_blocks_are_paged_newest_first_and_linked(api, traded):
    height = traded.ledger.tip.height
    blocks = await api.pages("/v1/blocks", "blocks", limit=4)
    assert [block["height"] for block in blocks] == [*range(height, -1, -1)]
    assert [block["parent_hash"] for block in blocks[:-1]] == [block["hash"] for block in blocks[1:]]
    assert (await api.get("/v1/blocks", after=0))["blocks"] == []
    for path in (f"/v1/blocks/{height + 1}", f"/v1/blocks/{height + 1}/txs"):
        await api.refused(path, 404, "unknown_block")


@pytest.mark.parametrize("blocks_scanned", [1, 1000])
async def test_every_list_of_transactions_agrees_with_the_blocks(api, traded, monkeypatch, blocks_scanned):
    monkeypatch.setattr(transactions, "MAX_BLOCKS_SCANNED", blocks_scanned)
    rows = []
    for height in range(traded.ledger.tip.height + 1):
        in_block = await api.pages(f"/v1/blocks/{height}/txs", "txs", limit=2)
        assert [row["id"] for row in in_block] == (await api.get(f"/v1/blocks/{height}"))["txs"]
        rows += in_block
    assert await api.pages("/v1/txs", "txs", limit=4) == rows[::-1]
    for row in rows:
        assert row.items() <= (await api.get(f"/v1/txs/{row['id'].upper()}")).items()
    assert (rows[-1]["index"], rows[-1]["method"], rows[-1]["error"]) == (2, "transfer", "insufficient_funds")


async def test_supply_adds_up(api, traded):
    supply = await api.get("/v1/supply")
    assert [supply[name] for name in ("minted", "balances", "held", "fees")] == [20_000, 19_290, 700, 10]
    assert sum(account["balance"] for account in await api.pages("/v1/accounts", "accounts")) == 19_290


async def test_an_order_shows_its_timeline_and_what_comes_next(api, traded):
    order = await api.get(f"/v1/orders/{traded.orders['alice-carol accepted']}")
    assert (order["state"], order["held"], order["reference"]) == ("accepted", 700, "A/1")
    assert (order["names"][order["next"]["account"]], order["next"]["by"]) == (
        "carol",
        order["opened_at"] + 2 * DAY,
    )
    assert [step["event"] for step in order["timeline"]][-2:] == ["opened", "accepted"]
    ended = await api.get(f"/v1/orders/{traded.orders['alice-carol expired']}")
    assert (ended["held"], ended["next"], ended["timeline"][-1]["tx"]) == (0, None, None)
    failed = (await api.get("/v1/txs"))["txs"][0]["id"]
    assert "insufficient_funds" in (await api.refused(f"/v1/orders/{failed}", 404, "unknown_order"))["detail"]
    await api.refused(f"/v1/orders/{'0' * 64}", 404, "unknown_order")
    await api.refused("/v1/orders/abc", 400, "bad_parameter")


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({}, ["alice-carol accepted", "alice-carol expired", "bob-alice withdrawn", "alice-bob completed"]),
        ({"party": "bob"}, ["bob-alice withdrawn", "alice-bob completed"]),
        ({"party": "bob", "role": "buyer"}, ["bob-alice withdrawn"]),
        ({"seller": "carol", "state": "ended"}, ["alice-carol expired"]),
        ({"buyer": "alice", "seller": "bob"}, ["alice-bob completed"]),
        ({"buyer": "alice", "party": "carol"}, ["alice-carol accepted", "alice-carol expired"]),
        ({"arbiter": "judge", "state": "withdrawn"}, ["bob-alice withdrawn"]),
        ({"state": "open"}, ["alice-carol accepted"]),
        ({"carrier": "bob"}, []),
        ({"buyer": "alice", "reference": "A/1"}, ["alice-carol accepted"]),
        ({"buyer": "alice", "reference": "A/1", "state": "ended"}, []),
        ({"buyer": "bob", "reference": "A/1"}, []),
    ],
)
async def test_orders_are_found_by_every_filter(api, traded, query, expected):
    found = await api.pages("/v1/orders", "orders", limit=1, **query)
    assert [order["id"] for order in found] == [traded.orders[name] for name in expected]


async def test_a_filter_that_needs_another_says_so(api):
    assert "buyer" in (await api.refused("/v1/orders?reference=x", 400, "bad_parameter"))["detail"]
    assert "party" in (await api.refused("/v1/orders?role=buyer", 400, "bad_parameter"))["detail"]


async def test_accounts_are_paged_by_name_role_and_prefix(start_api, market, monkeypatch):
    monkeypatch.setattr(accounts, "MAX_SCANNED", 3)
    sellers, buyers = ["é" * 64, "ab", "abc", "😀" * 64], ["a", "ab d", "b", "c", "d", "e"]
    market.members(sellers, "seller")
    market.members(buyers, "buyer")
    api = await start_api(market)

    async def listed(**query):
        return [account["name"] for account in await api.pages("/v1/accounts", "accounts", **query)]

    assert await listed(limit=1) == sorted([*sellers, *buyers, "admin", "judge"])
    assert await listed(role="seller") == sorted(sellers)
    assert await listed(prefix="ab", limit=2) == ["ab", "ab d", "abc"]
    assert await listed(prefix="", role="admin") == ["admin"]


async def test_a_member_is_the_same_by_name_address_and_new_key(start_api, market):
    alice, new = market.member("alice", "buyer", balance=5), named_key("new")
    market.call(alice, "members", "rotate_key", key=new.address)
    sent = market.call(new, "token", "transfer", to=market.admin.address, amount=1)
    api = await start_api(market)
    expected = {
        "address": alice.address,
        "name": "alice",
        "roles": ["buyer"],
        "balance": 4,
        "key": new.address,
        "suspended": False,
        "looks_like": [],
    }
    for who in ("alice", alice.address, alice.address.upper(), new.address):
        assert await api.get(f"/v1/accounts/{who}") == expected
    shown = await api.get(f"/v1/txs/{sent['id']}")
    assert (shown["sender"], shown["key"], sorted(shown["names"].values())) == (
        alice.address,
        new.address,
        ["admin", "alice"],
    )


async def test_contracts_show_their_source_methods_and_tables(start_api, market):
    source = "from keptword.host import export\n\n\n@export\ndef ping(times: int = 1) -> None:\n    pass\n"
    market.deploy("echo", source, approved=True)
    api = await start_api(market)
    listed = await api.pages("/v1/contracts", "contracts", limit=2)
    assert [each["name"] for each in listed] == ["clock", "echo", "escrow", "market", "members", "token"]
    echo = await api.get("/v1/contracts/echo")
    assert (echo["source"], echo["status"], echo["names"][echo["owner"]]) == (source, "approved", "admin")
    assert echo["methods"][0]["params"] == [{"name": "times", "type": "int", "required": False}]
    for path in ("/v1/contracts/escro", "/v1/contracts/escro/tables/a/b"):
        assert (await api.refused(path, 404, "unknown_contract"))["suggestions"][0] == "escrow"
    await api.refused("/v1/contracts/echo/tables/a%00/b", 404, "unknown_key")


async def test_a_call_that_awaits_more_admins_is_listed(start_api):
    admins = tuple(Admin(named_key(name).address, name) for name in ("admin", "second"))
    api = await start_api(Chain(dev_genesis(admins=admins, admin_threshold=2)))
    await api.post(api.mint(4), wait="true")
    answer = await api.get("/v1/approvals")
    [approval] = answer["approvals"]
    assert (approval["method"], approval["args"]["amount"], answer["threshold"]) == ("mint", 4, 2)
    assert [answer["names"][admin] for admin in approval["admins"]] == ["admin"]


async def test_search_takes_any_name_id_or_height(api, traded):
    order, carol = traded.orders["alice-bob completed"], named_key("carol").address
    for text, expected in {
        "carol": [("account", carol)],
        " CAR ": [("account", carol)],
        "karol": [("account", carol)],
        carol: [("account", carol)],
        carol[:7]: [("account", carol)],
        order: [("order", order), ("tx", order)],
        f"0x{order[:9].upper()}": [("order", order), ("tx", order)],
        "3": [("block", "3")],
        (await api.get("/v1/blocks/2"))["hash"]: [("block", "2")],
        "repairs": [("category", "Bathroom repairs")],
        "escrow": [("contract", "escrow")],
        "9999": [],
        "f" * 64: [],
        " ": [],
    }.items():
        results = (await api.get("/v1/search", q=text))["results"]
        assert [(result["kind"], result["id"]) for result in results] == expected, text
    await api.refused("/v1/search", 400, "bad_parameter")
