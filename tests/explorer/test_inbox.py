"""Members act from the inbox of a private node whose two admins must agree."""

import re
from hashlib import sha256
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from keptword import Client, save_key
from keptword.operator.tokens import issue
from keptword.protocol.genesis import Admin
from keptword.protocol.tx import decode_tx
from keptword.testing import named_key
from tests.explorer.conftest import OTHER_HOST
from tests.explorer.inbox import Inbox
from tests.explorer.market import CLOCK, DAY, MARKUP_NAME, ROLES, Market
from tests.explorer.tab import PHONE, route
from tests.support import run_cli

ADMINS = {name: named_key(name) for name in ("ann", "abe")}


class Consortium(Market):
    def __init__(self, start_devnet, rules):
        admins = tuple(Admin(key.address, name) for name, key in ADMINS.items())
        genesis = {"admins": admins, "admin_threshold": 2}
        super().__init__(start_devnet(nodes=1, clock=CLOCK, private=True, rules=rules, genesis=genesis))
        self.client = Client(self.url, token=self.net.token)
        self.keys |= ADMINS
        for name, key in self.keys.items():
            save_key(key, self.file(name))
        members = [{"address": self.address(name), "name": name, "roles": [ROLES[name]]} for name in ROLES]
        self.agree("members", "add_many", members=members)
        self.agree("token", "mint_many", amounts={self.address("Bea"): 10**7})

    def file(self, name):
        return self.net.home / f"{self.address(name)}.pem"

    def agree(self, contract, method, **args):
        self.client.send_batch([self.client.sign(key, contract, method, args) for key in ADMINS.values()])

    def become(self, inbox, name):
        inbox.tab.go(route("inbox"))
        inbox.press("Forget this key")
        inbox.load(self.file(name))


@pytest.fixture(scope="module")
def market(browser, start_module_devnet):
    with Consortium(start_module_devnet, rules=2) as market:
        yield market


@pytest.fixture
def inbox(open_tab, market):
    return Inbox(open_tab(market.url, **PHONE), market.net.token)


@pytest.mark.parametrize("rules", [1, 2])
def test_an_order_goes_to_a_ruling_and_an_admin_approves(start_devnet, open_tab, market, rules):
    market = market if rules == 2 else Consortium(start_devnet, rules)
    client, tab = market.client, open_tab(market.url)
    inbox, sent = Inbox(tab, market.net.token), []
    tab.page.on("request", lambda request: sent.append(request))
    later, order = market.order(MARKUP_NAME, "accept", days=9), market.order(MARKUP_NAME)
    inbox.load(market.file(MARKUP_NAME))
    expect(tab.card("Waiting for you").locator(".act")).to_have_text(
        ["You must accept or decline. Time runs out in 1 day.", "You must deliver. Time runs out in 9 days."]
    )
    expect(tab.main.locator("img")).to_have_count(0)
    inbox.review("Accept")
    inbox.sign(f"You accept order {order[:10]}")
    inbox.review("Report delivery", inbox.task(order))
    inbox.sign("was delivered.")

    market.become(inbox, "Bea")
    expect(tab.card("Waiting for others").get_by_title(later)).to_be_visible()
    if rules == 2:
        tab.look("inbox")
    inbox.review("Dispute", inbox.task(order))
    inbox.sign("ask its arbiter for a ruling")

    market.become(inbox, "Judy")
    inbox.review("Rule", inbox.task(order), Refund="100.01", fault="seller")
    expect(inbox.dialog.get_by_role("alert")).to_contain_text(
        "would refuse this: the refund must lie between"
    )
    inbox.dialog.get_by_label("Refund").fill("40")
    inbox.press("Review")
    expect(inbox.dialog.get_by_role("listitem").filter(has_text=MARKUP_NAME)).to_have_text(
        [f"{MARKUP_NAME} is marked as failed.", f"{MARKUP_NAME} gets 59.00, after a fee of 1.00."]
    )
    assert client.order(order)["state"] == "disputed"
    if rules == 2:
        tab.look("ruling")
    inbox.sign("40.00 goes back to the buyer and the rest to the seller, and the seller was at fault.")
    assert client.order(order)["state"] == "ruled"
    signed = [decode_tx(each.post_data_buffer) for each in sent if "/v1/txs?" in each.url]
    assert [tx.method for tx in signed] == ["accept", "deliver", "dispute", "rule"]
    assert signed[-1].args == {"order": order, "refund": 4000, "fault": "seller"}

    market.become(inbox, "abe")
    amounts = {market.address("Ben"): 1250}
    for balance in (1250, 2500):
        client.send_batch([client.sign(ADMINS["ann"], "token", "mint_many", {"amounts": amounts})])
        expect(tab.card("Approvals")).to_contain_text("1 of 2 have approved: ann")
        inbox.review("Approve")
        expect(inbox.dialog).to_contain_text("2 of 2 admins agree, so it takes effect.")
        inbox.sign("Create new money: 12.50 for Ben")
        assert client.account("Ben")["balance"] == balance
        expect(tab.card("Approvals")).to_contain_text("No call waits")
    client.close()


