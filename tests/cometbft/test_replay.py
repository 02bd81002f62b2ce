"""Each engine checks the other."""

from tests.cometbft_binary import cometbft_binary
from tests.replay.direct import direct_count, real_slice, write_rows
from tests.support import cli_json, devnet_in, get

BEFORE_THE_ORDERS = 1_450_000_000


def every(url, route, name):
    page = get(f"{url}{route}?limit=1000")
    yield from page[name]
    while page["next"]:
        page = get(f"{url}{route}?limit=1000&after={page['next']}")
        yield from page[name]


def test_real_orders_give_the_same_counts_and_balances_on_both_engines(tmp_path):
    cometbft_binary()
    rows = real_slice(every=200)
    file, results = write_rows(tmp_path / "orders.csv", rows), []
    for engine in ("embedded", "cometbft"):
        with devnet_in(tmp_path / engine, engine=engine, clock=BEFORE_THE_ORDERS) as net:
            cli_json(net.home, "replay", file)
            net.converge()
            url = net.urls[-1]
            counts = {row["name"]: (row["n"], row["k"]) for row in every(url, "/v1/rankings", "rankings")}
            balances = {row["name"]: row["balance"] for row in every(url, "/v1/accounts", "accounts")}
            assert counts == direct_count(rows)
            assert sum(balances[seller] for seller in counts) > 0
            results.append((balances, get(f"{url}/v1/supply")["fees"]))
    assert results[0] == results[1]
