from collections import defaultdict
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keptword.rules.record import Record
from keptword.rules.supplement import SEASON, VOTE, WEEK, Supplement
from keptword.trust.guarded import first_guarded, guarded
from tests.trust.bazaar import Bazaar, crowd
from tests.trust.support import record_of, seeded

PRICES = (1000, 10_000, 20_000, 60_000)
categories, bands = st.sampled_from(["toys", "tools"]), st.integers(0, 3)
outcomes = st.tuples(st.integers(0, 9), categories, bands, st.booleans())
histories = st.lists(outcomes, max_size=40)
questions = st.tuples(st.none() | categories, st.none() | bands)


def sales(count, band, category="toys", kept=True):
    """Each to another buyer."""
    return [((number, band, category, kept), category, band, kept) for number in range(count)]


def supplement_of(history, references=0):
    supplement, experiences = Supplement(references=references), defaultdict(list)
    for buyer, category, band, kept in history:
        supplement.add_experience(
            experiences[buyer], category, band, PRICES[band] * kept, PRICES[band] * (not kept)
        )
    return supplement


def score(history, *question, references=0):
    return guarded(Record(), supplement_of(history, references), *question)


@pytest.mark.parametrize("question", [(None, None), ("toys", None), (None, 3), ("toys", 3), ("toys", 0)])
def test_1000_wash_trades_rank_below_19_of_20_with_different_buyers(question):
    honest = sales(19, 3) + sales(1, 3, kept=False)
    in_one_segment = [("accomplice", "toys", 3, True)] * 1000
    everywhere = [("accomplice", "toys" if n < 4 else f"category {n // 4}", n % 4, True) for n in range(200)]
    assert score(in_one_segment, *question) == score(everywhere, *question) == score(sales(1, 3), *question)
    assert score(in_one_segment, *question) < score(honest, *question)


@pytest.mark.parametrize(
    ("history", "references", "expected"),
    [
        (sales(19, 3) + sales(1, 3, kept=False), 0, 0.41),
        (sales(190, 3) + sales(10, 3, kept=False), 150, 0.59),
        (sales(200, 3), 150, 0.71),
        ([("accomplice", "toys", 3, True)] * 1000, 0, 0.375),
        (sales(1000, 0), 150, 1 / 3),
    ],
)
def test_the_manuals_table(history, references, expected):
    assert score(history, "toys", 3, references=references) == pytest.approx(expected, abs=0.005)


def test_credit_counts_in_cheaper_bands_but_in_no_other_category():
    scores = [score(sales(20, 2), "toys", band) for band in range(4)]
    assert scores[0] == scores[1] == scores[2] > scores[3] == score(sales(20, 2), "tools", 2) == 1 / 3


def test_failures_elsewhere_count_the_more_the_dearer_they_were():
    scores = [score(sales(20, 3) + sales(10, band, "tools", kept=False), "toys", 3) for band in range(4)]
    assert score(sales(20, 3), "toys", 3) > scores[0] > scores[1] > scores[2] > scores[3]


def test_five_failed_cents_from_one_buyer_barely_touch_a_dear_record():
    bazaar = Bazaar()
    bazaar.trade("ann", crowd(50), price=60_000)
    before = bazaar.score("guarded", "ann", "general", 3)
    bazaar.trade("ann", ["spiteful"] * 5, "withdrawn", price=1)
    assert 0.99 * before < bazaar.score("guarded", "ann", "general", 3) < before


@pytest.mark.parametrize("buyers", [["one", "one"], ["one", "two"]])
def test_990_of_1000_from_seven_loyal_buyers_outranks_1_of_2(buyers):
    loyal = [(number % 7, "toys", 1, number % 100 != 50) for number in range(1000)]
    assert score(loyal) > 1 / 3 > score([(buyers[0], "toys", 1, True), (buyers[1], "toys", 1, False)])


