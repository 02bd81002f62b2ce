"""Search, links, the keyboard and dark mode."""

import re

from playwright.sync_api import expect

from tests.explorer.market import MARKUP_NAME
from tests.explorer.tab import route


def test_one_box_finds_anything(tab, market):
    order, shout = market.orders["ruled"], market.shout["id"]
    tab.go()
    box = tab.page.get_by_role("combobox", name="Search")
    for text, heading in [
        (" Ada Books ", "Ada Books"),
        (market.address("Ben").upper(), "Ben"),
        (MARKUP_NAME, MARKUP_NAME),
        (order, f"Order {order[:10]}…"),
        (shout[:10] + "…", f"Transaction {shout[:10]}…"),
        ("3", "Block 3"),
        (market.client.block(4)["hash"], "Block 4"),
        ("escrow", "Contract escrow"),
        ("tools", "Whom should I buy this from?"),
    ]:
        box.fill(text)
        box.press("Enter")
        expect(tab.main.locator("h1")).to_have_text(heading)
    assert tab.query == {"category": "tools"}
    tab.page.go_back()
    expect(tab.main.locator("h1")).to_have_text("Contract escrow")

    tab.go(route("search", q="Late Loe"))
    expect(tab.row_heads()).to_have_text(["Late Leo"])
    tab.go(route("search", q="zzzzzz"))
    expect(tab.main).to_contain_text("Nothing matches “zzzzzz”")
    box.fill("Odd")
    tab.page.get_by_role("option", name="Odd Olga").click()
    expect(tab.main.locator("h1")).to_have_text("Odd Olga")


def test_a_link_carries_every_control(tab):
    def expect_the_same_when_opened_anew(query):
        expect(tab.page).to_have_url(re.compile("".join(f"(?=.*[?&]{name}=)" for name in query)))
        assert tab.query == query
        tab.settle()
        link, shown = tab.page.evaluate("location.hash"), tab.main.aria_snapshot()
        tab.page.goto(f"{tab.url}/?anew={len(query)}{link}")
        tab.settle()
        assert tab.main.aria_snapshot() == shown

    tab.go()
    tab.main.get_by_label("Category").select_option("books")
    tab.main.get_by_label("Price").fill("20")
    tab.main.get_by_text("Rank another way").click()
    tab.main.get_by_label("Fewest orders").fill("2")
    tab.main.get_by_label("Role").select_option("buyer")
    tab.main.get_by_role("radio", name=re.compile("^Trust")).check()
    expect_the_same_when_opened_anew(
        {"category": "books", "price": "20", "min_orders": "2", "role": "buyer", "order": "trust"}
    )

    tab.go(route("member", "Ada Books"))
    tab.main.get_by_label("Price band", exact=True).select_option("0")
    tab.main.get_by_label("Half-life in epochs").fill("2")
    tab.main.get_by_role("radio", name="Weights").check()
    tab.main.get_by_label("Weights, oldest").fill("1, 2")
    tab.main.get_by_role("radio", name="At the last order").check()
    tab.main.get_by_label("Orders ahead").fill("12")
    tab.main.get_by_role("radio", name="Kept").check()
    expect_the_same_when_opened_anew(
        {
            "band": "0",
            "half_life": "2",
            "weigh": "weights",
            "weights": "1, 2",
            "until": "last",
            "m": "12",
            "kept": "true",
        }
    )


def test_going_back_returns_to_the_same_place(tab):
    tab.go(route("member", "Ada Books"))
    mark = tab.card("The orders behind each mark").locator("a.id").last
    mark.click()
    expect(tab.card("Timeline")).to_be_in_viewport()
    tab.page.go_back()
    expect(mark).to_be_in_viewport()


