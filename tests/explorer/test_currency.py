from playwright.sync_api import expect

from keptword import Client, Key
from tests.explorer.tab import route


def test_amounts_have_the_chains_currency_once_it_is_named(start_devnet, open_tab):
    net = start_devnet(nodes=1)
    with Client(net.urls) as client:
        client.add_member(net.admin, Key.generate(), "dora", ["buyer"])
        client.mint(net.admin, "dora", 123_456)
        tab = open_tab(net.urls[0])
        tab.go(route("members"))
        expect(tab.main.get_by_role("cell", name="1,234.56", exact=True)).to_be_visible()
        client.configure(net.admin, currency="JPY")
        tab.page.reload()
        expect(tab.main.get_by_role("cell", name="1,234.56 JPY", exact=True)).to_be_visible()
