from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keptword.rules.record import Record
from keptword.trust.guarded import guarded
from keptword.trust.laplace import trust
from tests.trust.support import record_of, seeded

categories, bands = st.sampled_from(["toys", "tools"]), st.integers(0, 3)
outcomes = st.tuples(st.integers(0, 9), categories, bands, st.booleans())
histories = st.lists(outcomes, max_size=40)
questions = st.tuples(st.none() | categories, st.none() | bands)


def sales(count, band, category="toys", kept=True):
    """Each to another buyer."""
    return [((number, band, category, kept), category, band, kept) for number in range(count)]


@pytest.mark.parametrize("question", [(None, None), ("toys", None), (None, 3), ("toys", 3), ("toys", 0)])
def test_1000_wash_trades_rank_below_19_of_20_with_different_buyers(question):
    honest = record_of(sales(19, 3) + sales(1, 3, kept=False))
    in_one_segment = record_of([("accomplice", "toys", 3, True)] * 1000)
    in_every_segment = record_of(
        ("accomplice", "toys" if trade < 4 else f"category {trade // 4}", trade % 4, True)
        for trade in range(1000)
    )
    assert trust(*in_one_segment.counts()) > trust(*honest.counts())
    assert guarded(in_one_segment, *question) == guarded(in_every_segment, *question) == 1 / 2
    assert guarded(honest, *question) == 4 / 5


@pytest.mark.parametrize("dear", [[], sales(5, 3), sales(5, 3) + sales(2, 3, kept=False)])
def test_1000_cheap_sales_add_nothing_in_the_top_band(dear):
    alone, padded = record_of(dear), record_of(dear + sales(1000, 0) + sales(1000, 2))
    assert guarded(padded, "toys", 3) == guarded(alone, "toys", 3)
    assert guarded(padded, "toys", 0) > 0.99


def test_success_counts_in_cheaper_bands_but_in_no_other_category():
    record = record_of(sales(20, 2))
    assert [guarded(record, "toys", band) for band in range(4)] == [21 / 23, 21 / 23, 21 / 23, 1 / 3]
    assert guarded(record, "tools", 2) == guarded(Record()) == 1 / 3


def test_failures_elsewhere_cap_the_score():
    record = record_of(sales(20, 3) + sales(30, 0, "tools", kept=False))
    assert guarded(record, "toys", 3) < 0.2


def test_overdue_orders_and_a_flood_of_open_ones_count_before_any_failure():
    record = record_of(sales(100, 1))
    assert guarded(replace(record, open_orders=7)) == guarded(record)
    assert guarded(replace(record, open_orders=14)) == pytest.approx(guarded(record) / 2)
    assert guarded(replace(record, overdue_orders=1)) == pytest.approx(guarded(record) * 0.7)


@seeded
@given(histories, outcomes, questions)
def test_a_success_never_lowers_it_and_a_failure_never_raises_it(history, outcome, question):
    before, after = guarded(record_of(history), *question), guarded(record_of([*history, outcome]), *question)
    assert 0 < after < 1
    assert after >= before if outcome[3] else after <= before


@seeded
@given(histories, questions)
def test_repeating_past_successes_changes_nothing(history, question):
    repeats = [outcome for outcome in history if outcome[3]] * 3
    assert guarded(record_of(history + repeats), *question) == guarded(record_of(history), *question)


@seeded
@given(histories, categories, bands, st.integers(0, 30))
def test_other_segments_never_lift_it_above_what_this_one_has_earned(history, category, band, open_orders):
    relevant = [outcome for outcome in history if outcome[1] == category and outcome[2] >= band]
    failures = sum(not outcome[3] for outcome in relevant)
    partners = len({(outcome[0], outcome[2]) for outcome in relevant if outcome[3]})
    score = guarded(replace(record_of(history), open_orders=open_orders), category, band)
    assert score < trust(partners + failures, partners)


@seeded
@given(histories)
def test_the_record_counts_each_counterparty_once_in_its_dearest_band(history):
    record = record_of(history)
    dearest = {who: band for who, _, band, kept in sorted(history, key=lambda outcome: outcome[2]) if kept}
    assert [band for band, count in enumerate(record.partners) for _ in range(count)] == sorted(
        dearest.values()
    )
    assert record.counterparties == len({outcome[0] for outcome in history})
    assert record.counts() == (len(history), sum(outcome[3] for outcome in history))
    assert Record.from_wire(record.to_wire()) == record
