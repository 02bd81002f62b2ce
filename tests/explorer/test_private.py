"""The explorer of a private node, for a stranger and with a token."""

from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest
from playwright.sync_api import expect

from keptword import Client
from keptword.operator.tokens import issue, revoke
from tests.explorer.tab import PHONE, route
from tests.privacy.shop import BUYER, SELLER, SLASHED, TWIN, Shop


@pytest.fixture(scope="module")
def shop(browser, start_module_devnet):
    return Shop(start_module_devnet(nodes=1, private=True))


def sign_in(tab, token):
    tab.page.get_by_label("Token").fill(token)
    tab.page.get_by_role("button", name="Use this token").click()


def test_a_stranger_sees_sellers_and_meets_no_refusal(open_tab, shop):
    tab = open_tab(shop.url, **PHONE)
    tab.go()
    expect(tab.row_heads()).to_have_count(3)
    expect(tab.page.get_by_role("navigation").get_by_role("link")).to_have_text(["Rankings"])
    tab.main.get_by_text("Rank another way").click()
    expect(tab.page.get_by_label("Role")).to_be_hidden()
    tab.page.get_by_role("combobox", name="Search").fill(SLASHED)
    tab.page.keyboard.press("Enter")
    expect(tab.main.locator("h1")).to_have_text(SLASHED)
    tab.go(route("member", SELLER))
    expect(tab.main).to_contain_text("6 of 7")
    assert shop.leaks(tab.page.content()) == [] and "Balance" not in tab.page.content()
    assert tab.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    tab.go(route("member", TWIN))
    assert shop.leaks(tab.page.content()) == []
    tab.go(route("order", shop.orders[0]))
    tab.look("private")
    expect(tab.main).to_contain_text("This page needs a token")


def test_a_token_opens_everything_until_it_is_revoked(open_tab, shop):
    file = shop.net.home / "devnet" / "tokens.json"
    token = issue(file, "support", ["read"])[0]
    tab = open_tab(shop.url)
    tab.expects_failed_requests = True
    tab.go(route("member", BUYER))
    expect(tab.main).to_contain_text("No seller has this name")
    tab.page.get_by_role("button", name="Sign in").click()
    for wrong, complaint in (
        ("kw_0", "unknown to this node"),
        (issue(file, "m", ["metrics"])[0], "lacks the scope"),
    ):
        sign_in(tab, wrong)
        expect(tab.page.get_by_role("dialog")).to_contain_text(complaint)
    sign_in(tab, token)
    expect(tab.main).to_contain_text("Balance")
    with Client(shop.url, token=shop.token) as client:
        height = client.mint(shop.net.admin, BUYER, 1)["height"]
    expect(tab.page.locator("#pulse")).to_have_text(f"Block {height}")
    revoke(file, "support")
    expect(tab.page.get_by_role("button", name="Sign in")).to_be_visible()
    expect(tab.main).not_to_contain_text("Balance")
    assert not any(token in url for url in tab.requests)


def test_a_page_of_another_origin_gets_the_badge_and_a_proof(browser, shop):
    context = browser.new_context()
    page = context.new_page()
    with ThreadingHTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as elsewhere:
        Thread(target=elsewhere.serve_forever, args=(0.01,), daemon=True).start()
        page.goto(f"http://127.0.0.1:{elsewhere.server_port}/")
        elsewhere.shutdown()
    found = page.evaluate(
        """async ([node, seller]) => {
            const badge = Object.assign(new Image(), {src: `${node}/v1/reputation/${seller}/badge.svg`});
            await badge.decode();
            const status = (path) => fetch(`${node}/v1/${path}`).then((answer) => answer.status, () => "blocked");
            const paths = ["genesis", `reputation/${seller}/proof`, "orders"];
            return [badge.width > 0, ...await Promise.all(paths.map(status))];
        }""",
        [shop.url, SELLER],
    )
    context.close()
    assert found == [True, 200, 200, "blocked"]
