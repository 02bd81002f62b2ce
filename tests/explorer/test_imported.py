from playwright.sync_api import expect

from tests.cli.conftest import Cli
from tests.explorer.tab import route
from tests.importing.test_command import ROWS
from tests.replay.direct import write_rows


def test_a_stranger_sees_imported_history_apart_and_under_the_filters(start_devnet, open_tab, tmp_path):
    net = start_devnet(nodes=1, private=True)
    Cli(net.home).run(f"import {write_rows(tmp_path / 'orders.csv', ROWS)}")
    tab = open_tab(net.urls[0])
    tab.go(route("member", "Zoë's"))
    expect(tab.card("Imported history")).to_contain_text("24 of 30 kept")
    expect(tab.card("Trust")).to_contain_text("No orders yet")
    tab.page.get_by_label("Category", exact=True).select_option("pots")
    expect(tab.card("Imported history")).to_contain_text("16 of 20 kept")
