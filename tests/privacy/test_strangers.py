"""What a private node tells someone who has no token."""

import base64
import binascii
import json
import re
from contextlib import suppress
from hashlib import sha256
from itertools import product
from urllib.parse import quote, urlencode
from xml.etree import ElementTree

import pytest

from keptword import Client, NotFound, Rejected
from keptword.api import disclosure
from keptword.api.routes import ROUTES
from keptword.api.schemas import schema_of
from keptword.rules.standing import name_key
from tests.cli.conftest import Cli
from tests.privacy.shop import BUYER, DEALER, HIDDEN, SELLER, SLASHED, TWIN, Shop, ask
from tests.released import run_released

SCORE_PATHS = [path for path in disclosure.PUBLIC if "{account}" in path]


def targets(shop, path, operation):
    """The route with each telling value in its path, and then with each value of each parameter in turn."""
    buyer, order = shop.keys[BUYER].address, shop.orders[0]
    names = [SELLER, SLASHED, TWIN, *HIDDEN, buyer, buyer.upper(), BUYER[:-1], "hanna"]
    in_path = {"account": names, "id": [order], "height": [2, 11], "name": ["members"], "table": ["accounts"]}
    in_path |= {"key": [buyer], "file": ["main.js"]}
    variables = re.findall(r"\{(\w+)\}", path)
    parameters = [each for each in operation["parameters"] if each["in"] == "query"]
    needed = {each["name"]: "han" for each in parameters if each["required"]}
    queries = [needed]
    for parameter in parameters:
        schema = parameter["schema"]
        usual = {"boolean": ["true"], "string": ["han", BUYER[:-1], buyer[:12]]}.get(schema["type"], [0, 1])
        if parameter["name"] not in ("wait", "timeout"):
            queries += [needed | {parameter["name"]: value} for value in schema.get("enum", usual)]
    for values in product(*(in_path.get(name, [order, BUYER]) for name in variables)):
        filled = path.format(
            **{name: quote(str(value), safe="") for name, value in zip(variables, values, strict=True)}
        )
        yield from (f"{filled}?{urlencode(query)}" for query in queries)


def unwrapped(text):
    """With what its base64 holds, as text and as hex."""
    parts = [text]
    for run in re.findall(r'"([A-Za-z0-9+/]{8,}={0,2})"', text):
        with suppress(binascii.Error):
            parts += [(data := base64.b64decode(run)).hex(), data.decode(errors="replace")]
    return "\n".join(parts)


def walk(shop, token=None):
    """For each route, the statuses that it gave and the secrets that it showed."""
    found = {}
    for path, operations in ask(shop.url, "/openapi.json").json["paths"].items():
        for method, operation in operations.items():
            statuses, leaks = found.setdefault(f"{method.upper()} {path}", (set(), set()))
            for target in targets(shop, path, operation):
                reply = ask(shop.url, target, token, method.upper())
                statuses.add(reply.status)
                shown = unwrapped(reply.text) + str(reply.headers)
                # A refusal may quote a file's name or a bad value, which the stranger knew already.
                is_echo = reply.status == 400 or path.startswith("/static/")
                leaks |= {each for each in shop.leaks(shown) if not (is_echo and quote(each) in target)}
    return found


def test_no_route_names_a_buyer_an_order_or_a_balance(shop):
    found = walk(shop)
    assert {route: leaks for route, (_, leaks) in found.items() if leaks} == {}
    answering = {route for route, (statuses, _) in found.items() if statuses != {401}}
    assert answering == {f"GET {path}" for path in disclosure.PUBLIC}
    assert all(200 in found[f"GET {path}"][0] for path in (*SCORE_PATHS, "/v1/rankings", "/healthz"))


def test_with_a_token_the_same_walk_finds_every_secret(shop):
    found = walk(shop, shop.token)
    assert {secret for _, leaks in found.values() for secret in leaks} == {*shop.secrets}
    assert not any(401 in statuses for statuses, _ in found.values())


