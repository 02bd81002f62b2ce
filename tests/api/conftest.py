import logging
from contextlib import AsyncExitStack

import pytest

from tests.api.harness import Market, served


@pytest.fixture
def market():
    return Market()


@pytest.fixture
async def start_api(caplog):
    """Takes a chain, limits and settings. The server may log no error unless the test clears it."""
    async with AsyncExitStack() as running:
        yield lambda *args, **settings: running.enter_async_context(served(*args, **settings))
    assert not [record for record in caplog.get_records("call") if record.levelno >= logging.ERROR]


@pytest.fixture
async def api(start_api, market):
    return await start_api(market)
