"""What an order shows, what each call records, and the index behind the lists."""

from hashlib import sha256

import pytest

from keptword.errors import Refusal
from keptword.ledger.rebuild import rebuild
from keptword.projections.order_words import SLOT
from keptword.rules.versions import VERSIONS
from tests.escrow.story import Story
from tests.escrow.test_remedies import DISPUTED, SHIPPED, UNSCANNED, both
from tests.market import DAY, FUNDS, Market

DIGEST = sha256(b"a photograph").hexdigest()
# Between them, these make every call.
TOURS = {
    "declined": ("", "seller decline"),
    "cancelled": ("", "buyer cancel"),
    "withdrawn": ("", "seller accept, @11d, buyer cancel, seller withdraw, arbiter excuse role=seller"),
    "called off": ("", f"seller accept, {both('amend deliver_by=9d')}, {both('call_off')}"),
    "confirmed": ("carried", "seller accept, carrier ship, carrier attempt, carrier deliver, buyer confirm"),
    "ruled": (
        "",
        f"{DISPUTED}, seller refund amount=5, arbiter recuse, {both('name_arbiter arbiter=deputy')},"
        "deputy rule refund=1 fault=none",
    ),
}


def told(story):
    names = {story.key(name).address: name for name in ("buyer", "seller", "carrier", "arbiter", "deputy")}

    def fill(slot):
        if slot[1] == "time":
            return f"day {(int(slot[2]) - story.start) // DAY}"
        return names.get(slot[2], slot[2])

    return [SLOT.sub(fill, entry["words"]) for entry in story.shown["timeline"]]


def listed(market, **filters):
    return [order.hex() for order in market.ledger.orders.find(**filters)[0]]


@pytest.mark.parametrize("tour", TOURS)
def test_every_step_takes_evidence(tour):
    options, steps = TOURS[tour]
    story = Story(options)
    for step in map(str.strip, steps.split(",")):
        if step[0] == "@":
            story.play(step)
            continue
        story.play(f"{step} evidence={DIGEST.upper()} !bad_evidence, {step} evidence={DIGEST}")
        sender = story.key(step.split()[0]).address
        assert story.shown["timeline"][-1]["data"] == {"from": sender, "evidence": DIGEST}


def test_so_does_the_opening():
    market = Market()
    assert market.error("buyer", "open", **market.terms(evidence="ab")) == "bad_evidence"
    assert market.order(market.open(evidence=DIGEST))["timeline"][-1]["data"]["evidence"] == DIGEST


def test_a_timeline_tells_both_a_mark_and_its_correction():
    story = Story("carried").play(
        f"{UNSCANNED}, buyer cancel, @5d, carrier attempt, carrier ship at=4d, seller refund amount=5, seller dispute,"
        f"arbiter recuse, {both('name_arbiter arbiter=deputy')}, down 1d, @30d, deputy excuse role=seller"
    )
    assert told(story)[3:] == [
        "The deadline to ship passed. The carrier may still attest a handover that was in time.",
        "Mark for seller as seller: failed (missed the deadline to ship).",
        "seller missed the deadline to ship.",
        "buyer cancelled, which leaves the seller until day 7.",
        "The mark for seller as seller was failed, and is now kept (the carrier attested that it was in time).",
        "The attempt was on day 5.",
        "carrier tried to deliver, and the buyer did not take the goods.",
        "The handover was on day 4.",
        "The mark for seller as seller was kept, and is now failed (shipped late).",
        "The order is now to ship by day 3 and to deliver by day 10. The carrier has until day 11.",
        "carrier sent a scan out of order.",
        "5 went back to buyer.",
        "seller gave 5 back, and the order goes on with the rest.",
        "seller asked for a ruling.",
        "arbiter stepped down as the arbiter.",
        "buyer offered to make deputy the arbiter.",
        "Buyer and seller made deputy the arbiter.",
        "The order is now to ship by day 3 and to deliver by day 11. The carrier has until day 12.",
        "The chain was down, so the open deadlines moved.",
        "Mark for deputy as arbiter: failed (did not rule).",
        "No ruling came in time, so the order goes on as if nobody had disputed it.",
        "Mark for carrier as carrier: kept (delivery attempted).",
        "Mark for buyer as buyer: failed (never took the goods).",
        "The market took a fee of 100.",
        "9896 went back to buyer.",
        "The carrier tried to deliver, and the buyer never took the goods.",
        "deputy excused the seller.",
        "The mark for seller as seller was failed, and is now excused (excused by the arbiter).",
    ]
    market, store = story.market, story.market.ledger.store
    assert listed(market, party=market.deputy.address, role="arbiter", state="unclaimed") == [story.id]
    before = dict(store.scan(b"", b"\xff"))
    rebuild(store, market.ledger.genesis)
    assert dict(store.scan(b"", b"\xff")) == before