def test_the_other_scopes_show_no_more_than_a_stranger_sees(shop):
    scopes = "--scope send --scope metrics"
    found = walk(shop, Cli(shop.net.home).json(f"node tokens new blind {scopes}")["token"])
    assert {route: leaks for route, (_, leaks) in found.items() if leaks} == {}
    answering = {route for route, (statuses, _) in found.items() if statuses != {403}}
    opened = {"POST /v1/txs", "POST /v1/txs/batch", "GET /metrics", "GET /v1/status"}
    assert answering == {f"GET {path}" for path in disclosure.PUBLIC} | opened


def test_the_schema_says_which_routes_need_a_token(shop):
    paths = ask(shop.url, "/openapi.json").json["paths"]
    public = {
        path for path, operations in paths.items() if {} in operations.get("get", {}).get("security", [])
    }
    assert public == {*disclosure.PUBLIC}
    assert paths["/v1/txs"]["post"]["security"] == [{"token": ["send"]}]


def test_every_field_of_a_public_answer_has_been_declared_fit_for_strangers():
    def fields(schema):
        if isinstance(schema, dict):
            yield from schema.get("properties", ())
        for part in (
            schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ()
        ):
            yield from fields(part)

    for route in ROUTES:
        if disclosure.is_public(route) and (declared := disclosure.PUBLIC[route.path]):
            assert {*fields(schema_of(route.answer))} - declared == set(), f"decide in {disclosure.__name__}"


@pytest.mark.parametrize("path", [*SCORE_PATHS, "/v1/rankings"])
def test_about_a_seller_a_stranger_learns_what_a_token_does(shop, path):
    target = path.format(account=SELLER) + ("?epochs=true" if path.endswith("/proof") else "")
    theirs, ours = ask(shop.url, target), ask(shop.url, target, shop.token)
    assert theirs.status == 200 and shop.leaks(theirs.text) == []
    without_lookalikes = [re.sub(r'"looks_like":\[.*?\]', "", reply.text) for reply in (theirs, ours)]
    assert without_lookalikes[0] == without_lookalikes[1]


def test_a_new_field_or_a_lookalike_buyer_is_not_shown(market):
    market.member("zoe", "buyer"), market.member("zoë", "seller")
    route = next(route for route in ROUTES if route.path == "/v1/rankings")
    answer = {"rankings": [{"n": 1, "best_customer": "zoe", "looks_like": ["zoe", "zoë"]}], "names": {}}
    assert disclosure.screened(market.ledger, route, answer) == {
        "rankings": [{"n": 1, "looks_like": ["zoë"]}]
    }


@pytest.mark.parametrize("path", SCORE_PATHS)
@pytest.mark.parametrize("query", ["", "?role=buyer", "?category=none"])
def test_a_buyer_and_nobody_get_the_same_answer(shop, path, query):
    replies = []
    for who in (BUYER, DEALER, shop.keys[BUYER].address, "hanah", "ab" * 32):
        reply = ask(shop.url, path.format(account=who) + query)
        replies.append(reply._replace(headers=reply.headers | {"Date": ""}))
    assert replies[0].status in (400, 401, 404) and replies == [replies[0]] * 5


def test_a_member_with_both_roles_is_public_once_it_accepts_an_order(market):
    dealer, buyer = market.member(DEALER, "buyer", "seller"), market.member(BUYER, "buyer", balance=1000)
    opening, accepting, _ = market.steps(buyer, dealer)
    market.send([opening])
    assert not disclosure.is_public_seller(market.ledger, DEALER)
    market.send([accepting])
    assert disclosure.is_public_seller(market.ledger, DEALER)


TIP_JAR = """
from keptword.host import export, hold, pay

@export
def tip(to: str) -> None:
    hold("tip", 500)
    pay("tip", to, 500)
"""


def test_a_payment_from_a_contract_makes_no_buyer_public(market):
    dealer, buyer = market.member(DEALER, "buyer", "seller"), market.member(BUYER, "buyer", balance=1000)
    market.call(buyer, "market", "deploy", name="jar", source=TIP_JAR)
    market.call(buyer, "jar", "tip", to=dealer.address, pay=500)
    assert market.ledger.reputation.standing(dealer.address, "seller").record.fees_paid > 0
    assert not disclosure.is_public_seller(market.ledger, DEALER)
    opening, *steps = market.steps(buyer, dealer)
    market.send([opening])
    for step in steps:
        market.send([step])
        assert disclosure.is_public_seller(market.ledger, DEALER)


