"""The example shop on one private node, with its real backend, relay and localstripe.

The tests share a chain and a Stripe account, so each check of the books covers the earlier tests too.
"""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime, timedelta, timezone
from itertools import permutations
from pathlib import Path

import psutil
import pytest
from playwright.sync_api import expect

from examples.shop.__main__ import commands, tethered
from examples.shop.founding import set_up
from examples.shop.settings import PRODUCTS
from keptword import Key
from keptword_devnet.launcher.ports import Ports
from tests.explorer.conftest import browser  # noqa: F401
from tests.explorer.inbox import Inbox
from tests.explorer.tab import PHONE, Tab
from tests.js.axe import violations
from tests.shop.rig import DAY, Shop, visitor
from tests.support import eventually

ROOT = Path(__file__).parents[2]
ALL_KEPT = {"seller": "kept", "carrier": "kept", "buyer": "kept"}
WRONG_SECRET = "whsec_" + "A" * 44


@pytest.fixture(scope="module")
def net(start_module_devnet):
    return start_module_devnet(nodes=1, private=True)


def update(tracker, *scans):
    """EasyPost's event, with each scan in the zone of its place."""
    place = {"object": "TrackingLocation", "city": "Tacoma", "state": "WA", "country": "US", "zip": None}
    details = [
        {"object": "TrackingDetail", "status": status, "status_detail": None, "tracking_location": place}
        | {"datetime": datetime.fromtimestamp(at, timezone(timedelta(hours=-8))).isoformat()}
        for status, at in scans
    ]
    result = tracker | {"status": scans[-1][0], "tracking_details": details, "signed_by": "J. Doe"}
    return {"id": "evt_1", "object": "Event", "description": "tracker.updated", "result": result}


