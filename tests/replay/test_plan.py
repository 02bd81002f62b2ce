"""Plans, run on the real ledger and contracts in this process."""

from dataclasses import replace

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from keptword.errors import KeptwordError, Refusal
from keptword.protocol.genesis import DEFAULT_WINDOWS
from keptword.protocol.names import MAX_AMOUNT
from keptword.testing import Chain, dev_genesis
from keptword_devnet.tools.history import OrderRow
from keptword_devnet.tools.history.sample import sample_orders
from keptword_devnet.tools.replay.cast import Keys, Member
from keptword_devnet.tools.replay.deals import ARBITER, Party, make_deals
from keptword_devnet.tools.replay.plan import WEEK, ChainState, Placed, make_plan
from keptword_devnet.tools.replay.schedule import Advance, Call, schedule
from keptword_devnet.tools.replay.signing import Signer, took_effect

DAY = 86_400
T = 1_704_067_200
ORDER = OrderRow(2, "1", "Ana", "Bo", "books", 1000, T, T + 2 * DAY, T + DAY, T + 9 * DAY, T + 5 * DAY)


class Market:
    def __init__(self, start=T - 30 * DAY, **settings):
        self.chain = Chain(dev_genesis(pinned_clock=start, **settings))
        self.ledger = self.chain.ledger
        self.keys = Keys(self.chain.admin, "test")

    def orders(self):
        ids, _ = self.ledger.orders.find(self.keys[ARBITER].address, "arbiter", limit=1000)
        return {order["reference"]: order for order in map(self.ledger.orders.get, ids)}

    def state(self):
        directory = self.ledger.directory
        members = {
            it["address"]: Member(it["name"], it["roles"], directory.balance(it["address"]))
            for it in directory.members(limit=1000)
        }
        orders = {
            reference: Placed(it["id"], it["state"], it["price"], it["ship_by"] or it["deliver_by"])
            for reference, it in self.orders().items()
        }
        categories, minted = frozenset(directory.categories()), directory.supply()["minted"]
        return ChainState(self.chain.now, self.ledger.genesis.windows, categories, minted, members, orders)

    def plan(self, orders, may_shift=False):
        deals, self.adjustments = make_deals(orders, self.ledger.genesis.windows)
        return make_plan(deals, self.state(), self.keys, may_shift)

    def run(self, plan, stop_after=None):
        signer = Signer(
            "test", self.chain.admin, self.keys, plan.order_ids, lambda: self.ledger.tip.time_ms / 1000
        )
        work = [*plan.setup, *plan.steps][:stop_after]
        for steps in (work[: len(plan.setup)], work[len(plan.setup) :]):
            for step, receipt in zip(steps, self.chain.send([*map(signer.sign, steps)]), strict=True):
                took_effect(step, receipt)
        return plan

    def replay(self, orders, may_shift=False, stop_after=None):
        return self.run(self.plan(orders, may_shift), stop_after)

    def assert_matches(self, orders):
        for seller in {order.seller for order in orders}:
            own = [order for order in orders if order.seller == seller]
            kept = sum(
                order.performed_at is not None and order.performed_at <= order.deadline for order in own
            )
            assert self.chain.counts(self.keys[Party("named", seller)]) == (len(own), kept)
        assert self.ledger.directory.supply()["held"] == 0

    def verdicts(self):
        return {
            reference: (
                order["state"],
                sorted(
                    (it["data"]["role"], it["data"]["kept"])
                    for it in order["timeline"]
                    if it["event"] == "feedback"
                ),
            )
            for reference, order in self.orders().items()
        }


# Whole days and the seconds beside them, because that is where deadlines and windows end.
moments = st.builds(
    lambda days, seconds: T + days * DAY + seconds,
    st.sampled_from([0, 1, 2, 3, 14, 15, 16, 17, 28, 29, 30, 400]),
    st.sampled_from([-1, 0, 1, 40_000]),
)