def test_streams_and_heads_are_closed_too(shop):
    for target in ("/v1/events", "/v1/blocks"):
        assert ask(shop.url, target, headers={"Accept": "text/event-stream"}).status == 401
    reply = ask(shop.url, f"/v1/accounts/{BUYER}", method="HEAD")
    assert (reply.status, reply.headers["WWW-Authenticate"]) == (401, "Bearer")


def test_a_stranger_s_sdk_verifies_a_seller(engine, start_devnet, shop):
    shop = shop if engine == "embedded" else Shop(start_devnet(nodes=1, engine=engine, private=True))
    with Client(shop.url, genesis=shop.net.genesis) as stranger:
        score = stranger.reputation(SELLER, verify=True, half_life=4, discount="pooled")
        assert (score["n"], score["k"], score["verified"]) == (7, 6, True)
        assert stranger.proved_record(SLASHED).reputation()["n"] == 1
        assert stranger.rankings()["total"] == 3
        with pytest.raises(NotFound):
            stranger.reputation(BUYER)
        # The node has proved nothing false, so this is no BadProof.
        with pytest.raises(Rejected, match="needs a token") as caught:
            stranger.reputation(BUYER, verify=True)
        assert caught.value.code == "token_needed"


def test_the_first_release_verifies_a_seller_as_a_stranger(shop, tmp_path):
    options = ["--verify", "--json", "--node", shop.url, "--genesis", shop.net.home / "genesis.json"]
    score = json.loads(run_released(tmp_path, "keptword", "trust", SELLER, *options))
    assert (score["n"], score["k"], score["verified"]) == (7, 6, True)


def test_a_proof_confirms_a_guessed_name_as_the_manual_warns(market):
    market.member(BUYER, "buyer"), market.member(SELLER, "seller")
    neighbours = b"".join(market.ledger.reputation.prove(name_key(SELLER)))
    assert sha256(name_key(BUYER)).digest() in neighbours
    assert sha256(name_key("nobody")).digest() not in neighbours and BUYER.encode() not in neighbours


def test_any_shop_s_page_may_read_what_is_public_and_nothing_else(shop):
    origin = {"Origin": "https://shop.example"}
    for target in (
        "/v1/genesis",
        f"/v1/reputation/{SELLER}/proof",
        "/v1/reputation/nobody",
        "/static/main.js",
    ):
        assert ask(shop.url, target, headers=origin).headers["Access-Control-Allow-Origin"] == "*"
    private = ask(shop.url, "/v1/orders", shop.token, headers=origin)
    assert (
        "Access-Control-Allow-Origin" not in private.headers
        and private.headers["Cache-Control"] == "no-store"
    )


def badge_words(text):
    svg = ElementTree.fromstring(text)
    assert {node.tag.partition("}")[2] for node in svg} == {"title", "rect", "text"}
    assert not any(len(node) for node in svg)
    return [re.sub("[\u2068\u2069]", "", node.text) for node in svg if node.tag.endswith("text")]


def test_the_badge_counts_under_the_filters(shop):
    def words(who, query=""):
        reply = ask(shop.url, f"/v1/reputation/{quote(who, safe='')}/badge.svg{query}")
        assert reply.headers["Content-Type"].startswith("image/svg+xml")
        return badge_words(reply.text)

    assert words(SELLER) == [SELLER, "Kept 6 of 7 orders", "Short record"]
    assert words(SLASHED, "?category=general") == [SLASHED, "Kept 1 of 1 order", "Short record · in general"]
    assert words(SELLER, "?price=900000") == [SELLER, "No orders yet", "in one price band"]


@pytest.mark.parametrize("name", ["<script>alert(1)</script>", "]]>&amp;\"'<!--", "a\uffffb", "字" * 64])
async def test_a_name_stays_text_in_the_badge(start_api, market, name):
    seller, buyer = market.member(name, "seller"), market.member("buyer", "buyer", balance=10_000)
    market.trade(buyer, seller, 10)
    api = await start_api(market)
    shown, headline = badge_words(await api.get(f"/v1/reputation/{quote(name, safe='')}/badge.svg"))
    assert shown[:31] == name.replace("\uffff", "\ufffd")[:31] and headline == "Kept 10 of 10 orders"
