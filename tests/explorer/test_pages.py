"""Each page shows what the chain holds."""

import re
import shlex

import pytest
from playwright.sync_api import Error, expect

from keptword.projections.order_table import known_states
from tests.explorer.market import LONG_NAME, MARKUP_CATEGORY, MARKUP_NAME, MARKUP_REFERENCE
from tests.explorer.tab import PHONE, route
from tests.support import cli_json

ENDINGS = {
    "opened": "Bea ordered from Odd Olga.100.00 was paid into escrow.",
    "accepted": "Bea offered new deadlines: to deliver by 8 Feb 2024, 00:00:00 UTC.",
    "shipped": "Cargo attested that the seller handed the goods over.",
    "delivered": "Odd Olga reported delivery.",
    "disputed": "Bea disputed the delivery.",
    "completed": "99.00 was paid to Odd Olga, after a fee of 1.00.",
    "declined": "The seller turned the order down. Nobody is scored.100.00 went back to Bea.",
    "cancelled": "The buyer took the order back",
    "expired": "The seller did not accept in time.",
    "withdrawn": "Mark for Odd Olga as seller: failed (withdrew).",
    "defaulted": "the grace period ran out",
    "lost": "Mark for Odd Olga as seller: kept (shipped in time).",
    "ruled": "Judy found the seller at fault, and refunded 40.00.",
    "unruled": "Mark for Judy as arbiter: failed (did not rule).",
    "called_off": "Buyer and seller agreed to end the order.",
}


def percent(share):
    return f"{100 * share:.1f}%"


def every_page(market):
    order = market.orders["accepted"]
    return [
        route(),
        route(category=MARKUP_CATEGORY),
        *(route("member", name) for name in ("Ada Books", MARKUP_NAME, LONG_NAME, "Bea", "admin")),
        route("members"),
        route("orders"),
        route("order", order),
        route("blocks"),
        route("block", 0),
        route("block", market.shout["height"]),
        route("txs"),
        route("tx", order),
        route("tx", market.client.block(1)["txs"][0]),
        route("contracts"),
        route("contract", "escrow"),
        route("validators"),
        route("search", q="B"),
    ]


def test_rankings_answer_for_a_category_and_a_price(tab, market):
    tab.go()
    expect(tab.main.locator("h1")).to_have_text("Whom should I buy this from?")
    expect(tab.row_heads()).to_have_count(5)

    tab.main.get_by_label("Category").select_option("books")
    tab.main.get_by_label("Price").fill("49,99")
    expect(tab.card("Rankings").locator("h2")).to_have_text("2 sellers in books, priced under 50")
    expect(tab.row_heads()).to_have_text(["1 Ada Books", "2 Late Leo"])
    score = market.client.reputation("Ada Books", category="books", price=4999)
    best = tab.main.locator("tbody tr").first
    record = "Kept 6 of 6 orders · short record"
    expect(best.get_by_role("cell")).to_have_text([record, f"{score['guarded']:.3f}"])
    tab.main.get_by_text("Rank another way").click()
    for name in ("forecast", "guarded"):
        tab.main.get_by_role("radio", name=re.compile(f"^{name}", re.IGNORECASE)).check()
        expect(tab.main.get_by_role("table")).to_have_accessible_name(f"Sellers by {name}")
        drawn = best.locator(".meter").evaluate("node => parseFloat(node.style.getPropertyValue('--at'))")
        assert drawn == pytest.approx(100 * score[name])
    tab.main.get_by_role("radio", name=re.compile("^Trust")).check()
    expect(best.get_by_role("cell")).to_have_text([record, "87.5%"])
    expect(best.get_by_role("img")).to_have_accessible_name("95% interval: 59.0% to 99.6%")

    tab.main.get_by_label("Price").fill("50")
    expect(tab.card("Rankings").locator("h2")).to_have_text("1 seller in books, priced 50 to 150")
    tab.main.get_by_role("link", name="Ada Books").click()
    expect(tab.card("Trust")).to_contain_text("3 of 4 kept")

    tab.go(route(category="books", price="1,200"))
    expect(tab.main).to_contain_text("Write the price like 120 or 1200.50.")
    tab.go(route(category="unsold"))
    expect(tab.main).to_contain_text("No seller has such a record yet")
    tab.go(route(role="carrier"))
    expect(tab.row_heads()).to_have_text(["1 Cargo"])


