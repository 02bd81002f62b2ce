from collections import defaultdict
from copy import deepcopy
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keptword.ledger.rebuild import rebuild
from keptword.projections.forecasts import FORECAST
from keptword.rules.deals import DEAL
from keptword.testing import Chain
from keptword.trust.forecast import forecast
from keptword.trust.form import DAY, Form
from keptword.trust.learning import Case, Learner
from keptword.trust.market import DIALS, TRIALS_AN_HOUR, Market
from tests.trust.bazaar import Bazaar, crowd
from tests.trust.support import seeded

NOW = 1000 * DAY


class Pupil:
    def __init__(self):
        self.market = Market()
        self.learner = Learner(defaultdict(Form), {"seller": self.market}, defaultdict(dict))
        self._buyers = 0

    def teach(self, seller, time, kept, buyer=None, category="general", backlog=0, lead=6 * DAY, paid=True):
        self._buyers += 1
        case = Case("seller", seller, buyer or str(self._buyers), 1000)
        self.learner.ask(case, time, (category, 0), backlog, lead, 0.5)
        self.learner.mark(case, time, kept, (category, 0))
        self.learner.end(case, kept and paid)
        return case

    def steady(self, seller, fails_every, orders=400, until=NOW, **how):
        """Four outcomes a day."""
        for left in reversed(range(orders)):
            self.teach(seller, until - left * DAY // 4, left % fails_every != fails_every // 2, **how)
        return self

    def chance(self, seller, *args, now=NOW, **question):
        return forecast(self.learner.forms["seller", seller], self.market, now, *args, **question)


def test_with_nothing_known_it_is_one_half():
    assert Pupil().chance("ann") == 0.5


@pytest.mark.parametrize("fails_every", [2, 10, 50])
def test_newcomers_and_typical_sellers_get_the_rate_of_their_market(fails_every):
    pupil = Pupil().steady("typical", fails_every, 1000)
    for seller in ("typical", "newcomer"):
        assert 1 - pupil.chance(seller) == pytest.approx(1 / fails_every, rel=0.25)


def test_a_sellers_own_outcomes_outweigh_the_market_and_then_fade():
    pupil = Pupil().steady("others", 10)
    pupil.steady("good", 10**6, buyer="one").steady("bad", 1, buyer="two")
    assert pupil.chance("good") > 0.98
    assert pupil.chance("bad") < 0.05
    assert (
        pupil.chance("newcomer") - 0.2 < pupil.chance("bad", now=NOW + 900 * DAY) < pupil.chance("newcomer")
    )


@pytest.mark.parametrize("sellers_differ", [True, False])
def test_it_learns_whether_a_sellers_record_matters(sellers_differ):
    pupil, random = Pupil(), Random(0)
    for number in range(12_000):
        seller = number % 100
        rate = (0.55, 0.95)[seller % 2] if sellers_differ else 0.75
        pupil.teach(str(seller), number * DAY // 20, random.random() < rate)
    gap = pupil.chance("0", now=600 * DAY) - pupil.chance("newcomer", now=600 * DAY)
    weights = pupil.market.weights()
    trusted = sum(weights[f"{signal}_below"] for signal in ("recent", "lasting", "segment"))
    assert trusted > 0.7 and gap < 0 if sellers_differ else trusted < 0.45


def test_only_an_unusual_backlog_lowers_it_and_a_busy_newcomer_hardly_at_all():
    pupil = Pupil().steady("slow", 10, backlog=50)
    assert pupil.chance("slow", 50) == pytest.approx(pupil.chance("slow", 0), abs=0.002)
    assert pupil.chance("slow", 500) < pupil.chance("slow", 50) - 0.05
    assert pupil.chance("newcomer", 500) > pupil.chance("newcomer") - 0.05


def test_a_short_lead_time_lowers_it_within_bounds():
    pupil = Pupil().steady("ann", 10)
    chances = [pupil.chance("ann", lead_seconds=lead) for lead in (-5, DAY, 6 * DAY, None, 30 * DAY, 2**53)]
    assert chances[0] == chances[1] < chances[2] == pytest.approx(chances[3])
    assert chances[3] < chances[4] == chances[5]


def test_a_segment_in_which_a_seller_does_badly_gets_less():
    pupil = Pupil()
    for number in range(200):
        pupil.teach(
            "ann", NOW, number % 4 > 0 or number % 20 == 0, category="electric" if number % 4 else "gas"
        )
    chances = [pupil.chance("ann", category=category) for category in ("gas", "sewers", "electric")]
    assert chances[0] + 0.1 < chances[1] < chances[2]


lessons = st.lists(
    st.tuples(st.sampled_from("ab"), st.integers(0, 400 * DAY), st.booleans(), st.sampled_from([None, "x"])),
    max_size=60,
)


@seeded
@given(lessons, st.integers(0, 2**53), st.integers(0, 10**9), st.none() | st.integers(-5, 10**9))
def test_it_is_a_probability_whatever_has_happened_and_in_whatever_order(taught, now, backlog, lead):
    pupil = Pupil()
    for lesson in taught:
        pupil.teach(*lesson)
    before = deepcopy(pupil.market)
    assert 0 < pupil.chance("a", backlog, "general", 0, lead, now=now) < 1
    assert pupil.market == before


@seeded
@given(lessons, st.integers(0, 50))
def test_a_failure_raises_no_forecast_of_another_and_taking_it_back_restores_them_all(taught, backlog):
    pupil = Pupil()
    for lesson in taught:
        pupil.teach(*lesson)

    def chances():
        return [pupil.chance(seller, 3, lead_seconds=DAY, now=400 * DAY) for seller in "abc"]

    before = chances()
    case = pupil.teach("a", 400 * DAY, False, backlog=backlog)
    assert all(after <= was + 1e-9 for was, after in zip(before[1:], chances()[1:], strict=True))
    pupil.learner.forget(case)
    assert chances() == pytest.approx(before)


@pytest.mark.parametrize("kept", [True, False])
def test_a_pair_turns_no_dial_beyond_its_reach_however_long_it_trades(kept):
    pupil = Pupil()
    for number in range(2000):
        seller, buyer = ("a", "b") if number % 2 else ("b", "a")
        pupil.teach(
            seller, number * DAY, kept or number % 7 == 0, buyer, backlog=number % 40, lead=number * 999
        )
    turns = [abs(value - dial.start) for dial, value in zip(DIALS, pupil.market.dials, strict=True)]
    assert all(turn <= dial.reach + 1e-9 for dial, turn in zip(DIALS, turns, strict=True))
    assert turns[0] == pytest.approx(DIALS[0].reach)


def test_a_restart_and_a_rebuild_change_no_bit_of_it():
    def play(restarts):
        bazaar, random = Bazaar(), Random(3)
        for _ in range(25):
            how = random.choice(["paid", "carried", "withdrawn", "claimed", "open", "refunded", "called_off"])
            bazaar.trade(random.choice(["ann", "bob"]), random.choices(crowd(6), k=2), how)
            bazaar.advance(DAY)
            if restarts:
                bazaar.ledger = Chain(bazaar.ledger.genesis, bazaar.ledger.store).ledger
        return bazaar

    def stored(bazaar):
        return dict(bazaar.ledger.store.scan(FORECAST, FORECAST + b"\xff"))

    steady, restarted = play(False), play(True)
    assert stored(steady) == stored(restarted) != {}
    rebuild(restarted.ledger.store, restarted.ledger.genesis)
    assert stored(steady) == stored(restarted)


def test_a_busy_hour_teaches_the_market_a_sample_and_leaves_no_deal_behind():
    bazaar = Bazaar()
    bazaar.trade("ann", ["bea"] * 520)
    assert bazaar.dossier("ann").form.lasting_kept == 520
    assert bazaar.ledger.reputation.market("seller").track.orders == TRIALS_AN_HOUR + 1
    assert not [*bazaar.ledger.store.scan(DEAL, DEAL + b"\xff")]