@st.composite
def histories(draw):
    orders = []
    for row in range(2, draw(st.integers(3, 9))):
        ship_by = draw(st.none() | moments)
        promised_at = draw(moments if ship_by is None else st.none() | moments)
        times = (draw(moments), ship_by, draw(moments | st.none()), promised_at, draw(moments | st.none()))
        names = [draw(st.sampled_from(choices)) for choices in (["", "1"], ["Ana", "Bo"], ["", "Ana", "Cy"])]
        orders.append(OrderRow(row, *names, "books", draw(st.sampled_from([0, 999])), *times))
    return orders


windows = st.sampled_from([(DAY, 14 * DAY), (60, DAY), (3 * DAY, DAY)]).map(
    lambda pair: {"report": pair[0], "grace": pair[1], "review": 3 * DAY, "ruling": DAY}
)


@settings(derandomize=True, deadline=None, max_examples=80)
@given(histories(), windows)
@example([replace(ORDER, shipped_at=ORDER.ship_by + 14 * DAY - 1, delivered_at=None)], dict(DEFAULT_WINDOWS))
@example([replace(ORDER, delivered_at=ORDER.promised_at + 14 * DAY)], dict(DEFAULT_WINDOWS))
def test_moving_the_clock_in_steps_ends_like_stopping_at_every_event(orders, windows):
    stepped, exact = Market(windows=windows), Market(windows=windows)
    stepped.replay(orders)
    plan = exact.plan(orders)
    calls = [step._replace(latest=step.earliest) for step in plan.steps if isinstance(step, Call)]
    exact.run(replace(plan, steps=schedule(calls, exact.chain.now, T + 500 * DAY)))
    stepped.assert_matches(orders)
    assert stepped.verdicts() == exact.verdicts()
    assert all(marks for _, marks in exact.verdicts().values())


@settings(derandomize=True, deadline=None, max_examples=40)
@given(histories(), st.lists(st.integers(0, 20), min_size=1, max_size=3), st.booleans())
def test_a_replay_cut_anywhere_resumes_to_the_same_end(orders, cuts, shifted):
    market = Market(T + 500 * DAY if shifted else T - DAY)
    for cut in cuts:
        market.replay(orders, shifted, stop_after=cut)
    market.replay(orders, shifted)
    market.assert_matches(orders)
    assert market.ledger.directory.supply()["minted"] == sum(max(order.price, 1) for order in orders)
    again = market.plan(orders)
    assert (again.setup, again.steps) == ([], [])


def test_with_a_carrier_the_clock_moves_about_once_a_day():
    steps = Market().plan(sample_orders(3000, 1, carrier=True)).steps
    moves = [step for step in steps if isinstance(step, Advance)]
    assert len(moves) < 1.2 * (moves[-1].to - moves[0].to) / DAY
    assert len(steps) - len(moves) <= 4 * 3000


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"shipped_at": T - 9 * DAY}, "opened_early"),
        ({"promised_at": T + DAY}, "deliver_by_raised"),
        ({"promised_at": None}, "deliver_by_assumed"),
        ({"delivered_at": T + 5}, "delivery_delayed"),
        ({"shipped_at": None}, "never_shipped"),
        ({"promised_at": T + 9000 * DAY}, "term_shortened"),
        ({"price": 0}, "price_raised"),
        ({"buyer": ""}, "buyer_assumed"),
        ({"buyer": "Ana"}, "own_buyer"),
        ({"category": "x" * 65}, "category_renamed"),
        ({"shipped_at": None, "delivered_at": None}, "still_open"),
    ],
)
def test_an_odd_row_is_adjusted_reported_and_counted(change, code):
    market, orders = Market(), [replace(ORDER, **change)]
    market.replay(orders)
    market.assert_matches(orders)
    assert [(it.code, it.rows, it.first_row) for it in market.adjustments] == [(code, 1, 2)]


