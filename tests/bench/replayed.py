"""The size of every seller's proofs, and the processor time of the explorer's pages, on a devnet that has a history.

KEPTWORD_HOME=HOME keptword replay FILE
python -m tests.bench.replayed HOME
"""

import shutil
import sys
from statistics import median

import orjson
import psutil
from playwright.sync_api import sync_playwright

from keptword import Client
from keptword_devnet.launcher import Devnet
from tests.explorer.conftest import NAMES, OFFLINE
from tests.explorer.tab import Tab, route


def ranked(client, role):
    """Those with the most orders come first."""
    rows, query = [], {}
    while True:
        page = client.get("/v1/rankings", role=role, min_orders=0, limit=1000, **query)
        rows += page["rankings"]
        if page["next"] is None:
            return sorted(rows, key=lambda row: -row["n"])
        query = {"after": page["next"]}


def show_proofs(client, sellers):
    for epochs in (False, True):
        proofs = [client.get(f"/v1/reputation/{each['address']}/proof", epochs=epochs) for each in sellers]
        sizes = sorted(len(orjson.dumps(proof)) for proof in proofs)
        print(
            f"{len(sizes):,} proofs {'with' if epochs else 'without'} every epoch: median {median(sizes):,.0f} bytes, "
            f"95th percentile {sizes[len(sizes) * 95 // 100]:,}, largest {sizes[-1]:,}, "
            f"anchor {len(orjson.dumps(proofs[0]['anchor'])):,}"
        )


def show_pages(devnet, pages):
    """The node is restarted, so that it has worked nothing out, and a first page loads the explorer's own files."""
    devnet.stop("node0")
    node = devnet.start("node0")
    with sync_playwright() as playwright:
        executable = next(filter(None, map(shutil.which, NAMES)))
        context = playwright.chromium.launch(executable_path=executable, args=OFFLINE).new_context()
        tab = Tab(context, node.url)
        tab.go(route("validators"))
        tools = context.new_cdp_session(tab.page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def spent_s():
            metrics = {
                each["name"]: each["value"] for each in tools.send("Performance.getMetrics")["metrics"]
            }
            return sum(psutil.Process(node.pid).cpu_times()[:2]), metrics["TaskDuration"]

        for name, link in pages.items():
            before = spent_s()
            tab.go(link)
            node_s, browser_s = (now - then for now, then in zip(spent_s(), before, strict=True))
            print(f"node {1000 * node_s:5.0f} ms, browser {1000 * browser_s:5.0f} ms  {name}")
        assert tab.errors == []


def main(devnet):
    with Client(devnet.node("node0").url) as client:
        sellers, carriers = ranked(client, "seller"), ranked(client, "carrier")
        order = client.get("/v1/orders", limit=1)["orders"][0]["id"]
        show_proofs(client, sellers)
    busiest = {"seller": sellers[:1], "carrier": carriers[:1]}
    pages = {
        "rankings of all sellers, with the first index of look-alikes": route(),
        **{
            f"a {role} with {row['n']:,} orders": route("member", row["name"], role=role)
            for role, rows in busiest.items()
            for row in rows
        },
        **{name: route(name) for name in ("orders", "blocks", "txs")},
        "an order": route("order", order),
        "a block": route("block", 2),
        "a transaction": route("tx", order),
        "rankings of all buyers": route(role="buyer"),
        "members with a rare role": route("members", role="arbiter"),
    }
    show_pages(devnet, pages)


if __name__ == "__main__":
    main(Devnet(sys.argv[1]))
