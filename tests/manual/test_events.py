"""docs/events.md against the events that real chains emit, and against the contracts' source."""

import re
from collections import defaultdict
from functools import cache

from keptword.projections.order_table import table_under
from keptword.rules.versions import NEWEST, VERSIONS
from tests.formats.event_tour import every_event
from tests.shared_data import ROOT

# The escrow and the token pass a kind through these functions on its way to `emit`.
KIND_IN_SOURCE = re.compile(
    r'\b(?:emit|_record|_await|_hear|_announce|_move|_store)\(\s*(?:deal, )?(?:before, )?"(\w+)"'
)


def documented():
    """By type: the first rules that have it, and its fields. Those in a table's head belong to each of its rows."""
    events, shared = {}, []
    for line in (ROOT / "docs/events.md").read_text().splitlines():
        if line.startswith("| "):
            name, rules, fields, _ = (cell.strip() for cell in line.strip("|").split("|"))
            if name == "Type":
                shared = re.findall(r"`(\S+?)`", fields)
            else:
                events[name.strip("`")] = (int(rules), {*shared, *re.findall(r"`(\S+?)`", fields)})
    return events


EVENTS = documented()


@cache
def emitted(rules):
    """By type, the sets of fields with which it was seen."""
    shapes = defaultdict(list)
    for contract, kind, data in every_event(rules=rules):
        shapes[f"*.{kind}" if f"*.{kind}" in EVENTS else f"{contract}.{kind}"].append({*data})
    return shapes


def test_it_lists_exactly_the_events_and_says_which_rules_have_them():
    assert {*EVENTS} == {*emitted(NEWEST.version)}
    # The tour of rules 1 is frozen with the release, and has no timer that fails.
    assert {name for name, (rules, _) in EVENTS.items() if rules == 1} == {*emitted(1), "*.timer failed"}


def test_each_event_has_its_fields_and_no_others():
    for rules in VERSIONS:
        for name, shapes in emitted(rules).items():
            fields = EVENTS[name][1]
            always = {field for field in fields if not field.endswith("?")}
            for shape in shapes:
                assert always <= shape <= {field.rstrip("?") for field in fields}, name


def test_each_optional_field_occurs():
    seen = {name: set().union(*shapes) for name, shapes in emitted(NEWEST.version).items()}
    for name, (_, fields) in EVENTS.items():
        unseen = {field.rstrip("?") for field in fields} - seen[name]
        assert unseen <= {"beside", "beside_due"}, name
    assert {"beside", "beside_due"} <= seen["escrow.disputed"]


def test_the_contracts_name_no_other_event():
    table = table_under(NEWEST)
    named = {f"escrow.{state}" for state in table.states if not table.is_open(state)}
    for rules in VERSIONS.values():
        for contract, source in rules.contracts.items():
            named |= {f"{contract}.{kind}" for kind in KIND_IN_SOURCE.findall(source)}
    assert len(named) > 50
    assert named - {*EVENTS} == set()
