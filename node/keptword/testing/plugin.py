"""The pytest plugin."""

from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from keptword.testing.chain import Chain


@pytest.fixture
def chain() -> "Chain":
    """A chain of your own, in this process, whose clock moves only when told."""
    from keptword.testing.chain import Chain

    return Chain()
