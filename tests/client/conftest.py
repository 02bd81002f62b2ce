import os
import shutil
from contextlib import ExitStack, closing

import pytest

from tests.client.mock_node import MockNode
from tests.client.sdks import PYTHON
from tests.js.bridge import JavaScript


@pytest.fixture(scope="session")
def node_js():
    program = shutil.which("node")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Node.js is not installed")
    return program


@pytest.fixture(scope="module")
def js():
    with closing(JavaScript()) as running:
        yield running


@pytest.fixture(params=["python", "javascript"])
def sdk(request):
    return PYTHON if request.param == "python" else request.getfixturevalue("js")


@pytest.fixture
def mock_node(net):
    """Takes a behaviour, and gives a mock node in front of the devnet's first."""
    with ExitStack() as running:
        yield lambda *args, chain_id=net.genesis.chain_id, **options: running.enter_context(
            closing(MockNode(net.urls[0], chain_id, *args, **options))
        )
