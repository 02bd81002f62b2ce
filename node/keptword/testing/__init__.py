"""Runs contracts in process, on the real ledger. The `chain` pytest fixture gives a fresh `Chain`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from keptword.testing.chain import Chain, dev_genesis, named_key

__all__ = ["Chain", "dev_genesis", "named_key"]


def __getattr__(name: str) -> Any:
    """Pytest imports this package in every project that has Keptword installed, so the ledger loads on demand."""
    if name not in __all__:
        raise AttributeError(name)
    from keptword.testing import chain

    return getattr(chain, name)
