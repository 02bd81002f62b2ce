from tests.api.conftest import start_api, store

__all__ = ["start_api", "store"]
