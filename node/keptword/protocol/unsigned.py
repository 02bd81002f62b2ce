"""Transactions with a blank signature. A dry run takes them, and a node that sees one can never send it on."""

from typing import Any

from keptword.protocol.encoding import encode, pack, unpack
from keptword.protocol.tx import VERSION, Tx, decode_tx

NOBODY = bytes(32)
"""The key of a read-only call that names no sender."""
_BLANK_SIGNATURE = bytes(64)


def unsigned_tx(
    key: bytes, chain_id: str, contract: str, method: str, args: dict[str, Any], expires_at: int
) -> Tx:
    body = encode([VERSION, chain_id, key, bytes(16), expires_at, contract, method, args])
    return decode_tx(pack([body, _BLANK_SIGNATURE]))


def without_signature(tx: Tx) -> Tx:
    """It keeps its id."""
    return decode_tx(pack([unpack(tx.raw)[0], _BLANK_SIGNATURE]))
