"""The badge in Chromium, on a shop's page whose origin is not the node's."""

import copy
import gzip
import os
import threading
import time
from html import escape
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.request import Request, urlopen

import pytest
from playwright.sync_api import expect

from keptword import Client
from keptword.protocol.tx import check_signature, decode_tx
from keptword.testing import named_key
from tests.cli.conftest import Cli
from tests.client.lies import FALSE_DENIALS, FALSE_FIELDS, LIES, denying, giving, misstating
from tests.client.market import START, trade
from tests.client.mock_node import problem
from tests.client.story import tell_story
from tests.importing.test_command import ROWS
from tests.js.axe import violations
from tests.replay.direct import write_rows

MARKUP = "<img src=x onerror=alert(1)>&amp;"
NEWCOMER = "W" * 64
MOST_BYTES = 25_000


@pytest.fixture(scope="module")
def story(start_module_devnet):
    net = start_module_devnet(clock=START, private=True)
    kept = tell_story(net, net.token)
    with Client(net.urls[0], genesis=net.genesis, token=net.token) as client:
        for name in (MARKUP, NEWCOMER):
            client.add_member(net.admin, named_key(name), name, ["seller"])
        trade(client, named_key(MARKUP), [("general", 1000, True)] * 11 + [("general", 1000, False)])
        kept["proof"] = client.proved_record("sam").proof
        yield net, client, kept | {"pin": client.pin()}


@pytest.fixture
def net(story):
    return story[0]


class Shop:
    """Serves one page under a strict content security policy, and shows it in a tab."""

    def __init__(self, context, net):
        self.net, self.page, self.html, self.errors, self.requests = net, context.new_page(), "", [], []
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("dialog", lambda dialog: (self.errors.append(dialog.message), dialog.dismiss()))
        self.page.on("request", lambda request: self.requests.append(request))
        shop = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.send_response(200)
                self.send_header("Content-Type", "text/html; charset=utf-8")
                policy = f"default-src 'none'; script-src {net.urls[0]}; connect-src http://127.0.0.1:*"
                self.send_header("Content-Security-Policy", policy)
                self.end_headers()
                self.wfile.write(shop.html.encode())

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()

    def show(self, *badges):
        """Takes each badge's attributes, and gives the badges once each has come to its verdict."""
        tags = ""
        for badge in badges:
            given = {"seller": "sam", "genesis": self.net.genesis.hash.hex()} | badge
            attributes = " ".join(
                f'{name}="{escape(str(value))}"' for name, value in given.items() if value is not None
            )
            tags += f"<p><keptword-badge {attributes}></keptword-badge>"
        head = (
            f'<title>Shop</title><script type="module" src="{self.net.urls[0]}/static/js/badge.js"></script>'
        )
        self.html = f'<!doctype html><html lang="en">{head}<main><h1>A teapot</h1>{tags}</main>'
        self.page.goto(f"http://127.0.0.1:{self.server.server_port}/")
        expect(self.page.locator("keptword-badge[state]:not([state=checking])")).to_have_count(
            len(badges), timeout=60_000
        )
        return self.page.locator("keptword-badge").all()


@pytest.fixture
def shop(browser, net):
    with browser.new_context() as context:
        shop = Shop(context, net)
        yield shop
        shop.server.shutdown()
        shop.server.server_close()
        assert (shop.errors, context.storage_state()) == ([], {"cookies": [], "origins": []})


def verdict(badge):
    return badge.get_attribute("state"), " | ".join(badge.locator("p").all_text_contents())


def adding(**fields):
    def behaviour(exchange):
        status, answer = exchange.forward()
        return status, answer | (fields if "n" in answer else {})

    return behaviour


def test_it_says_what_it_has_checked(shop, story, mock_node):
    cases = [
        ({"seller": MARKUP, "price": 999}, "verified", f"{MARKUP} | Kept 11 of 12 orders like this one | Your"),
        ({}, "verified", "sam | Kept 5 of 8 orders | Short record"),
        ({"genesis": None, "pin": story[2]["pin"], "price": 15_000}, "verified", "Kept 1 of 2 orders like this one"),
        ({"seller": NEWCOMER}, "verified", "No orders yet"),
        ({"node": mock_node(adding(looks_like=["Kept 999 of 999"])).url}, "verified", "an earlier member's. | Your"),
        ({"node": mock_node(adding(suspended=True)).url}, "verified", "Its server says that this seller is suspended."),
        ({"seller": "bea"}, "unchecked", "cannot be checked | Its server knows no such seller."),
        ({"category": "tool"}, "unchecked", "no such category"),
        ({"genesis": None}, "unchecked", "not set up"),
        ({"price": "12.50"}, "unchecked", "not set up"),
        ({"genesis": "0" * 64}, "unchecked", "does not hold"),
        ({"node": mock_node(lambda exchange: (200, b"<html>")).url}, "unchecked", "could not be reached"),
    ]  # fmt: skip
    shop.page.set_viewport_size({"width": 320, "height": 640})
    badges = shop.show(*(attributes for attributes, _, _ in cases))
    for badge, (attributes, state, words) in zip(badges, cases, strict=True):
        assert verdict(badge)[0] == state and words in verdict(badge)[1], (attributes, verdict(badge))

    shop.page.clock.set_fixed_time(time.time() + 2 * 86_400)
    badges[1].evaluate("badge => badge.refresh()")
    assert verdict(badges[1])[0] == "stale" and "May be out of date" in verdict(badges[1])[1]
    badges[2].evaluate("badge => { badge.setAttribute('max-age', 259200); badge.setAttribute('price', 1) }")
    expect(badges[2]).to_have_attribute("state", "verified", timeout=60_000)
    assert "Kept 4 of 6" in verdict(badges[2])[1]

    assert shop.page.locator("img").count() == 0
    assert shop.page.evaluate("document.documentElement.scrollWidth") == 320
    assert violations(shop.page) == []
    if folder := os.environ.get("KEPTWORD_SCREENSHOTS"):
        for width in (320, 900):
            shop.page.set_viewport_size({"width": width, "height": 640})
            shop.page.screenshot(path=f"{folder}/badge-{width}.png", full_page=True)


