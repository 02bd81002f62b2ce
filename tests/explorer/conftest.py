"""The system's Chromium, and tabs that must end without an error or a request to anywhere else."""

import os
import shutil

import pytest

from tests.explorer.market import CLOCK, Market
from tests.explorer.tab import Tab

NAMES = ("chromium", "chromium-browser", "google-chrome")
OTHER_HOST = "market.test"
"""Leads to loopback, but a browser treats it as any other host."""
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    f"--host-resolver-rules=MAP {OTHER_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


# Playwright keeps an event loop running while it is open, so it must not outlive a module and meet asyncio tests.
@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, NAMES)), None)
    if executable is None:
        reason = "the explorer's tests need Chromium on the PATH, as from `apt install chromium`"
        if os.environ.get("CI"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=OFFLINE)


@pytest.fixture
def open_tab(browser):
    """Takes a node's URL and the options of a Playwright context."""
    tabs = []

    def open_tab(url, **options):
        tabs.append(Tab(browser.new_context(**options), url))
        return tabs[-1]

    yield open_tab
    for tab in tabs:
        tab.page.context.close()
    for tab in tabs:
        assert tab.errors == []
        assert [url for url in tab.requests if not url.startswith(tab.url + "/")] == []


@pytest.fixture(scope="module")
def market(browser, start_module_devnet):
    """One node, with a few weeks of trade behind it."""
    with Market(start_module_devnet(nodes=1, clock=CLOCK)) as market:
        market.admit()
        market.trade()
        yield market


@pytest.fixture
def tab(open_tab, market):
    return open_tab(market.url)
