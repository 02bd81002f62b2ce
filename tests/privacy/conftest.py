import pytest

from tests.api.conftest import market, start_api, store  # noqa: F401
from tests.privacy.shop import Shop


@pytest.fixture(autouse=True)
def no_credentials_of_the_developer_s(monkeypatch):
    for name in ("KEPTWORD_TOKEN", "KEPTWORD_BASIC_AUTH", "KEPTWORD_HEADERS"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="module")
def shop(start_module_devnet):
    return Shop(start_module_devnet(nodes=1, private=True))