def test_a_phone_shows_a_seller_and_its_score_without_scrolling(open_tab, market):
    tab = open_tab(market.url, **PHONE)
    tab.go()
    expect(tab.main.locator("tbody tr").first).to_be_in_viewport(ratio=1)
    tab.go(route("member", "Ada Books"))
    guarded = market.client.reputation("Ada Books")["guarded"]
    assert re.match(rf"Ada Books\s+Kept 17 of 18 orders\.\s+{guarded:.3f} guarded", tab.main.inner_text())
    expect(tab.card("In short")).to_be_in_viewport(ratio=1)


def test_a_sellers_page(tab):
    tab.go(route("member", "Ada Books"))
    expect(tab.card("Trust")).to_contain_text(re.compile("90.0%.*17 of 18 kept"))
    expect(tab.figure("The whole record", "Counterparties")).to_have_text("2")
    expect(tab.figure("The whole record", "Fees paid")).to_have_text("5.20")
    heat_map = tab.card("Trust by category and price")
    none = "No orders"
    cells = ["88% 6 of 6", "67% 3 of 4", none, none, "90% 8 of 8", none, none, none]
    expect(heat_map.locator("td")).to_have_text(cells)
    expect(tab.card("Trust over time").locator("rect.kept")).to_have_count(3)
    expect(tab.card("Trust over time")).to_contain_text(
        "Epoch of 25 Jan 2024: 8 of 8 kept. Trust after it: 90.0%"
    )

    marks = tab.card("The orders behind each mark")
    expect(marks.locator("tbody tr")).to_have_count(15)
    marks.get_by_role("link", name="Older").click()
    expect(marks.locator("tbody tr")).to_have_count(3)

    heat_map.get_by_role("link", name="3 of 4").click()
    expect(tab.card("Trust")).to_contain_text("3 of 4 kept")
    expect(tab.main.get_by_label("Price band", exact=True)).to_have_value("1")
    expect(marks.locator("tbody tr")).to_have_count(4)
    marks.get_by_label("Failed").check()
    expect(marks.locator("tbody tr")).to_have_text([re.compile("failedwithdrew80.00booksBen11 Jan 2024")])
    marks.locator("a.id").click()
    expect(tab.card("Timeline")).to_contain_text("The seller gave up after accepting.")

    tab.go(route("member", "Odd Olga"))
    expect(tab.figure("The whole record", "Overdue")).to_have_text("70.00")
    expect(tab.figure("The whole record", "Open")).to_have_text("100.00")
    tab.go(route("member", "Judy"))
    expect(tab.main.get_by_label("Role")).to_have_value("arbiter")
    expect(tab.card("Trust")).to_contain_text("1 of 2 kept")


def test_discounts_and_the_prediction_follow_their_controls(tab):
    tab.go(route("member", "Ada Books"))
    card = "Discounting the past"
    counts = [(6, 6), (4, 3), (0, 0), (8, 8)]

    def expect_discounts(*weights):
        pairs = [*zip(weights, counts, strict=True)]
        pooled = sum(w * (k + 1) for w, (_, k) in pairs) / sum(w * (n + 2) for w, (n, _) in pairs)
        averaged = sum(w * (k + 1) / (n + 2) for w, (n, k) in pairs) / sum(weights)
        expect(tab.figure(card, "Pooled")).to_have_text(percent(pooled))
        expect(tab.figure(card, "Averaged")).to_have_text(percent(averaged))

    tab.main.get_by_label("Half-life in epochs").fill("1")
    expect_discounts(1, 2, 4, 8)
    expect(tab.main.get_by_label("Shorter or longer")).to_have_value("1")
    tab.main.get_by_role("radio", name="Weights").check()
    tab.main.get_by_label("Weights, oldest").fill("0, 5, 1, 1")
    expect_discounts(0, 5, 1, 1)
    tab.expects_failed_requests = True
    tab.main.get_by_label("Weights, oldest").fill("1, many")
    expect(tab.card(card)).to_contain_text("not a number")

    tab.go(route("member", "Ada Books", category="books", weigh="weights", weights="1"))
    expect(tab.figure(card, "Pooled")).to_have_text("50.0%")
    tab.main.get_by_role("radio", name="At the last order").check()
    expect(tab.figure(card, "Pooled")).to_have_text("66.7%")

    tab.go(route("member", "Ada Books"))
    expect(tab.figure("Prediction", "Expected to keep")).to_have_text("90")
    tab.main.get_by_label("Orders ahead").fill("1")
    expect(tab.card("Prediction")).to_contain_text("Exactly 1 of 1 kept: 90.0%")
    expect(tab.card("Prediction").locator("rect")).to_have_count(2)
    tab.main.get_by_label("Orders ahead").fill("10000")
    expect(tab.figure("Prediction", "Expected to keep")).to_have_text("9,000")
    tab.settle()
    assert 100 < tab.card("Prediction").locator("rect").count() <= 200


