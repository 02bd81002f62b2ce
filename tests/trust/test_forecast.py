from dataclasses import replace

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from keptword.rules.record import Record
from keptword.trust.forecast import Form, forecast
from tests.trust.support import counts, seeded

DAY = 86_400
NOW = 1000 * DAY

observations = st.lists(st.tuples(st.integers(0, 2**53), st.booleans(), st.integers(0, 10**6)), max_size=20)


def steady(fails_every, orders=400, until=NOW, open_orders=0):
    """Four outcomes a day."""
    form = Form()
    for left in reversed(range(orders)):
        form.observe(until - left * DAY // 4, left % fails_every != fails_every // 2, open_orders)
    return form


def form_of(outcomes):
    form = Form()
    for outcome in outcomes:
        form.observe(*outcome)
    return form


def test_with_nothing_known_it_is_one_half():
    assert forecast(Record(), Form(), Form(), NOW) == 0.5


@pytest.mark.parametrize("fails_every", [2, 10, 50])
def test_newcomers_and_typical_sellers_get_the_rate_of_their_market(fails_every):
    market = steady(fails_every, 2000)
    for form in (Form(), steady(fails_every)):
        assert 1 - forecast(Record(), form, market, NOW) == pytest.approx(1 / fails_every, rel=0.2)


def test_a_sellers_own_outcomes_outweigh_the_market_and_then_fade():
    market = steady(10)
    good, bad, long_ago = steady(1000), steady(1), steady(1, until=NOW - 900 * DAY)
    assert forecast(Record(), good, market, NOW) > 0.98
    assert forecast(Record(), bad, market, NOW) < 0.1
    assert 0.7 < forecast(Record(), long_ago, market, NOW) < 0.9


def test_only_an_unusual_backlog_lowers_it():
    market = steady(10)
    instant = forecast(Record(), steady(10), market, NOW)
    slow = steady(10, open_orders=50)
    assert forecast(Record(open_orders=50), slow, market, NOW) == pytest.approx(instant, abs=0.002)
    assert forecast(Record(open_orders=200), slow, market, NOW) < instant - 0.05


@pytest.mark.parametrize("open_orders", [1, 2, 30])
@pytest.mark.parametrize("orders", [0, 5, 400])
def test_missing_a_deadline_lowers_it(orders, open_orders):
    record, form, market = Record(open_orders=open_orders), steady(10, orders), steady(10)
    before = forecast(record, form, market, NOW)
    record.move_obligation(0, "open", "overdue")
    form.observe(NOW, False, record.open_orders)
    assert forecast(record, form, market, NOW) < before


def test_a_short_lead_time_lowers_it_within_bounds():
    leads = [-5, 3 * DAY, 6 * DAY, None, 12 * DAY, 2**53]
    chances = [forecast(Record(), Form(), steady(10), NOW, lead_seconds=lead) for lead in leads]
    assert chances[0] == chances[1] < chances[2] == chances[3] < chances[4] == chances[5]


def test_a_segment_matters_only_when_it_differs_by_more_than_chance():
    segments = {("electric", 1): [93, 92, 1], ("gas", 1): [40, 8, 1], ("repairs", 1): [8, 5, 1]}

    def chance(category):
        return forecast(Record(segments), steady(4), steady(4), NOW, category)

    assert chance("gas") + 0.3 < chance(None) < chance("electric") - 0.1
    assert chance("repairs") == chance("sewers") == chance(None)


@seeded
@given(observations, observations, counts(10**9), counts(10**9), st.integers(0, 2**53), st.integers(0, 10**9))
def test_it_is_a_probability_whatever_has_happened(own, others, here, elsewhere, now, open_orders):
    record = Record({("toys", 0): [*here, 0], ("toys", 1): [*elsewhere, 0]}, open_orders=open_orders)
    form, market = form_of(own), form_of(others)
    before = replace(form), replace(market)
    assert 0 < forecast(record, form, market, now, "toys", 0) < 1
    assert (form, market) == before


@seeded
@given(observations)
def test_form_survives_storage_and_does_not_grow(outcomes):
    stored = msgpack.packb(form_of(outcomes).to_wire())
    assert Form.from_wire(msgpack.unpackb(stored)) == form_of(outcomes)
    assert len(stored) <= 55