def test_shortening_a_term_keeps_the_outcome():
    far = {"ship_by": T + 6000 * DAY, "promised_at": None, "delivered_at": None}
    orders = [
        replace(ORDER, order_id=str(days), shipped_at=T + days * DAY, **far) for days in (1, 400, 5000, 6001)
    ]
    market = Market()
    market.replay(orders)
    market.assert_matches(orders)


def test_one_far_deadline_does_not_carry_the_clock_off():
    far = {"ship_by": T + 1000 * DAY, "delivered_at": None}
    orders = [replace(ORDER, **far), replace(ORDER, order_id="2", shipped_at=None, **far)]
    market = Market()
    market.replay(orders)
    market.assert_matches(orders)
    assert market.chain.now < T + 380 * DAY


def test_names_that_are_taken_or_not_allowed_stay_distinct_members():
    sellers = ["admin", "admin (2)", "replay carrier", "..", "a" * 64, "x" * 70, "x" * 71, "\x1b[31m", "Zoë"]
    orders = [replace(ORDER, seller=seller) for seller in sellers]
    market = Market()
    plan = market.replay(orders)
    market.assert_matches(orders)
    names = {member.name for member in market.state().members.values()}
    assert {"Zoë", "admin (2)", "admin (3)", "replay carrier", "replay carrier (2)"} <= names
    assert "Renamed 7 members" in plan.notes[0]


def test_a_longer_export_adds_only_its_new_orders():
    later = OrderRow(3, "2", "Bo", "Ana", "toys", 50, T + 90 * DAY, None, None, T + 95 * DAY, None)
    market = Market()
    market.replay([ORDER])
    assert "Found 1 order" in market.replay([ORDER, later]).notes[0]
    market.assert_matches([ORDER, later])


def test_a_later_clock_needs_leave_to_shift():
    market = Market(T + 10 * DAY)
    with pytest.raises(Refusal, match=r"2024-01-11, too late to open row 2 on 2024-01-01.*--shift"):
        market.plan([ORDER])
    plan = market.replay([ORDER], may_shift=True)
    assert (plan.shift_seconds, plan.notes) == (
        2 * WEEK,
        ["The history's times are moved forward by 2 weeks."],
    )
    market.assert_matches([ORDER])


def test_a_clock_moved_during_a_pause_is_never_passed_over_in_silence():
    market = Market(T)
    market.replay([ORDER], stop_after=len(market.plan([ORDER]).setup) + 2)
    market.chain.advance(3 * DAY)
    with pytest.raises(Refusal, match="too late to ship row 2"):
        market.plan([ORDER], may_shift=True)
    market.chain.advance(30 * DAY)
    assert "ended 1 order (first: row 2) without hearing" in market.plan([ORDER]).notes[1]


def test_a_clock_moved_during_a_run_stops_it():
    market = Market()
    plan = market.plan([ORDER])
    market.chain.advance(1)
    with pytest.raises(KeptwordError, match="something else moved"):
        market.run(plan)


@pytest.mark.parametrize("change", [{"price": 1001}, {"ship_by": ORDER.ship_by - 3600}])
def test_a_known_order_with_other_terms_is_refused(change):
    market = Market()
    market.replay([ORDER])
    with pytest.raises(Refusal, match="row 2 is on this devnet already"):
        market.plan([replace(ORDER, **change)])


def test_what_the_chain_cannot_hold_is_refused_beforehand():
    with pytest.raises(Refusal, match="--column category="):
        Market().plan([replace(ORDER, category=str(number)) for number in range(1000)])
    with pytest.raises(Refusal, match="check row 3"):
        Market().plan([ORDER, replace(ORDER, row=3, price=MAX_AMOUNT)])


def test_references_and_keys_stay_what_existing_devnets_know():
    market = Market()
    [deal], _ = make_deals([ORDER], market.ledger.genesis.windows)
    assert (deal.reference, market.keys[deal.seller].address[:16]) == (
        "1#4e58aede1c0a2f57",
        "b9ee0178eb4c7167",
    )