def test_a_round_whose_id_is_not_its_calls_or_that_would_stop_the_chain_is_refused(inbox, market):
    client, tab = market.client, inbox.tab
    client.call(
        ADMINS["ann"], "members", "add_validator", {"key": "ab" * 32, "name": "absent", "power": 1000}
    )
    inbox.load(market.file("abe"))
    task = tab.main.locator(".task", has_text="absent")
    inbox.review("Approve", task)
    expect(inbox.dialog).to_contain_text("This would stop the chain")
    inbox.press("Close")

    lie = client.approvals()
    for each in lie["approvals"]:
        each["args"]["name"] = "<i>swapped</i>"
    tab.page.route("**/v1/approvals", lambda request: request.fulfill(json=lie))
    tab.go(route("members"))
    tab.go(route("inbox"))
    inbox.review("Approve", tab.main.locator(".task", has_text="<i>swapped</i>").first)
    expect(inbox.dialog).to_contain_text("The round's id is not that of the call")
    expect(inbox.dialog.get_by_role("button", name="Sign and send")).to_have_count(0)


def test_a_made_key_stays_in_the_browser_and_a_lookalike_is_flagged_everywhere(inbox, open_tab, market):
    tab, twin = inbox.tab, "L\u0430te Leo"
    tab.expects_failed_requests = True
    tab.look("keys")
    inbox.press("Make a key")
    address = tab.main.locator(".copyable code").text_content()
    tab.look("new-key")
    words = ["members", "add", twin, "--role", "seller", "--address", address, "--as", market.file("ann")]
    assert r"'L\u0430te Leo' looks like 'Late Leo'" in run_cli(market.net.home, *words).stderr

    admin = Inbox(open_tab(market.url), market.net.token)
    admin.load(market.file("abe"))
    admin.review("Approve", admin.tab.main.locator(".task", has_text=twin))
    expect(admin.dialog).to_contain_text("It is spelled L[U+0430]te Leo.")
    admin.tab.look("approval")
    admin.sign(f"Admit “{twin}”, with the key {address} and the roles “seller”.")
    admin.tab.look("approvals")

    expect(tab.main).to_contain_text(f"You are {twin} (seller)")
    market.keys[twin] = SimpleNamespace(address=address)
    order = market.order(twin)
    tab.page.reload()
    inbox.review("Accept")
    inbox.sign("You accept")
    market.client.confirm(market.keys["Bea"], order)
    assert tab.page.evaluate(_EXPORT_THE_KEY) == "InvalidAccessError"
    assert (
        "looks like an earlier member's name: 'Late Leo'"
        in run_cli(market.net.home, "trust", twin, "--verify").stdout
    )

    stranger = open_tab(market.url, **PHONE)
    stranger.go()
    expect(stranger.row_heads().filter(has_text="look-alike")).to_contain_text(twin)
    stranger.go(route("member", twin))
    expect(stranger.main.locator(".warning").get_by_role("link")).to_have_text("Late Leo")
    stranger.look("lookalike")

    inbox.press("Forget this key")
    inbox.press("Destroy the key")
    expect(tab.card("Load your key")).to_be_visible()
    tab.page.reload()
    expect(tab.card("Load your key")).to_be_visible()


def test_orders_offers_evidence_and_excuses(inbox, market, tmp_path):
    client, tab = market.client, inbox.tab
    inbox.load(market.file("Bea"))
    terms = {"Seller": "Odd Olga", "Price": "1,200.50", "Category": "general", "Arbiter": "Judy"}
    inbox.review("Open an order", **terms, Accept_by="2024-02-01T00:00", Deliver_by="2024-02-02T12:30")
    inbox.sign("pay 1,200.50 into escrow")
    order = client.get("/v1/orders", seller="Odd Olga")["orders"][0]["id"]
    assert client.order(order)["deliver_by"] == CLOCK + 29 * DAY + 45_000

    client.accept(market.keys["Odd Olga"], order)
    client.amend(market.keys["Odd Olga"], order, deliver_by=CLOCK + 30 * DAY)
    inbox.review("Agree", tab.card("Waiting for you"))
    inbox.sign("is to arrive by 3 Feb 2024, 00:00:00 UTC")
    assert client.order(order)["deliver_by"] == CLOCK + 30 * DAY

    client.deliver(market.keys["Odd Olga"], order)
    (photo := tmp_path / "photo.jpg").write_bytes(b"a dent")
    inbox.review("Dispute", inbox.task(order), document=photo)
    inbox.sign(sha256(b"a dent").hexdigest())
    inbox.task(order).get_by_text("Other steps").click()
    expect(inbox.task(order).get_by_role("button", name="Confirm")).to_be_visible()

    client.rule(market.keys["Judy"], order, refund=0, fault="seller")
    market.become(inbox, "Judy")
    tab.go(route("order", order))
    tab.catch_up()
    tab.card("Your steps").get_by_text("Other steps").click()
    tab.look("order-steps")
    inbox.review("Excuse a mark", Whose="seller")
    inbox.sign("You withdraw the failed mark of the seller")
    expect(tab.card("Timeline")).to_contain_text("was failed, and is now excused")


