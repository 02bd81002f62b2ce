"""A missing vector or data file must not pass unnoticed in CI."""

import pytest

from tests.shared_data import shared


@pytest.mark.parametrize(("ci", "outcome"), [("true", pytest.fail.Exception), ("", pytest.skip.Exception)])
def test_a_missing_file_fails_in_ci_and_skips_elsewhere(monkeypatch, ci, outcome):
    monkeypatch.setenv("CI", ci)
    # Both are caught, or a skip where a failure belongs would merely skip this test.
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception), match="data/absent") as raised:
        shared("data/absent")
    assert raised.type is outcome
