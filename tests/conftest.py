"""Real devnets for any test: each in its own folder, on free ports, and stopped afterwards."""

from contextlib import ExitStack

import pytest
from hypothesis import settings

# The same examples in every run, and no complaint that a busy machine draws them slowly.
settings.load_profile("ci")


def _devnets(tmp_path_factory):
    from tests.support import devnet_in

    with ExitStack() as running:
        yield lambda **options: running.enter_context(devnet_in(tmp_path_factory.mktemp("home"), **options))


@pytest.fixture
def start_devnet(tmp_path_factory):
    """Takes the options of `Devnet.up`, and returns the `Devnet`."""
    yield from _devnets(tmp_path_factory)


@pytest.fixture(scope="module")
def start_module_devnet(tmp_path_factory):
    yield from _devnets(tmp_path_factory)


@pytest.fixture(scope="module", params=["embedded", "cometbft"])
def engine(request):
    """Runs a test on each engine. Commands that the test starts find the CometBFT binary too."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "cometbft":
            from tests.cometbft_binary import cometbft_binary

            patch.setenv("KEPTWORD_COMETBFT", str(cometbft_binary()))
        yield request.param
