import os
import shutil

import pytest


@pytest.fixture(scope="session")
def node_js():
    program = shutil.which("node")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Node.js is not installed")
    return program
