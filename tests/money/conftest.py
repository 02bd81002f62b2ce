import pytest

from tests.money.support import Consortium


@pytest.fixture
def consortium():
    return Consortium()