def test_it_shows_an_imported_history_apart(shop, start_devnet, tmp_path):
    net = start_devnet(nodes=1, private=True)
    Cli(net.home).run(f"import {write_rows(tmp_path / 'orders.csv', ROWS)}")
    seller = {"seller": "Zoë's", "node": net.urls[0], "genesis": net.genesis.hash.hex()}
    whole, pots = map(verdict, shop.show(seller, seller | {"category": "pots"}))
    assert (whole[0], pots[0]) == ("verified", "verified")
    assert "No orders yet | Imported, and not counted above: kept 24 of 30 orders." in whole[1]
    assert "No orders like this one yet | Imported, and not counted above: kept 16 of 20 orders." in pots[1]


@pytest.mark.parametrize("start", ["genesis", "pin"])
def test_no_lie_gets_a_tick_or_a_number(shop, story, mock_node, start):
    _, client, kept = story
    behaviours = {"the truth": giving(kept["proof"]), "an old proof": giving(kept["early"])}
    for lie in LIES:
        proof = copy.deepcopy(kept["proof"])
        lie(proof, client)
        behaviours[lie.__name__] = giving(proof)
    # The badge asks for no discount.
    behaviours |= {field: misstating(field) for field in FALSE_FIELDS if field != "discounted"}
    behaviours |= {denial: denying(*denial) for denial in FALSE_DENIALS}
    behaviours["no proof"] = lambda each: (
        problem(401, "token_needed") if each.path.endswith("/proof") else each.forward()
    )
    settings = {"category": "tools"} | (
        {"genesis": None, "pin": kept["pin of a change"]} if start == "pin" else {}
    )
    badges = shop.show(*(settings | {"node": mock_node(each).url} for each in behaviours.values()))
    verdicts = dict(zip(behaviours, map(verdict, badges), strict=True))
    assert verdicts.pop("the truth")[0] == "verified"
    for lie, (state, words) in verdicts.items():
        assert state == "unchecked" and not any(map(str.isdigit, words)), lie
        assert "Its proof" in words or lie == "no proof", (lie, words)


def test_without_webcrypto_it_says_so(shop):
    shop.page.add_init_script("delete Crypto.prototype.subtle")
    assert verdict(*shop.show({})) == (
        "unchecked",
        "This record cannot be checked | This browser or page cannot check signatures.",
    )


def test_all_that_a_first_view_fetches_with_a_pin_is_under_25_kb(shop, story):
    assert verdict(*shop.show({"genesis": None, "pin": story[2]["pin"]}))[0] == "verified"
    sizes = {
        each.url: each.sizes()["responseBodySize"]
        for each in shop.requests
        if each.url.startswith(shop.net.urls[0])
    }
    assert sum(not url.endswith(".js") for url in sizes) == 2 and min(sizes.values()) > 0
    assert sum(sizes.values()) < MOST_BYTES


def test_only_the_genesis_and_proofs_are_compressed_and_only_on_request(net):
    def fetch(path, encoding):
        with urlopen(Request(net.urls[0] + path, headers={"Accept-Encoding": encoding}), timeout=60) as reply:
            return reply.headers, reply.read()

    for path in ("/v1/genesis", "/v1/reputation/sam/proof"):
        (plain_headers, plain), (headers, packed) = fetch(path, "gzip;q=0"), fetch(path, "br, gzip")
        assert (plain_headers["Content-Encoding"], headers["Content-Encoding"]) == (None, "gzip")
        assert "Accept-Encoding" in plain_headers["Vary"] and gzip.decompress(packed) == plain
    assert fetch("/v1/reputation/sam", "gzip")[0]["Content-Encoding"] is None


def test_the_genesis_is_fetched_once_for_all_badges_and_visits(shop, mock_node):
    node = mock_node()
    for _ in range(2):
        badges = shop.show({"node": node.url}, {"node": node.url, "seller": "sue"})
        assert [verdict(badge)[0] for badge in badges] == ["verified"] * 2
    assert node.targets.count("/v1/genesis") == 1


def test_a_browser_signs_with_a_stored_key_that_it_cannot_read(shop, net):
    shop.show({})
    script = """async (node) => {
        const { Key, signTx } = await import(`${node}/static/js/keptword.js`);
        const done = (request) => new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));
        const opening = indexedDB.open("keys");
        opening.onupgradeneeded = () => opening.result.createObjectStore("keys");
        const database = await done(opening), made = await Key.generate();
        await done(database.transaction("keys", "readwrite").objectStore("keys").put(made.pair, "mine"));
        const key = await Key.fromPair(await done(database.transaction("keys").objectStore("keys").get("mine")));
        const tx = await signTx(key, { chainId: "c", contract: "c", method: "m", args: { big: 2n ** 63n } });
        return [made.address, key.pair.privateKey.extractable, [...tx.raw]];
    }"""
    address, extractable, raw = shop.page.evaluate(script, net.urls[0])
    tx = check_signature(decode_tx(bytes(raw)))
    assert (tx.sender, tx.args, extractable) == (address, {"big": 2**63}, False)