def test_an_order_in_each_state_is_told_in_words(tab, market):
    states = known_states()
    assert set(ENDINGS) | {"unclaimed"} == set(states)
    for state, words in ENDINGS.items():
        tab.go(route("order", market.orders[state]))
        expect(tab.main.locator(".traits .tag")).to_have_text(state.replace("_", " "))
        expect(tab.card("Timeline").locator("li").last).to_contain_text(words)
        expect(tab.card("Next deadline")).to_have_count(int(states.index(state) < states.index("completed")))

    tab.go(route("order", market.orders["overdue"]))
    expect(tab.card("Timeline")).to_contain_text("Odd Olga missed the deadline to deliver.")
    expect(tab.card("Next deadline").locator("h2, p")).to_have_text(
        [
            "Next deadline: in 13 days",
            "Odd Olga, the seller, must deliver by 9 Feb 2024, 00:00:00 UTC.",
            "If not: the buyer is refunded in full.",
        ]
    )


def test_lists_of_orders_and_members(tab):
    tab.go(route("orders"))
    expect(tab.row_heads()).to_have_count(25)
    tab.main.get_by_label("Party").fill("Odd Olga")
    expect(tab.row_heads()).to_have_count(16)
    tab.main.get_by_label("State").select_option("open")
    expect(tab.row_heads()).to_have_count(6)
    expect(tab.main.locator("tbody tr").first).to_contain_text(re.compile("disputed.*Arbiter, in 14 days"))
    tab.main.get_by_label("Their role").select_option("buyer")
    expect(tab.main).to_contain_text("None matches these filters.")

    tab.go(route("members", role="buyer"))
    expect(tab.row_heads()).to_have_text(["Bea", "Ben"])
    tab.main.get_by_label("Name starts with").fill("Ben")
    expect(tab.row_heads()).to_have_text(["Ben"])


def test_from_blocks_to_a_transaction_and_its_contract(tab, market):
    height = market.shout["height"]
    tab.go(route("blocks"))
    expect(tab.row_heads().first).to_have_text(str(market.client.status()["height"]))
    tab.main.get_by_role("link", name=str(height), exact=True).click()
    expect(tab.main).to_contain_text(market.client.block(height)["app_hash"])
    tab.main.locator("a.id").click()
    expect(tab.card("Events")).to_contain_text("9007199254740993")
    tab.main.get_by_role("link", name="crier").click()
    expect(tab.card("Methods")).to_contain_text("shout(text: str)Says <i>anything</i>.")
    expect(tab.card("Source")).to_contain_text("def shout(text: str) -> None:")

    tab.go(route("contracts"))
    expect(tab.main.get_by_role("row", name="crier")).to_contain_text("deployedBea")
    tab.go(route("txs"))
    expect(tab.main.locator("tbody tr").first).to_contain_text("token.transferJudyfailed insufficient_funds")
    tab.main.locator("a.id").first.click()
    expect(tab.main).to_contain_text(market.failure["detail"])
    expect(tab.card("Arguments").get_by_role("link")).to_have_text("Bea")


def test_a_lost_quorum_and_double_votes_are_shown(tab, market):
    """The node's answer is edited on its way, as honest validators give no such evidence."""
    health = market.client.get("/v1/validators")
    health["validators"].append({"name": MARKUP_NAME, "key": "ab" * 32, "power": 1000, "online": False})
    health["evidence"] = [{"key": "ab" * 32, "kind": "prevote", "height": 7, "round": 0}]
    health["observers"] = [{"name": "auditor", "key": "cd" * 32}]
    tab.page.route("**/v1/validators", lambda request: request.fulfill(json=health))
    tab.go(route("validators"))
    expect(tab.card("Health")).to_contain_text(re.compile("no quorum.*1 of 2"))
    expect(tab.card("Double votes").locator("tbody tr")).to_have_text(f"{MARKUP_NAME}prevote70")
    expect(tab.card("Observers")).to_contain_text("auditor")


