"""Pages follow a chain of four validators, and leave an idle node alone."""

import re

import pytest
from playwright.sync_api import expect

from tests.explorer.market import CLOCK, DAY, Market
from tests.explorer.tab import route

HIDE = """hidden => {
    Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
    document.dispatchEvent(new Event("visibilitychange"));
}"""
COUNT_FETCHES = """{
    const fetch = window.fetch;
    window.fetches = 0;
    window.fetch = (...given) => (window.fetches++, fetch(...given));
}"""


@pytest.fixture(scope="module")
def market(browser, start_module_devnet):
    with Market(start_module_devnet(nodes=4, clock=CLOCK)) as market:
        market.admit()
        yield market


def is_stream(request):
    return request.resource_type == "eventsource"


def test_an_empty_ranking_fills_and_the_focus_stays(tab, market):
    tab.go()
    expect(tab.main).to_contain_text("A record starts when an order ends.")
    market.sell("Late Leo", "books", 2000, kept=1, failed=1)
    expect(tab.row_heads()).to_have_text(["1 Late Leo"])
    tab.main.get_by_role("link", name="Late Leo").focus()
    market.sell("Ada Books", "books", 2000, kept=2)
    expect(tab.row_heads()).to_have_text(["1 Ada Books", "2 Late Leo"])
    expect(tab.focused()).to_have_text("Late Leo")


def test_blocks_transactions_and_orders_update_live(tab, market):
    tab.go(route("blocks"))
    order = market.order("Odd Olga", "accept")
    height = market.client.status()["height"]
    expect(tab.row_heads().first).to_have_text(str(height))
    expect(tab.page.locator("#pulse")).to_have_text(f"Block {height}")

    tab.go(route("txs"))
    market.client.deliver(market.keys["Odd Olga"], order)
    expect(tab.main.locator("tbody tr").first).to_contain_text("escrow.deliver")

    tab.go(route("order", order))
    expect(tab.card("Next deadline")).to_contain_text("in 3 days")
    market.warp(DAY)
    expect(tab.card("Next deadline")).to_contain_text("in 2 days")
    market.warp(3 * DAY)
    expect(tab.card("Timeline")).to_contain_text("The review ended without a dispute.")
    expect(tab.card("Next deadline")).to_have_count(0)


def test_an_idle_or_hidden_tab_asks_for_nothing(tab, market):
    page = tab.page
    page.clock.install()
    page.add_init_script(COUNT_FETCHES)
    with page.expect_response(lambda response: is_stream(response.request)):
        tab.go(route("member", "Ben"))

    def fetches_within(time):
        before = page.evaluate("fetches")
        for _ in range(2):
            page.clock.fast_forward(time)
        return page.evaluate("fetches") - before

    assert page.evaluate("fetches") > 5
    assert fetches_within("10:00") == 0

    tab.go(route("validators"))
    assert fetches_within("10:00") > 0
    with page.expect_event("requestfailed", is_stream):
        page.evaluate(HIDE, True)
    market.warp(1)
    assert fetches_within("10:00") == 0
    page.evaluate(HIDE, False)
    expect(tab.figure("Health", "Height")).to_have_text(str(market.client.status()["height"]))


def test_a_slow_answer_shows_as_loading_and_cannot_overtake_a_newer_one(tab):
    held = []
    tab.go(route("blocks"))
    tab.page.route("**/v1/accounts?limit=*", lambda request: held.append(request))
    with tab.page.expect_request("**/v1/accounts?limit=*"):
        tab.page.get_by_role("link", name="Members").click()
    expect(tab.main.get_by_role("status", name="Loading")).to_be_visible()
    with tab.page.expect_event("requestfailed"):
        tab.main.get_by_label("Role").select_option("carrier")
    expect(tab.row_heads()).to_have_text(["Cargo"])
    assert len(held) == 1


def test_validators_health_and_a_node_that_goes_away(open_tab, market):
    net = market.net
    tab = open_tab(net.node("node1").url)
    tab.expects_failed_requests = True
    tab.go(route("validators"))
    expect(tab.card("Health")).to_contain_text(re.compile("healthy.*4 of 4"))
    net.kill("node3")
    expect(tab.card("Health")).to_contain_text(re.compile("degraded.*3 of 4"))
    expect(tab.main.get_by_role("row", name="node3")).to_contain_text("offline")

    net.kill("node1")
    expect(tab.page.get_by_role("alert")).to_contain_text("The node cannot be reached.")
    expect(tab.card("Health")).to_contain_text("3 of 4")
    tab.go(route("members", role="arbiter"))
    expect(tab.main).to_contain_text("The node did not answer.")

    net.start("node1")
    expect(tab.row_heads()).to_have_text(["Judy"])
    expect(tab.page.get_by_role("alert")).to_have_count(0)
    net.start("node3")


def test_a_dispute_shows_the_deadline_that_still_runs(tab, market):
    order = market.order("Odd Olga", "accept", days=1)
    market.warp(2 * DAY)
    for call in (market.client.dispute, market.client.deliver):
        call(market.keys["Odd Olga"], order)
    tab.go(route("order", order))
    expect(tab.card("Next deadline")).to_contain_text("Bea, the buyer, is due to confirm or dispute by")
