from tests.client.conftest import js  # noqa: F401
