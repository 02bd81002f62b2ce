"""Keptword: reputation from what escrow contracts saw happen.

These names are the SDK. Each is imported on first use, so that a node or a command pays for none of them.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from keptword.client.approvals import ApprovalWarning
    from keptword.client.clients import AsyncClient, Client
    from keptword.client.errors import BadProof, NotFinal, NotFound, Rejected, TxFailed, Unavailable
    from keptword.client.home import key_path, load_genesis
    from keptword.client.keyfile import load_key, save_key
    from keptword.client.keystore import KeyStore
    from keptword.client.pin import with_pin
    from keptword.client.proofs import verify_receipt, verify_record, verify_reputation
    from keptword.client.record import ProvedRecord
    from keptword.client.sending import sign
    from keptword.client.signers import ExternalKey, Signer
    from keptword.errors import KeptwordError
    from keptword.protocol.keys import Key
    from keptword.protocol.tx import Tx

__all__ = [
    "ApprovalWarning",
    "AsyncClient",
    "BadProof",
    "Client",
    "ExternalKey",
    "KeptwordError",
    "Key",
    "KeyStore",
    "NotFinal",
    "NotFound",
    "ProvedRecord",
    "Rejected",
    "Signer",
    "Tx",
    "TxFailed",
    "Unavailable",
    "key_path",
    "load_genesis",
    "load_key",
    "save_key",
    "sign",
    "verify_receipt",
    "verify_record",
    "verify_reputation",
    "with_pin",
]

_MODULES = {
    "client.approvals": ("ApprovalWarning",),
    "client.clients": ("AsyncClient", "Client"),
    "client.errors": ("BadProof", "NotFinal", "NotFound", "Rejected", "TxFailed", "Unavailable"),
    "client.home": ("key_path", "load_genesis"),
    "client.keyfile": ("load_key", "save_key"),
    "client.keystore": ("KeyStore",),
    "client.pin": ("with_pin",),
    "client.proofs": ("verify_receipt", "verify_record", "verify_reputation"),
    "client.record": ("ProvedRecord",),
    "client.sending": ("sign",),
    "client.signers": ("ExternalKey", "Signer"),
    "errors": ("KeptwordError",),
    "protocol.keys": ("Key",),
    "protocol.tx": ("Tx",),
}

# Hidden from type checkers, which would otherwise accept any misspelled name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"keptword.{module}"), name)
        raise AttributeError(f"module 'keptword' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
