from hashlib import sha256

import pytest

from tests.market import DAY, FUNDS, ROLES, Market


@pytest.fixture
def market():
    return Market()


def test_a_seller_fails_at_the_moment_that_its_deadline_passes(market):
    order = market.accepted()
    deadline = market.order(order)["deliver_by"]
    market.advance(10 * DAY)
    assert market.marks() == {}
    market.advance(DAY)
    [mark], _ = market.ledger.reputation.history(market.seller.address, "seller")
    assert (mark["time"], mark["kept"], mark["order"]) == (deadline + 1, False, order)
    assert market.held("escrow", order) == 10_000


def test_under_rules_1_a_carrier_may_report_a_handover_only_within_its_window():
    market = Market(rules=1)
    order = market.accepted(carried=True)
    ship_by = market.order(order)["ship_by"]
    market.advance(4 * DAY)
    assert market.error("carrier", "ship", order=order, at=ship_by - 1) == "bad_time"
    assert market.error("carrier", "ship", order=order, at=market.now + 1) == "bad_time"
    market.step("carrier", "ship", order, at=ship_by)
    market.step("buyer", "confirm", order)
    assert market.marks()["seller"]


def test_delivery_in_the_last_second_gets_a_full_review(market):
    order = market.accepted()
    market.advance(10 * DAY)
    market.step("seller", "deliver", order)
    market.advance(3 * DAY)
    market.step("buyer", "dispute", order)
    assert market.order(order)["next"]["role"] == "arbiter"


def test_cancel_racing_accept_costs_nothing(market):
    order = market.open()
    accept = market.sign(market.seller, "escrow", "accept", order=order)
    cancel = market.sign(market.buyer, "escrow", "cancel", order=order)
    assert [receipt["error"] for receipt in market.send([accept, cancel])] == [None, "wrong_state"]
    assert (market.marks(), market.balance(market.buyer)) == ({}, FUNDS - 10_000)
    market.step("buyer", "confirm", order)
    assert market.marks() == {"seller": True, "buyer": True}


@pytest.mark.parametrize("secret", ["sesame", b"sesame", b"sesame".hex()])
def test_a_hash_lock_opens_only_to_its_secret(market, secret):
    order = market.accepted(secret_hash=sha256(b"sesame").hexdigest())
    assert market.error("seller", "deliver", order=order) == "wrong_secret"
    assert market.error("seller", "deliver", order=order, secret="barley") == "wrong_secret"
    assert market.error("seller", "deliver", order=order, secret="abcd") == "wrong_secret"
    market.step("seller", "deliver", order, secret=secret)
    assert market.order(order)["state"] == "delivered"


def test_an_amendment_needs_the_same_terms_from_both(market):
    order = market.accepted()
    first, later = market.order(order)["deliver_by"], market.now + 20 * DAY
    market.step("seller", "amend", order, deliver_by=later + 1)
    market.step("buyer", "amend", order, deliver_by=later)
    assert market.error("arbiter", "amend", order=order, deliver_by=later) == "wrong_party"
    assert market.order(order)["deliver_by"] == first
    market.step("seller", "amend", order, deliver_by=later)
    assert market.order(order)["deliver_by"] == market.order(order)["next"]["by"] == later
    market.advance(20 * DAY)
    market.step("buyer", "confirm", order)
    assert market.marks()["seller"]


def test_under_rules_1_nothing_can_be_agreed_after_a_deadline():
    market = Market(rules=1)
    order = market.accepted(carried=True)
    market.step("buyer", "call_off", order)
    market.advance(3 * DAY + 1)
    assert market.error("seller", "call_off", order=order) == "too_late"
    later = market.now + DAY
    assert market.error("seller", "amend", order=order, ship_by=later, deliver_by=later) == "too_late"


def test_call_offs_are_counted_for_both(market):
    order = market.accepted()
    market.step("buyer", "call_off", order)
    market.step("seller", "call_off", order)
    for role in ("buyer", "seller"):
        assert market.ledger.reputation.standing(getattr(market, role).address, role).call_offs == 1


def test_a_buyer_can_tell_a_newcomer_from_a_seller_with_half_of_ten(market):
    newcomer = market.member("newcomer", "seller")
    for number in range(10):
        market.step(*(("buyer", "confirm") if number % 2 else ("seller", "withdraw")), market.accepted())

    def error(**changes):
        return market.error("buyer", "open", **market.terms(**changes))

    assert error(min_trust_bps=5000, min_orders=10) is None
    assert error(min_trust_bps=5000, seller=newcomer.address) is None
    assert error(min_trust_bps=5000, min_orders=1, seller=newcomer.address) == "too_few_orders"
    assert error(min_trust_bps=5001) == "trust_too_low"
    assert error(min_orders=1, price=15_000) == "too_few_orders"


