import doctest
import math
import subprocess
import sys
from collections import Counter
from fractions import Fraction
from itertools import combinations, product

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from keptword.errors import Refusal
from keptword.trust.laplace import interval, orders_to_reach, trust
from keptword.trust.prediction import MAX_ORDERS, predict
from tests.shared_data import ROOT
from tests.trust.support import PLUMBER, PRICE_BANDS, counts, seeded


def urn_futures(balls, n, k, m):
    """P(r good among the next m | k good among the first n), by listing every order of every urn."""
    weight = Counter()
    for good in range(balls + 1):
        for places in combinations(range(balls), good):
            if sum(place < n for place in places) == k:
                weight[sum(n <= place < n + m for place in places)] += Fraction(1, math.comb(balls, good))
    return [weight[r] / weight.total() for r in range(m + 1)]


@pytest.mark.parametrize(("n", "k", "expected"), PRICE_BANDS + PLUMBER)
def test_the_papers_values(n, k, expected):
    assert trust(n, k) == expected


@pytest.mark.parametrize("balls", range(1, 9))
def test_trust_and_prediction_match_a_brute_force_urn_of_any_size(balls):
    for n in range(balls):
        for k in range(n + 1):
            assert trust(n, k) == float(urn_futures(balls, n, k, 1)[1])
            future = urn_futures(balls, n, k, balls - n)
            assert predict(n, k, balls - n).distribution == pytest.approx([*map(float, future)], rel=1e-12)


@seeded
@given(st.lists(counts(8), min_size=1, max_size=4), st.integers(1, 5))
def test_updating_an_urn_epoch_by_epoch_in_any_order_is_adding_the_counts(epochs, spare):
    balls = sum(n for n, _ in epochs) + spare
    for ordering in (epochs, epochs[::-1]):
        belief, left = dict.fromkeys(range(balls + 1), 1), balls
        for n, k in ordering:
            belief = {
                good - k: weight * math.comb(good, k) * math.comb(left - good, n - k)
                for good, weight in belief.items()
                if good >= k and left - good >= n - k
            }
            left -= n
        next_is_good = Fraction(sum(good * w for good, w in belief.items()), left * sum(belief.values()))
        assert trust(*map(sum, zip(*epochs, strict=True))) == float(next_is_good)


def test_more_orders_do_not_lower_trust_exactly_when_their_rate_reaches_it():
    small = [(n, k) for n in range(13) for k in range(n + 1)]
    for (n, k), (more, kept) in product(small, small[1:]):
        assert (trust(n + more, k + kept) >= trust(n, k)) == (kept / more >= trust(n, k))


def test_the_interval_of_85_in_100():
    assert interval(100, 85) == pytest.approx((0.766903, 0.906653), abs=5e-7)


def test_the_interval_agrees_with_scipy_on_both_sides_of_every_method():
    sizes = [0, 1, 2, 3, 7, 30, 100, 248, 249, 250, 2000, 10**5, 10**8]
    for k, failed in product(sizes, sizes):
        expected = stats.beta.ppf([0.025, 0.975], k + 1, failed + 1)
        assert interval(k + failed, k) == pytest.approx(tuple(expected), abs=3e-8)
        assert interval(k + failed, k)[0] == pytest.approx(expected[0], rel=1e-6)


@seeded
@given(st.one_of(counts(), counts(2**64)))
def test_the_interval_surrounds_trust_for_any_count(score):
    low, high = interval(*score)
    assert 0 < low <= trust(*score) <= high <= 1


@pytest.mark.parametrize(
    ("n", "k", "target", "orders"), [(0, 0, 0.9, 8), (100, 85, 0.9, 58), (8, 8, 0.9, 0), (5, 0, 0, 0)]
)
def test_orders_to_reach_a_target(n, k, target, orders):
    assert orders_to_reach(n, k, target) == orders


@seeded
@given(counts(), st.integers(0, 9999))
def test_orders_to_reach_is_the_least_number_that_does(score, basis_points):
    (n, k), target = score, basis_points / 10_000
    more = orders_to_reach(n, k, target)
    assert trust(n + more, k + more) >= target
    assert more == 0 or trust(n + more - 1, k + more - 1) < target


def test_the_next_100_after_85_in_100():
    prediction = predict(100, 85, 100)
    assert prediction.expected_successes == pytest.approx(84.313725, abs=5e-7)
    assert prediction.distribution[85] == pytest.approx(0.078719, abs=5e-7)
    assert prediction.interval == (73, 93)


@seeded
@given(counts(), st.integers(0, 60))
def test_the_distribution_is_the_papers_and_leaves_trust_unchanged(score, m):
    n, k = score
    prediction = predict(n, k, m)
    exact = [
        Fraction(math.comb(k + r, k) * math.comb(n - k + m - r, n - k), math.comb(n + m + 1, n + 1))
        for r in range(m + 1)
    ]
    assert sum(exact) == 1
    assert prediction.distribution == pytest.approx([*map(float, exact)], rel=1e-10)
    assert prediction.expected_successes == pytest.approx(float(sum(r * p for r, p in enumerate(exact))))
    assert prediction.expected_n == n + m
    assert (prediction.expected_k + 1) / (prediction.expected_n + 2) == pytest.approx(trust(n, k))
    assert prediction.trust == trust(n, k)
    for end, level in zip(prediction.interval, (Fraction(1, 40), Fraction(39, 40)), strict=True):
        assert sum(exact[:end]) < level <= sum(exact[: end + 1])


def test_a_quantile_that_is_met_exactly_is_not_lost_to_rounding():
    assert predict(0, 0, 39).interval == (0, 38)
    assert predict(0, 0, 199).interval == (4, 194)


@pytest.mark.parametrize(("n", "k"), [(0, 0), (100, 85), (10**15, 0), (10**15, 10**15), (10**15, 10**14)])
def test_the_longest_prediction_neither_overflows_nor_drifts(n, k):
    prediction = predict(n, k, MAX_ORDERS)
    mean = math.fsum(r * chance for r, chance in enumerate(prediction.distribution))
    assert mean == pytest.approx(prediction.expected_successes, rel=1e-9)


@pytest.mark.parametrize(
    ("function", "args", "code"),
    [
        (trust, (1, 2), "bad_counts"),
        (interval, (1, -1), "bad_counts"),
        (predict, (-1, 0, 5), "bad_counts"),
        (predict, (1, 1, -1), "bad_m"),
        (predict, (1, 1, MAX_ORDERS + 1), "bad_m"),
        *[(orders_to_reach, (1, 1, target), "bad_target") for target in (1, 90, -0.1, math.nan, math.inf)],
    ],
)
def test_impossible_questions_are_refused(function, args, code):
    with pytest.raises(Refusal) as caught:
        function(*args)
    assert caught.value.code == code


def test_the_public_formulas_need_only_the_standard_library():
    script = (
        "import sys; before = set(sys.modules)\n"
        "from keptword.trust import discount, laplace, prediction\n"
        "print(*{name.split('.')[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["keptword"]


def test_the_manuals_example_runs():
    outcome = doctest.testfile(str(ROOT / "docs" / "trust.md"), module_relative=False, encoding="utf-8")
    assert outcome.attempted and not outcome.failed
