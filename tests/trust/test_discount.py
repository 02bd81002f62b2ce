import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from keptword.errors import Refusal
from keptword.trust.discount import MAX_EPOCHS, SCHEMES, discounted, half_life_weights, parse_weights
from keptword.trust.laplace import trust
from tests.trust.support import WEIGHTINGS, counts, seeded

EVEN = [(100, 55), (100, 65), (100, 70), (100, 75), (100, 80), (100, 90)]
UNEVEN = [(20, 11), (40, 26), (10, 7), (0, 0), (5, 4), (60, 54)]

schemes = st.sampled_from(SCHEMES)
weighted_epochs = st.lists(st.tuples(st.floats(0, 1e308), counts()), min_size=1, max_size=8).filter(
    lambda epochs: any(weight for weight, _ in epochs)
)


@pytest.mark.parametrize(("text", "even", "pooled", "averaged"), WEIGHTINGS)
def test_the_papers_six_weightings(text, even, pooled, averaged):
    weights = parse_weights(text)
    found = [discounted(scheme, weights, epochs) for epochs in (EVEN, UNEVEN) for scheme in SCHEMES]
    assert found == pytest.approx([even, even, pooled, averaged], abs=5e-7)


@seeded
@given(schemes, weighted_epochs)
def test_both_schemes_lie_between_the_worst_and_the_best_epoch(scheme, epochs):
    weighed = [trust(*score) for weight, score in epochs if weight]
    assert min(weighed) - 1e-12 <= discounted(scheme, *zip(*epochs, strict=True)) <= max(weighed) + 1e-12


def test_discounting_can_exceed_the_undiscounted_score():
    undiscounted = trust(*map(sum, zip(*UNEVEN, strict=True)))
    assert undiscounted == pytest.approx(0.751825, abs=5e-7)
    assert all(discounted(scheme, [0, 0, 0, 0, 0, 1], UNEVEN) > undiscounted for scheme in SCHEMES)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("scale", [5e-324, 1e-9, 7, 5e307])
def test_only_the_ratio_of_the_weights_matters(scheme, scale):
    weights = [1, 0, 2, 3, 3, 1]
    scaled = [weight * scale for weight in weights]
    assert discounted(scheme, scaled, UNEVEN) == pytest.approx(discounted(scheme, weights, UNEVEN))


def test_a_half_life_halves_the_weight_of_older_epochs():
    assert half_life_weights(1, 3) == pytest.approx([1 / 7, 2 / 7, 4 / 7])
    weights = half_life_weights(4, MAX_EPOCHS)
    assert weights[-5] == pytest.approx(weights[-1] / 2)
    assert half_life_weights(5e-324, 3) == [0, 0, 1]


def test_weights_may_be_spaced_and_in_exponent_form():
    assert parse_weights(" 1, 2e0 ,+1., -0") == [0.25, 0.5, 0.25, 0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not 0"),
        ("1,,2", "Weight 2 is ''"),
        ("0.5;0.5", "not a number"),
        ("nan", "not a number"),
        ("1,inf", "Weight 2"),
        ("1_0", "not a number"),
        ("٣", "not a number"),
        ("1e999", "finite"),
        ("1,2,-3", "Weight 3 is -3.0; weights must not be negative"),
        ("0,0", "all zero"),
        pytest.param("1," * MAX_EPOCHS + "1", "not 521", id="too many"),
        pytest.param("1" * 100_000 + "x", "not a number", id="very long"),
    ],
)
def test_bad_weights_are_refused_with_the_cause(text, cause):
    with pytest.raises(Refusal) as caught:
        parse_weights(text)
    assert caught.value.code == "bad_weights"
    assert cause in caught.value.detail


@pytest.mark.parametrize(
    ("function", "args", "code"),
    [
        (discounted, ("mean", [1], [(0, 0)]), "bad_discount"),
        (discounted, ("pooled", [1, 1], [(0, 0)]), "bad_weights"),
        (discounted, ("pooled", [math.nan], [(0, 0)]), "bad_weights"),
        (discounted, ("pooled", [1], [(1, 2)]), "bad_counts"),
        (half_life_weights, (4, MAX_EPOCHS + 1), "bad_weights"),
        *[(half_life_weights, (epochs, 4), "bad_half_life") for epochs in (0, -1, math.nan, math.inf)],
    ],
)
def test_other_bad_input_is_refused(function, args, code):
    with pytest.raises(Refusal) as caught:
        function(*args)
    assert caught.value.code == code
