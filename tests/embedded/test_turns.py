import itertools
from collections import Counter
from random import Random

import pytest

from keptword.engines.embedded.turns import Turns
from keptword.protocol.validators import MAX_POWER, MAX_VALIDATORS, Validator


def seats(powers, first, count, follow_power=True):
    validators = tuple(Validator(f"{seat:02}", "name", power) for seat, power in enumerate(powers))
    return [int(Turns(validators, first, follow_power).proposer(round)) for round in range(count)]


@pytest.mark.parametrize("power", [1, 10, MAX_POWER])
@pytest.mark.parametrize("count", [1, 2, 4, 7, MAX_VALIDATORS])
def test_equal_powers_take_turns_as_in_the_first_release(count, power):
    for height in (1, count * power - 3 + count, 2**40 + 5):
        assert seats([power] * count, height, 9) == [(height + round) % count for round in range(9)]


def test_rules_1_ignore_power():
    assert seats([5, 1, 100], 7, 4, follow_power=False) == [1, 2, 0, 1]


def test_each_validator_has_as_many_turns_in_a_cycle_as_it_has_power():
    random = Random(0)
    for _ in range(20):
        powers = [random.choice((1, 2, 3, 10, 37)) for _ in range(random.randint(1, 8))]
        assert Counter(seats(powers, random.randrange(10**9), sum(powers))) == dict(enumerate(powers))


def test_neighbours_of_little_power_never_follow_one_another():
    powers = [100, *[1] * 16, 100, 100]
    light = [at for at, seat in enumerate(seats(powers, 0, sum(powers))) if powers[seat] == 1]
    assert min(later - earlier for earlier, later in itertools.pairwise(light)) > 10


def test_the_schedule_is_fixed_because_running_chains_depend_on_it():
    assert seats([3, 2, 2, 1, 1], 0, 9) == [0, 1, 2, 0, 1, 3, 0, 2, 4]