def test_the_keyboard_alone_is_enough(tab):
    press, write = tab.page.keyboard.press, tab.page.keyboard.type

    def tab_to(target):
        for _ in range(40):
            press("Tab")
            if target.evaluate("node => node === document.activeElement"):
                return
        raise AssertionError(f"Tab never reached {target}")

    tab.go()
    press("Tab")
    expect(tab.focused()).to_have_text("Skip to the content")
    press("Enter")
    press("Tab")
    expect(tab.main.get_by_label("Category")).to_be_focused()
    write("boo")
    press("Tab")
    write("20")
    expect(tab.card("Rankings").locator("h2")).to_contain_text("in books, priced under 50")
    expect(tab.main.get_by_label("Price")).to_be_focused()
    press("Tab")
    press("Enter")
    tab_to(tab.main.get_by_role("radio").first)
    press("ArrowRight")
    expect(tab.main.get_by_role("table")).to_have_accessible_name("Sellers by forecast")
    tab_to(tab.main.get_by_role("link", name="Ada Books"))
    press("Enter")
    expect(tab.main.locator("h1")).to_be_focused()
    expect(tab.focused()).to_have_text("Ada Books")

    tab.settle()
    cell = tab.main.get_by_role("link", name="6 of 6")
    tab_to(cell)
    press("Enter")
    expect(tab.card("Trust")).to_contain_text("17 of 18 kept")
    expect(cell).to_be_focused()
    tab.settle()
    chart = tab.main.get_by_role("slider", name="Trust by epoch")
    tab_to(chart)
    press("ArrowLeft")
    expect(chart).to_have_attribute("aria-valuetext", re.compile("^Epoch of 11 Jan 2024: 3 of 4 kept"))

    press("/")
    # In one piece, or suggestions for the first letter could be replaced under the arrow keys.
    tab.page.keyboard.insert_text("Be")
    expect(tab.page.get_by_role("listbox").get_by_role("option")).to_have_text(["BeaMember", "BenMember"])
    press("ArrowDown")
    press("ArrowDown")
    press("Enter")
    expect(tab.main.locator("h1")).to_have_text("Ben")


def test_dark_mode_follows_the_system_until_it_is_chosen(open_tab, market):
    dark, light = "rgb(15, 21, 20)", "rgb(245, 246, 244)"
    tab = open_tab(market.url, color_scheme="dark")
    tab.go()
    expect(tab.page.locator("html")).to_have_css("background-color", dark)
    tab.page.get_by_role("button", name="Dark mode", pressed=True).click()
    tab.page.reload()
    expect(tab.page.locator("html")).to_have_css("background-color", light)


def test_text_has_enough_contrast_in_both_themes(tab):
    for link in (route("member", "Odd Olga"), route("orders"), route()):
        tab.go(link)
        for scheme in ("light", "dark"):
            tab.page.emulate_media(color_scheme=scheme)
            expect(tab.page.locator("html")).to_have_attribute("data-theme", scheme)
            ratios = dict(tab.page.evaluate(_CONTRASTS))
            assert len(ratios) > 20
            assert {text: ratio for text, ratio in ratios.items() if ratio < 4.5} == {}


def test_numbers_are_read_and_written_exactly(tab):
    tab.go()
    cases = {
        "parseMoney": {"0.29": 29, "120": 12_000, "1,5": 150, "1,200.5": 120_050, "1,200": None, "-1": None},
        "money": {0: "0.00", 5: "0.05", 2**53 - 1: "90,071,992,547,409.91"},
        "percent": {0.99996: ">99.9%", 0.0001: "<0.1%", 1: "100.0%", 86 / 102: "84.3%"},
        "duration": {0: "no time", 59: "59 seconds", 3600: "1 hour", 90_061: "1 day 1 hour"},
    }
    script = """async ([name, inputs]) => {
        const format = await import("/static/parts/format.js");
        return inputs.map(input => format[name](input));
    }"""
    for name, expected in cases.items():
        assert tab.page.evaluate(script, [name, [*expected]]) == [*expected.values()]


_CONTRASTS = """() => {
    const canvas = new OffscreenCanvas(1, 1).getContext("2d", {willReadFrequently: true});
    const luminance = colour => {
        canvas.fillStyle = colour;
        canvas.fillRect(0, 0, 1, 1);
        const linear = v => v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4;
        const [r, g, b] = [...canvas.getImageData(0, 0, 1, 1).data].map(v => linear(v / 255));
        return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
    };
    const behind = node => {
        const colour = getComputedStyle(node).backgroundColor;
        return colour === "rgba(0, 0, 0, 0)" ? behind(node.parentElement) : colour;
    };
    return [...document.body.querySelectorAll("*")]
        .filter(node => node.checkVisibility() && [...node.childNodes].some(child => child.data?.trim()))
        .map((node, index) => {
            const pair = [luminance(getComputedStyle(node).color), luminance(behind(node))];
            return [`${index} ${node.textContent}`, Math.max(...pair) / Math.min(...pair)];
        });
}"""