@pytest.mark.parametrize(("price", "band"), [(1, 0), (4999, 0), (5000, 1), (15_000, 2), (50_000, 3)])
def test_the_band_follows_from_the_price_and_no_sale_is_free(market, price, band):
    market.step("buyer", "confirm", market.accepted(price=price))
    assert market.counts(market.seller, category="general", band=band) == (1, 1)
    assert market.supply()["fees"] == max(1, price // 100)


def test_bad_terms_are_named_and_take_no_money(market):
    everything = market.member("both", *ROLES, balance=10_000)
    both = everything.address
    market.open(reference="A-1")
    for changes, code in [
        ({"price": 0}, "bad_amount"),
        ({"price": FUNDS}, "insufficient_funds"),
        ({"price": "12"}, "bad_arguments"),
        ({"band": 0}, "bad_arguments"),
        ({"category": "nothing"}, "unknown_category"),
        ({"seller": market.carrier.address}, "missing_role"),
        ({"seller": "f" * 64}, "missing_role"),
        ({"seller": both, "arbiter": both}, "same_party"),
        ({"accept_by": market.now - 1}, "bad_deadlines"),
        ({"deliver_by": market.now}, "bad_deadlines"),
        ({"deliver_by": 2**63}, "bad_deadlines"),
        ({"ship_by": market.now + DAY}, "bad_terms"),
        ({"review_seconds": -1}, "bad_terms"),
        ({"secret_hash": "AB" * 32}, "bad_terms"),
        ({"reference": "A-1"}, "duplicate_reference"),
        ({"reference": ""}, "bad_terms"),
        ({"reference": "x" * 129}, "bad_terms"),
        ({"review_seconds": 366 * DAY + 1}, "bad_terms"),
        ({"deliver_by": market.now + 3660 * DAY + 1}, "bad_deadlines"),
        ({"secret_hash": "ab" * 31}, "bad_terms"),
        ({"min_trust_bps": -1}, "bad_terms"),
        ({"min_trust_bps": 10_001}, "bad_terms"),
        ({"min_trust_bps": 10_000}, "trust_too_low"),
        ({"min_orders": -1}, "bad_terms"),
        ({"arbiter": market.carrier.address}, "missing_role"),
        ({"carrier": market.arbiter.address}, "missing_role"),
        ({"carrier": both, "seller": both}, "same_party"),
    ]:
        assert market.error("buyer", "open", **market.terms(**changes)) == code, changes
    for role in ROLES[1:]:
        assert (
            market.attempt(everything, "escrow", "open", **market.terms(**{role: both}))["error"]
            == "same_party"
        )
    assert market.error("seller", "open", **market.terms(seller=both)) == "missing_role"
    assert market.supply()["held"] == 10_000


def test_terms_at_their_limits_are_accepted(market):
    market.open(
        accept_by=market.now, deliver_by=market.now, reference="x" * 128, review_seconds=0, min_trust_bps=1
    )
    market.open(deliver_by=market.now + 3660 * DAY, reference="x", review_seconds=366 * DAY)
    assert market.supply()["held"] == 20_000


def test_orders_are_listed_by_party_and_state_across_pages(market):
    other = market.member("other", "seller")
    opened = [market.open() for _ in range(5)]
    accepted = [market.accepted(carried=True) for _ in range(4)]
    elsewhere = market.open(seller=other.address, reference="x")
    market.step("buyer", "cancel", opened.pop(2))

    def listed(**filters):
        found, cursor = market.ledger.orders.find(**filters, limit=2)
        while cursor:
            more, cursor = market.ledger.orders.find(**filters, after_cursor=cursor, limit=2)
            found += more
        return [order.hex() for order in reversed(found)]

    assert listed(state="opened") == [*opened, elsewhere]
    assert listed(party=market.seller.address, state="open") == opened + accepted
    assert listed(party=market.carrier.address) == accepted
    assert listed(party=market.carrier.address, role="buyer") == []
    assert (len(listed()), len(listed(state="ended"))) == (10, 1)
    assert market.ledger.orders.by_reference(market.buyer.address, "x")["id"] == elsewhere