class TestAsMakeStartsIt:
    @pytest.fixture(scope="class")
    @staticmethod
    def shop(net):
        with ExitStack() as running:
            command = [sys.executable, "-m", "examples.shop", "--home", net.home, "--port", "0"]
            launcher = running.enter_context(
                subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True)
            )
            running.callback(launcher.terminate)
            announced = launcher.stdout.readline()
            shop = Shop(net)
            assert announced.split() == ["Shop", shop.url]
            shop.parts = psutil.Process(launcher.pid).children()
            with shop.chain:
                yield shop
        assert launcher.returncode == 0 and not any(part.is_running() for part in shop.parts)

    def test_a_shopper_buys_and_disputes_in_a_browser(self, shop, browser):  # noqa: F811
        tab = Tab(browser.new_context(), shop.url)
        page = tab.page

        def leave_by(control):
            """A click returns before the next page is there, and a badge that is left in mid-check complains."""
            with page.expect_navigation():
                control.click()
            await_badges()

        def await_badges():
            expect(page.locator("keptword-badge:is(:not([state]), [state=checking])")).to_have_count(0)

        def go(url):
            page.goto(url)
            await_badges()

        def press(name):
            leave_by(page.get_by_role("button", name=name))

        def follow(name):
            leave_by(page.get_by_role("link", name=name).first)

        def look(name):
            for size, viewport in (("narrow", PHONE["viewport"]), ("wide", {"width": 1100, "height": 700})):
                page.set_viewport_size(viewport)
                assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), name
                if folder := os.environ.get("KEPTWORD_SCREENSHOTS"):
                    page.screenshot(path=f"{folder}/shop-{name}-{size}.png", full_page=True)
            assert violations(page) == [], name

        def reload_until(text):
            eventually(lambda: page.reload() and text in tab.main.inner_text())

        go(shop.url)
        look("home")
        follow("Brass desk lamp")
        expect(tab.main).to_contain_text("Sold by Leo & <Sons>")
        page.get_by_label("Pay with").select_option(label="A test card that is declined")
        tab.expects_failed_requests = True
        press("Buy")
        expect(tab.main).to_contain_text("Your card was declined")
        look("error")
        go(f"{shop.url}/products/lamp")
        press("Buy")
        purchase = page.url
        reload_until("120.00 EUR is held")
        (order,) = shop.orders(payment := purchase.split("/")[-1])

        follow("Back office")
        look("office")
        press("Accept the order")
        follow("Track the parcel")
        press("Picked up")
        expect(page.get_by_role("listitem")).to_have_count(1)
        press("Delivered")
        expect(page.get_by_role("listitem")).to_have_count(2)
        look("parcel")
        go(purchase)
        reload_until("Something is wrong")
        look("purchase")
        press("Something is wrong")
        expect(tab.main).to_contain_text("The arbiter must rule")

        rule(shop, browser, order["id"], refund=3000, fault="none")

        reload_until("30.00 EUR goes back to your card")
        assert eventually(lambda: shop.refunds(payment)) == [3000]
        assert shop.marks(order["id"]) == ALL_KEPT | {"arbiter": "kept"}
        follow("Back office")
        press("Pay out 88.80 EUR")
        expect(tab.main).to_contain_text("Leo & <Sons>: 0.00 EUR")
        shop.check_books()
        follow("Books")
        look("books")
        go(f"{shop.url}/products/lamp")
        expect(page.locator("keptword-badge[state=verified]")).to_contain_text("Kept 1 of 1")
        look("product")
        assert tab.errors == []
        assert all(url.startswith((shop.url, shop.providers, shop.net.urls[0])) for url in tab.requests)
        page.context.close()

    def test_it_listens_on_loopback_and_the_backend_can_neither_govern_nor_rule(self, shop):
        sockets = [each for part in shop.parts for each in part.net_connections()]
        assert {each.laddr.ip for each in sockets} | {each.raddr.ip for each in sockets if each.raddr} == {
            "127.0.0.1"
        }
        assert sorted(path.name for path in (shop.net.home / "backend").glob("*.pem")) == [
            "registrar.pem",
            "treasurer.pem",
        ]
        powers = shop.chain.powers()
        assert {(powers["names"][each["address"]], each["power"]) for each in powers["grants"]} == {
            ("shop-registrar", "registrar"),
            ("shop-treasurer", "treasurer"),
        }
        assert visitor().get(f"{shop.net.urls[0]}/v1/orders", timeout=60).status_code == 401

    def test_doubled_forms_and_webhooks_leave_one_payment_one_order_and_one_payout(self, shop):
        form = {"form": shop.form("/products/teapot"), "card": "pm_card_visa"}
        (place,) = {shop.post("/products/teapot", **form).headers["Location"] for _ in range(2)}
        payment = place.split("/")[-1]
        (event,) = [each for each in shop.at_stripe("events") if each["data"]["object"].get("id") == payment]
        with ThreadPoolExecutor(4) as pool:
            assert {*pool.map(lambda _: shop.webhook("stripe", event), range(4))} == {204}
        order = shop.opened(payment)
        shop.post(shop.accept(payment)["public_url"], status="delivered")
        shop.await_state(order, "delivered")
        shop.post(f"{place}/confirm")
        assert shop.webhook("stripe", event | {"id": "evt_another"}) == 204
        form = shop.pay_out("teapot")
        shop.post("/office/payout", **form)
        shop.check_books()
        *_, burn = shop.chain.events(type="burned", follow=False)
        assert shop.webhook("keptword", {"type": "token.burned", "data": burn["data"]}) == 204
        assert len(shop.orders(payment)) == 1 and shop.marks(order) == ALL_KEPT and form["amount"] == 4752
        shop.check_books()

    def test_forged_webhooks_and_other_peoples_forms_change_nothing(self, shop):
        order = shop.opened(payment := shop.buy("teapot"))
        tracker, before = shop.accept(payment), shop.chain.order(order)
        invented = {
            "id": "pi_forged",
            "amount": 4800,
            "currency": "eur",
            "metadata": {"user": "u", "product": "teapot"},
        }
        events = {
            "stripe": {"object": "event", "type": "payment_intent.succeeded", "data": {"object": invented}},
            "easypost": update(tracker, ("delivered", before["opened_at"])),
            "keptword": {
                "type": "token.burned",
                "data": {"from": "x", "amount": 5, "reference": "payout:forged"},
            },
        }
        for sender, event in events.items():
            body = json.dumps(event)
            forgeries = [{}, shop.signed(sender, body, WRONG_SECRET), shop.signed(sender, body + " ")]
            forgeries.append(dict.fromkeys(shop.signed(sender, body), "é"))
            if sender != "easypost":  # Its signature has no time, and a replay is only a doubled scan.
                forgeries.append(shop.signed(sender, body, age_s=600))
            assert {shop.webhook(sender, event, headers) for headers in forgeries} == {400}, sender
        for change in ({"metadata": {}}, {"currency": "usd"}):
            assert shop.webhook("stripe", events["stripe"] | {"data": {"object": invented | change}}) == 204
        confirm = f"{shop.url}/purchases/{payment}/confirm"
        assert visitor().post(confirm, timeout=60).status_code == 404
        assert shop.browser.post(confirm, headers={"Origin": shop.providers}, timeout=60).status_code == 403
        assert shop.chain.order(order)["timeline"] == before["timeline"] and not shop.orders("pi_forged")

        other = shop.buy("teapot")
        shop.opened(other)
        shop.post(f"/office/{other}/accept", 409, tracking_code=tracker["tracking_code"])
        shop.post(f"/purchases/{other}/cancel")
        assert eventually(lambda: shop.refunds(other)) == [4800]
        shop.check_books()

    def test_a_payment_for_a_seller_who_cannot_sell_is_refunded(self, shop):
        seller = {"address": shop.chain.address(PRODUCTS["lamp"].seller)}
        shop.chain.call(shop.net.admin, "members", "suspend", seller)
        payment = shop.buy("lamp")
        assert eventually(lambda: shop.refunds(payment)) == [12000] and not shop.orders(payment)
        eventually(lambda: "goes back to your card" in shop.page(f"/purchases/{payment}"))
        shop.chain.call(shop.net.admin, "members", "reinstate", seller)
        shop.check_books()

    def test_scans_in_any_order_give_the_marks_of_their_own_times(self, shop):
        cases = []
        for arrival, days in zip(permutations(range(3)), (2, 4) * 3, strict=True):
            order = shop.opened(payment := shop.buy("teapot"))
            cases.append((arrival, days, order, payment, shop.accept(payment), shop.browser))
        shop.net.warp(5 * DAY + 60)
        for arrival, days, order, payment, tracker, shop.browser in cases:
            opened_at = shop.chain.order(order)["opened_at"]
            earlier = [("delivered", opened_at - 90 * DAY), ("pre_transit", opened_at)]
            scans = [
                ("in_transit", opened_at + days * DAY),
                ("available_for_pickup", opened_at + 5 * DAY - 60),
            ]
            scans.append(("delivered", opened_at + 5 * DAY))
            updates = [update(tracker, *earlier, *scans[: last + 1]) for last in arrival]
            assert {shop.webhook("easypost", event) for event in updates * 2} == {204}
            assert shop.chain.order(order)["state"] == "delivered"
            shop.post(f"/purchases/{payment}/confirm")
            assert shop.webhook("easypost", updates[0]) == 204
            assert shop.marks(order) == ALL_KEPT | {"seller": "kept" if days <= 3 else "failed"}, arrival
        shop.check_books()

    def test_the_books_show_money_that_stripe_never_had(self, shop):
        shop.chain.add_member(shop.net.admin, stray := Key.generate(), "stray", [])
        shop.chain.mint(shop.net.admin, stray, 700, "by hand")
        page = shop.page("/office/books")
        assert "The books differ" in page and "by hand: -7.00 EUR" in page
        shop.chain.burn(stray, 700, "by hand")
        shop.check_books()


