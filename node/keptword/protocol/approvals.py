"""How a call that waits for more admins is named.

Its id follows from the call, so an admin who is given an id can tell whether a node shows it the right call.
"""

from collections.abc import Mapping
from hashlib import sha256
from typing import Any

from keptword.protocol.encoding import encode

RIDER = "approval"
"""The argument with which a call of a built-in contract names the round that it is meant for."""
NEW_ROUND = "new"


def call_hash(contract: str, method: str, args: Mapping[str, Any]) -> bytes:
    return sha256(encode([contract, method, args])).digest()


def round_id(call: bytes, number: int) -> str:
    """The first round has the call's own hash, which is the only id that a client of the first release accepts."""
    return sha256(b"keptword/round/1\n" + encode([call, number])).hexdigest() if number else call.hex()
