"""A program written against a release keeps working.

No name, argument, flag, route, answer's field, event or error code goes, changes its type or becomes required.
No price or bound of released rules moves.
"""

import pytest

from tests.formats.surface import events, released, surface

RELEASED = released()
RETIRED = {
    "error rebuild_needed exists": "A ledger now folds its projections again by itself, so nothing is refused.",
}


@pytest.fixture(scope="module")
def offered():
    return {*surface()}


def test_everything_that_was_released_is_still_offered(offered):
    assert [line for line in sorted(RELEASED - offered) if not line.endswith(": required")] == sorted(RETIRED)


@pytest.mark.parametrize(("rules", "next_release"), [(1, "0.2.0"), (2, "0.3.0")])
def test_a_chain_on_released_rules_emits_exactly_their_events(rules, next_release):
    assert {*events(rules=rules)} == {line for line in released(next_release) if line.startswith("event ")}


def test_nothing_that_was_released_demands_more(offered):
    demands = [line for line in sorted(offered - RELEASED) if line.endswith(": required")]
    assert [line for line in demands if f"{line.partition(' takes ')[0]} exists" in RELEASED] == []