def rule(shop, browser, order, refund, fault):  # noqa: F811
    """The arbiter's part of the browser's story."""
    with browser.new_context() as context:
        inbox = Inbox(Tab(context, shop.net.urls[0]), shop.net.token)
        inbox.load(shop.arbiter_file)
        inbox.review("Rule", inbox.task(order), Refund=f"{refund / 100:.2f}", fault=fault)
        inbox.sign(f"{refund / 100:.2f} EUR goes back to the buyer")
        assert inbox.tab.errors == []


def test_kill_9_after_each_step_leaves_one_order_the_right_marks_and_matching_books(
    net, tmp_path, monkeypatch
):
    monkeypatch.chdir(ROOT)
    settings = set_up(net, f"http://{Ports().take()}", f"http://{Ports().take()}")
    (deaths := tmp_path / "deaths").touch()
    parts = commands(net.home, settings.shop_url)
    parts["backend"] = [sys.executable, "-m", "tests.shop.crashing", net.home / "backend", deaths]
    env = {
        "KEPTWORD_HOME": str(net.home),
        "KEPTWORD_WEBHOOK_SECRET": settings.relay_secret,
        "no_proxy": "127.0.0.1",
    }
    shop = Shop(net)

    def has_died_after(step):
        return step in deaths.read_text().splitlines()

    def dispute():
        """The backend may still be dying of the step before."""
        with pytest.raises(OSError):
            shop.browser.post(f"{shop.url}/purchases/{payment}/dispute", timeout=60)
        return has_died_after("dispute")

    with ExitStack() as running, shop.chain:
        for command in parts.values():
            running.enter_context(tethered(command, os.environ | env))
        payments = len(eventually(lambda: [shop.at_stripe("payment_intents")])[0])
        order = shop.opened(payment := shop.buy("teapot"))
        parcel = shop.accept(payment)["public_url"]
        for status in ("in_transit", "available_for_pickup", "delivered"):
            shop.post(parcel, status=status)
        shop.await_state(order, "delivered")
        eventually(lambda: has_died_after("deliver"))
        eventually(dispute)
        shop.chain.rule(shop.arbiter, order, refund=1000, fault="seller")
        eventually(lambda: has_died_after("/v1/refunds"))
        shop.pay_out("teapot")
        shop.check_books()
        # The relay has nothing more to repeat once its cursor is at the last burn.
        *_, burn = shop.chain.events(type="burned", follow=False)
        eventually(lambda: json.loads((net.home / "relay.json").read_text())["cursor"] == burn["cursor"])
        shop.check_books()
        assert len(shop.at_stripe("payment_intents")) == payments + 1 and len(shop.orders(payment)) == 1
        assert shop.refunds(payment) == [1000]
        assert shop.marks(order) == ALL_KEPT | {"seller": "failed", "arbiter": "kept"}
    assert deaths.read_text().splitlines() == [
        *("/v1/payment_intents", "INSERT user", "add", "mint", "open", "INSERT purchase"),
        *("/v2/trackers", "accept", "UPDATE purchase", "ship", "attempt", "deliver", "dispute"),
        *("burn refund", "/v1/refunds", "burn payout", "/v1/payouts"),
    ]
