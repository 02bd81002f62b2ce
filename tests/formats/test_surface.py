"""A program written against a release keeps working: no name, argument, flag or route goes or becomes required."""

from pathlib import Path

from tests.formats.surface import surface

RELEASED = {*(Path(__file__).parent / "surface.txt").read_text().splitlines()}


def test_everything_that_was_released_is_still_offered():
    assert [line for line in sorted(RELEASED - {*surface()}) if not line.endswith(": required")] == []


def test_nothing_that_was_released_demands_more():
    demands = [line for line in surface() if line.endswith(": required") and line not in RELEASED]
    assert [line for line in demands if f"{line.partition(' takes ')[0]} exists" in RELEASED] == []
