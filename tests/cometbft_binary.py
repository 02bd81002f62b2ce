"""Finds the real CometBFT for the tests that need it."""

import os
from functools import cache
from pathlib import Path

import pytest

from keptword.engines.cometbft import find_binary
from keptword.errors import Refusal

INSTALLED_BY_MAKE = Path(__file__).resolve().parent.parent / ".tools" / "cometbft"


@cache
def cometbft_binary():
    """The binary's path. Without one the test is skipped, except in CI, where it fails."""
    use_ours = INSTALLED_BY_MAKE.exists() and not os.environ.get("KEPTWORD_COMETBFT")
    try:
        return find_binary(str(INSTALLED_BY_MAKE) if use_ours else None)
    except Refusal as refusal:
        reason = f"this test needs CometBFT, which `make cometbft` installs: {refusal}"
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)
