from tests.client.conftest import js, mock_node, sdk  # noqa: F401
from tests.explorer.conftest import browser  # noqa: F401