def test_a_deadline_that_runs_beside_a_dispute_awaits_its_party(inbox, market):
    order = market.order("Ada Books", "accept", secret_hash=sha256(b"1234").hexdigest())
    market.client.dispute(market.keys["Ada Books"], order)
    inbox.load(market.file("Ada Books"))
    expect(inbox.tab.card("Waiting for you")).to_contain_text("You must deliver. Time runs out in 3 days.")
    inbox.review("Report delivery", secret="1234")
    inbox.sign("reveal the secret “1234”")


def test_a_lost_answer_leads_to_sending_the_same_bytes_and_pays_once(inbox, market):
    page, bodies, before = inbox.page, [], market.client.account("Cargo")["balance"]
    inbox.tab.expects_failed_requests = True
    inbox.load(market.file("Bea"))

    def lose_the_answer(request):
        bodies.append(request.request.post_data_buffer)
        market.client.send(decode_tx(bodies[-1]))
        page.evaluate("{ const now = performance.now() + 60_000; performance.now = () => now; }")
        request.abort()

    page.route("**/v1/txs?*", lose_the_answer, times=1)
    inbox.review("Pay a member", To="Cargo", Amount="7")
    inbox.press("Sign and send")
    expect(inbox.dialog).to_contain_text("It is not known whether this took effect.")
    with page.expect_request("**/v1/txs?*") as again:
        inbox.press("Send it again")
    expect(inbox.dialog).to_contain_text("Done.")
    assert [again.value.post_data_buffer] == bodies
    assert market.client.account("Cargo")["balance"] == before + 700


def test_what_keeps_a_member_from_signing_is_said(open_tab, market, tmp_path):
    token = issue(market.net.home / "devnet" / "tokens.json", "reader", ["read"])[0]
    inbox = Inbox(open_tab(market.url), token)
    (wrong := tmp_path / "notes.txt").write_text("no key")
    save_key(market.keys["Bea"], locked := tmp_path / "locked.pem", "sesame")
    for file, passphrase, complaint in ((wrong, "", "A key file holds"), (locked, "salami", "does not open")):
        inbox.offer_key(file, passphrase)
        expect(inbox.tab.card("Load your key").get_by_role("alert")).to_contain_text(complaint)
    inbox.load(locked, "sesame")
    expect(inbox.tab.main).to_contain_text("Your token only reads.")
    inbox.page.reload()
    expect(inbox.tab.card("Load your key")).to_be_visible()

    tab = Inbox(open_tab(market.url.replace("127.0.0.1", OTHER_HOST)), token).tab
    expect(tab.main).to_contain_text(
        re.compile(f"cannot sign at this address.*https.*ssh -L .* {OTHER_HOST}")
    )
    tab.look("plain-http")


def test_a_statement_leaves_no_argument_out(inbox):
    calls = [
        ("token", "transfer", {"to": "ab" * 32, "amount": 5, "extra": "<b>more</b>"}, "extra<b>more</b>"),
        ("token", "transfer", {"to": "ab" * 32, "amount": "5"}, "Call token.transfer."),
        ("members", "add_many", {"members": [{"name": f"m{number}"} for number in range(200)]}, "m199"),
        ("market", "approve", {"name": "rules_2_abc"}, "the chain changes its rules"),
        ("crier", "shout", {"text": "{amount money}"}, "Call crier.shout.text{amount money}"),
    ]
    for contract, method, args, words in calls:
        assert words in inbox.page.evaluate(
            _STATEMENT, {"contract": contract, "method": method, "args": args}
        )


_EXPORT_THE_KEY = """async () => {
    const {key} = await (await import("/static/inbox/keyring.js")).heldKey();
    return crypto.subtle.exportKey("pkcs8", key.pair.privateKey).catch(error => error.name);
}"""
_STATEMENT = """async call => (await import("/static/inbox/wording.js"))
    .statement(call, {}).map(node => node.textContent ?? "").join("")"""