def test_what_is_not_there_is_said_once_with_a_way_on(tab):
    tab.expects_failed_requests = True
    for link, title in [
        (route("order", "0" * 64), "Not found"),
        (route("order", "nonsense"), "That cannot be used"),
        (route("tx", "0" * 64), "Not found"),
        (route("block", 10**9), "Not found"),
        (route("block", "x"), "That cannot be used"),
        (route("contract", "nothing"), "Not found"),
        (route(category="boks"), "Not found"),
        (route("orders", after="zz"), "That cannot be used"),
        (route("member", "Ada Books", category="boks"), "Not found"),
        (route("constructor"), "This link leads nowhere"),
        ("#/member/%E0%A4", "This link leads nowhere"),
        (route("member", "Ada Boks"), "Not found"),
    ]:
        tab.go(link)
        expect(tab.main.locator(".notice strong:visible")).to_have_text([title])
    tab.main.get_by_role("link", name="Ada Books").click()
    expect(tab.card("Trust")).to_contain_text("17 of 18")


def test_markup_in_names_stays_text_and_survives_links(tab, market):
    tab.go()
    tab.main.get_by_label("Category").select_option(label=MARKUP_CATEGORY)
    expect(tab.card("Rankings").locator("h2")).to_contain_text(f"2 sellers in {MARKUP_CATEGORY}")
    tab.main.get_by_role("link", name=MARKUP_NAME).click()
    expect(tab.main.locator("h1")).to_have_text(MARKUP_NAME)
    tab.page.reload()
    expect(tab.page).to_have_title(f"{MARKUP_NAME} · Keptword")
    expect(tab.card("Trust by category and price").get_by_role("rowheader")).to_have_text(MARKUP_CATEGORY)
    expect(tab.card("Trust")).to_contain_text("1 of 1 kept")

    _, *words = shlex.split(tab.main.locator("details code").text_content())
    words[-1] = market.net.node("node0").home / "genesis.json"
    checked = cli_json(market.net.home, *words)
    assert (checked["verified"], checked["name"], checked["category"]) == (True, MARKUP_NAME, MARKUP_CATEGORY)

    for link, text in [
        (route("orders", party=MARKUP_NAME), MARKUP_CATEGORY),
        (route("order", market.orders["opened"]), MARKUP_REFERENCE),
        (route("tx", market.shout["id"]), MARKUP_REFERENCE),
        (route("search", q="<img"), MARKUP_NAME),
    ]:
        tab.go(link)
        expect(tab.main).to_contain_text(text)
        expect(tab.main.locator("img, script, [onclick], [onerror]")).to_have_count(0)


def test_the_page_cannot_parse_a_string_as_markup(tab):
    tab.go(route("contracts"))
    with tab.page.expect_console_message(), pytest.raises(Error, match="TrustedHTML"):
        tab.page.evaluate("document.body.innerHTML = '<b>text</b>'")
    assert "TrustedHTML" in tab.errors.pop()


def test_every_page_fits_a_phone_and_is_accessible(open_tab, market):
    tab = open_tab(market.url, **PHONE)
    for number, link in enumerate(every_page(market)):
        tab.go(link)
        tab.look(f"{number:02}-{re.match('#/([a-z]*)', link)[1] or 'rankings'}")
        assert tab.page.evaluate(_SIDEWAYS_TABLES) == 0, link
        assert not re.search(r"undefined|NaN|\[object", tab.main.inner_text()), link
        expect(tab.main.locator(".problem")).to_have_count(0)
        outline = tab.page.locator("body").aria_snapshot()
        assert re.search('- heading ".*level=1', outline.replace("- 'h", "- h")), link
        unnamed = r"^ *- (link|button|textbox|combobox|radio|slider|img|table|navigation)(:.*| \[.*)?$"
        assert not re.findall(unnamed, outline, re.MULTILINE), link


_SIDEWAYS_TABLES = """[...document.querySelectorAll("div.scrolls")]
    .filter(box => box.scrollWidth > box.clientWidth).length"""