def test_the_terms_follow_the_order():
    story = Story("carried patient").play("seller accept, @5d, carrier ship, buyer call_off, down 1d")
    shown = story.shown
    days = [
        (shown[name] - story.start) // DAY for name in ("accept_by", "ship_by", "deliver_by", "arrive_by")
    ]
    assert (days, shown["review_after_deadline"], shown["opened_at"]) == ([1, 3, 11, 13], True, story.start)
    assert story.play("carrier ship at=2d").shown["offer"] is None
    assert (story.shown["arrive_by"], story.shown["deliver_by"]) == (None, shown["deliver_by"])
    story.play("buyer call_off, down 1d, @12d+1")
    assert story.shown["offer"]["by"] == "buyer"
    assert story.play("seller refund amount=5000").shown["offer"] is None
    assert (story.shown["held"], story.shown["price"], story.shown["band"]) == (5001, 10_001, 1)


def test_a_dispute_shows_the_step_that_goes_on_beside_it():
    story = Story().play("seller accept, @11d")

    def meanwhile(steps):
        step = story.play(steps).shown["next"].get("meanwhile")
        return step and (step["account"], step["awaiting"], (step["by"] - story.start) // DAY)

    seller, buyer = story.market.seller.address, story.market.buyer.address
    assert meanwhile("@12d") is None
    assert meanwhile("seller dispute") == (seller, "late_delivery", 24)
    assert meanwhile("seller deliver") == (buyer, "review", 15)
    assert meanwhile("down 1d") == meanwhile("arbiter recuse") == (buyer, "review", 16)
    assert meanwhile("buyer dispute") is None


def test_a_refund_leaves_the_mark_in_its_band():
    market = Market()
    order = market.accepted(price=50_000)
    market.step("seller", "refund", order, amount=49_000)
    market.step("buyer", "confirm", order)
    assert (market.counts(market.seller, band=3), market.supply()["fees"]) == ((1, 1), 500)


@pytest.mark.parametrize(
    ("fee_bps", "price", "back"),
    [(0, 500, 500), (100, 1, 0), (100, 99, 98), (100, 10_000, 9900), (250, 1999, 1950)],
)
def test_an_unclaimed_order_pays_exactly_the_fee(fee_bps, price, back):
    market = Market(fee_bps=fee_bps)
    order = market.accepted(carried=True, price=price)
    assert market.error("seller", "refund", order=order, amount=price) == "bad_amount"
    market.step("carrier", "attempt", order)
    market.advance(15 * DAY)
    assert (market.balance(market.buyer) - FUNDS + price, market.balance(market.seller)) == (back, 0)


def test_a_refund_may_leave_just_a_fee_of_one_cent():
    market = Market()
    order = market.accepted(price=99)
    market.step("seller", "refund", order, amount=98)
    assert market.order(order)["held"] == 1


def test_an_unmarked_party_that_wins_its_dispute_is_never_marked_down():
    story = Story("secret").play("seller accept, seller dispute, arbiter rule refund=0 fault=none")
    assert "failed" not in " ".join(told(story))


def test_an_outage_is_shown_the_same_before_and_after_the_escrow_records_it():
    story = Story("carried").play("down 2d")
    before, after = story.shown, story.play("seller accept").shown
    for name, days in {"accept_by": 3, "ship_by": 5, "deliver_by": 12}.items():
        assert before[name] == after[name] == story.start + days * DAY


def test_an_admin_who_is_the_buyer_cannot_choose_the_arbiter_alone():
    story = Story()
    market = story.market
    market.call(market.admin, "members", "set_admins", admins=[market.buyer.address], threshold=1)
    market.admin = market.buyer
    assert story.play("buyer name_arbiter arbiter=deputy").shown["arbiter"] == market.arbiter.address


def test_the_admins_act_only_together():
    market = Market()
    deputy, second = market.member("deputy", "arbiter"), market.member("second", "arbiter")
    order = market.accepted()
    market.advance(11 * DAY)
    market.call(
        market.admin, "members", "set_admins", admins=[market.admin.address, second.address], threshold=2
    )
    for admin, has_effect in ((market.admin, False), (second, True)):
        market.call(admin, "escrow", "name_arbiter", order=order, arbiter=deputy.address)
        market.call(admin, "escrow", "excuse", order=order, role="seller")
        assert (market.order(order)["arbiter"] == deputy.address) == has_effect
        assert market.counts(market.seller) == (0 if has_effect else 1, 0)


def test_an_arbiter_that_lost_the_role_neither_rules_nor_excuses():
    story = Story().play("seller accept, @11d, seller dispute")
    market = story.market
    market.call(market.admin, "members", "set_roles", address=market.arbiter.address, roles=["buyer"])
    story.play(
        "arbiter rule refund=0 fault=none !missing_role, arbiter excuse role=seller !wrong_party, ? naming 25d"
    )
    story.ends("defaulted", 10_001, "S-")


def test_rules_1_advise_the_upgrade_for_each_remedy():
    story = Story("old carried").play(UNSCANNED)
    for role, method in (
        ("carrier", "deliver"),
        ("seller", "dispute"),
        ("carrier", "attempt"),
        ("buyer", "cancel"),
    ):
        detail = story.market.attempt(story.key(role), "escrow", method, order=story.id)["detail"]
        assert "keptword upgrade" in detail
    with pytest.raises(Refusal, match="one of opened"):
        listed(story.market, state="unclaimed")


def test_orders_are_filtered_by_the_tables_states():
    story = Story("carried").play(f"{SHIPPED}, carrier attempt")
    market = story.market
    assert (listed(market, state="open"), listed(market, state="ended")) == ([story.id], [])
    story.play("@30d")
    assert (listed(market, state="open"), listed(market, state="shipped")) == ([], [])
    assert listed(market, state="ended") == listed(market, state="unclaimed") == [story.id]


def test_under_rules_1_a_suspended_arbiter_is_still_awaited():
    Story("old").play(f"{DISPUTED}, suspend arbiter, ? ruling 14d")


FORGER = """
from keptword.host import emit, export


@export
def forge(order: str) -> None:
    emit("completed", {"order": order, "state": "completed"})
"""


def test_another_contracts_events_do_not_touch_an_order():
    market = Market()
    order = market.accepted()
    market.deploy("forger", FORGER)
    market.call(market.seller, "forger", "forge", order=order)
    assert listed(market, state="accepted") == [order]


OWN_ESCROW = """
from keptword.host import emit, export, hold, pay, sender, tx_id


@export
def open() -> None:
    hold(tx_id(), 5)
    emit("opened", {"order": tx_id(), "state": "brewing", "buyer": sender(), "seller": "nobody", "carrier": "z" * 64})
    for order in ("no id", "0" * 64, 7):
        emit("opened", {"order": order, "state": "lost"})
    emit("missed", {"order": tx_id(), "state": 3})


@export
def drink(order: str) -> None:
    pay(order, sender(), 5)
    emit("drunk", {"order": order, "state": "drunk"})
    emit("spilt", {"order": order.upper(), "state": "spilt"})
"""


def test_a_genesis_with_an_escrow_of_its_own_is_indexed():
    market = Market(contracts={**VERSIONS[1].contracts, "escrow": OWN_ESCROW})
    first, second = (market.call(market.buyer, "escrow", "open")["id"] for _ in range(2))
    market.step("buyer", "drink", first)
    assert listed(market, state="open") == listed(market, state="brewing") == [second]
    assert listed(market, state="ended") == listed(market, state="drunk") == [first]
    assert listed(market, party=market.buyer.address) == listed(market) == [second, first]
    shown = market.order(first)
    assert (shown["meaning"], shown["timeline"][-1]["words"]) == ("The order is drunk.", "Drunk.")
    assert (market.order(second)["held"], market.order(second)["next"]) == (5, None)