def test_an_order_that_is_mostly_refunded_vouches_only_for_what_was_paid():
    bazaar = Bazaar()
    for buyer, order in zip(crowd(5), bazaar.trade("ann", crowd(5), "open", price=60_000), strict=True):
        bazaar.step("ann", "refund", order, amount=59_000)
        bazaar.step(buyer, "confirm", order)
    assert bazaar.counts(bazaar.key("ann"), band=3) == (5, 5)
    assert bazaar.score("guarded", "ann", band=1) == 1 / 3 < bazaar.score("guarded", "ann", band=0)


@pytest.mark.parametrize("rules", [1, 2])
def test_a_claim_keeps_an_order_at_risk_and_a_carriers_scan_clears_it_until_it_is_disputed(rules):
    bazaar = Bazaar(rules=rules)

    def unsettled():
        supplement = bazaar.dossier("ann").supplement
        return supplement.unsettled_orders, supplement.unsettled_value

    bazaar.trade("ann", crowd(10))
    idle = bazaar.score("guarded", "ann")
    (claimed,) = bazaar.trade("ann", "bea", "open", price=700)
    busy = bazaar.score("guarded", "ann")
    bazaar.step("ann", "deliver", claimed)
    assert (unsettled(), bazaar.score("guarded", "ann")) == ((1, 700), busy)
    assert busy < idle
    (shipped,) = bazaar.trade("ann", "bea", "shipped", price=50)
    bazaar.step("post", "deliver", shipped)
    assert unsettled() == (1, 700)
    bazaar.step("bea", "dispute", shipped)
    assert unsettled() == (2, 750)
    bazaar.step("judge", "rule", shipped, refund=50, fault="seller")
    bazaar.step("bea", "confirm", claimed)
    assert unsettled() == (0, 0)


def test_references_take_time_and_a_ring_cannot_give_them_to_name_after_name():
    bazaar = Bazaar()
    bazaar.advance(SEASON - bazaar.now % SEASON)
    for _ in range(3):
        for name in ("first", "second"):
            bazaar.trade(name, crowd(10))
        bazaar.advance(WEEK)
    assert [bazaar.dossier(name).supplement.references for name in ("first", "second")] == [6, 4]
    bazaar.advance(SEASON)
    bazaar.trade("second", crowd(10))
    assert bazaar.dossier("second").supplement.references == 7


def test_references_raise_both_the_score_and_the_orders_that_may_be_open():
    young, old = supplement_of(sales(100, 1)), supplement_of(sales(100, 1), references=100)
    assert guarded(Record(), young) < 0.5 < 0.65 < guarded(Record(), old)
    assert guarded(Record(open_orders=1), young) < 0.8 * guarded(Record(), young)
    assert guarded(Record(open_orders=7), replace(old, unsettled_orders=7)) == guarded(Record(), old)
    assert guarded(Record(), replace(old, unsettled_orders=32)) < guarded(Record(), old) / 2
    assert guarded(Record(overdue_orders=1), old) < 0.8 * guarded(Record(), old)


@seeded
@given(histories, outcomes, questions)
def test_a_success_never_lowers_it_and_a_failure_never_raises_it(history, outcome, question):
    before, after = score(history, *question), score([*history, outcome], *question)
    assert 0 < after < 1
    assert after >= before if outcome[3] else after <= before


@seeded
@given(histories, st.randoms(use_true_random=False))
def test_each_counterparty_has_one_vote_whatever_the_order_of_its_outcomes(history, random):
    supplement, shuffled = supplement_of(history), supplement_of(random.sample(history, len(history)))
    votes = supplement.overall
    assert sum(votes.credit) + sum(votes.blame) == VOTE * len({outcome[0] for outcome in history})
    assert supplement.encode() == shuffled.encode()
    assert Supplement.decode(supplement.encode()) == supplement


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


def test_the_first_method_gives_what_the_first_release_gave():
    record = record_of(sales(100, 1))
    assert first_guarded(record_of(sales(19, 3) + sales(1, 3, kept=False)), "toys", 3) == 4 / 5
    assert [first_guarded(record, "toys", band) for band in (1, 2)] == [101 / 103, 1 / 3]
    assert first_guarded(replace(record, open_orders=14)) == pytest.approx(101 / 103 / 2)
    assert first_guarded(replace(record, overdue_orders=1)) == pytest.approx(101 / 103 * 0.7)
