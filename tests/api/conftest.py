import logging
from contextlib import AsyncExitStack, closing

import pytest

from keptword.ledger.leveldb import LevelStore
from tests.api.harness import Market, served


@pytest.fixture
def store(tmp_path):
    with closing(LevelStore(tmp_path / "store")) as opened:
        yield opened


@pytest.fixture
def market(store):
    return Market(store)


@pytest.fixture
async def start_api(caplog, store):
    """Takes a chain, limits and settings. The server may log no error, and stops before the store closes."""
    async with AsyncExitStack() as running:
        yield lambda *args, **settings: running.enter_async_context(served(*args, **settings))
    assert not [record for record in caplog.get_records("call") if record.levelno >= logging.ERROR]


@pytest.fixture
async def api(start_api, market):
    return await start_api(market)
