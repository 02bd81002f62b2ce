"""The ledger as an ABCI 2.0 application, with a CometBFT 0.38 process beside it."""

from typing import TYPE_CHECKING, Any

from keptword.engines.cometbft.binary import find_binary
from keptword.engines.cometbft.settings import CometSettings

if TYPE_CHECKING:
    from keptword.engines.cometbft.engine import CometEngine
    from keptword.engines.cometbft.history import check_seal

__all__ = ["CometEngine", "CometSettings", "check_seal", "find_binary"]


def __getattr__(name: str) -> Any:
    """Commands that only read settings or look for the binary need not load protobuf and aiohttp."""
    if name == "CometEngine":
        from keptword.engines.cometbft.engine import CometEngine

        return CometEngine
    if name == "check_seal":
        from keptword.engines.cometbft.history import check_seal

        return check_seal
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
