"""An order's page when the escrow's remedies have been used."""

from datetime import timedelta

from playwright.sync_api import expect

from tests.explorer.market import CLOCK, DAY, Market
from tests.explorer.tab import PHONE, route
from tests.support import run_cli

HISTORY = """seller,category,price,ordered_at,promised_at,delivered_at
Odd Olga,books,10.00,2023-05-01,2023-05-09,2023-05-04
Odd Olga,books,10.00,2023-06-01,2023-06-09,2023-06-20
"""


def test_a_corrected_mark_an_attempt_and_an_excuse_are_told(open_tab, start_module_devnet, tmp_path):
    with Market(start_module_devnet(nodes=1, clock=CLOCK)) as market:
        market.admit()
        client, keys = market.client, market.keys
        order = market.order("Odd Olga", "accept", carried=True, days=6, ship_by=CLOCK + DAY)
        market.warp(3 * DAY)
        client.attempt(keys["Cargo"], order, at=-timedelta(hours=1), evidence="ab" * 32)
        client.refund(keys["Odd Olga"], order, amount=1000)
        client.call_off(keys["Bea"], order)
        tab = open_tab(market.url, **PHONE)
        tab.go(route("order", order))
        for words in (
            "The mark for Odd Olga as seller was failed, and is now kept",
            "Cargo tried to deliver",
            "Cargo named a document with the SHA-256 abab",
            "Odd Olga gave 10.00 back",
        ):
            expect(tab.card("Timeline")).to_contain_text(words)
        expect(tab.card("Next deadline")).to_contain_text(
            "Bea, the buyer, must take the goods from the carrier"
        )
        expect(tab.card("Next deadline")).to_contain_text(
            "Bea offered to call the order off. The offer stands."
        )
        assert tab.page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]

        market.warp(15 * DAY)
        expect(tab.main.locator(".traits")).to_contain_text("the buyer never took the goods")
        client.excuse(keys["Judy"], order, role="buyer")
        expect(tab.card("Timeline")).to_contain_text(
            "The mark for Bea as buyer was failed, and is now excused"
        )
        tab.go(route("orders"))
        tab.main.get_by_label("State").select_option("unclaimed")
        expect(tab.row_heads()).to_have_count(1)

        late = market.order("Late Leo", "accept", days=1)
        market.warp(2 * DAY)
        client.confirm(keys["Bea"], late)
        tab.go(route("order", late))
        expect(tab.main.locator(".headline")).to_have_text("The seller failed to keep its word.")
        expect(tab.main.locator(".traits .tag.bad")).to_have_text("completed")
        tab.look("late-order")
        client.excuse(keys["Judy"], late, role="seller")
        expect(tab.main.locator(".traits .tag.good")).to_have_text("completed")
        expect(tab.main.locator(".headline")).to_have_count(0)

        history = tmp_path / "history.csv"
        history.write_text(HISTORY)
        run_cli(market.net.home, "import", history)
        tab.go(route("member", "Odd Olga"))
        expect(tab.card("In short")).to_contain_text("Kept 1 of 1 order.")
        expect(tab.card("Imported history")).to_contain_text("1 of 2 kept")
        tab.look("imported")
