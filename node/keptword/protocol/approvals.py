"""How a call that waits for more admins is named.

Its id is the hash of the call as a node lists it, so an admin who is given an id can tell whether it is shown the right
call. A client of the first release makes that very check, and approves by sending the listed arguments.
"""

from collections.abc import Mapping
from hashlib import sha256
from typing import Any

from keptword.protocol.encoding import encode
from keptword.protocol.genesis import BUILT_INS

RIDER = "approval"
"""The argument with which a call of a built-in contract names its round, by the round's id or its number."""
NEW_ROUND = "new"


def call_hash(contract: str, method: str, args: Mapping[str, Any]) -> bytes:
    return sha256(encode([contract, method, args])).digest()


def listed_args(contract: str, args: Mapping[str, Any], number: int) -> dict[str, Any]:
    """A later round of an equal call carries its number, and so has an id of its own.

    A deployed contract's arguments are all its own, so its rounds share an id.
    """
    return {**args, RIDER: number} if number and contract in BUILT_INS else {**args}


def round_id(contract: str, method: str, args: Mapping[str, Any], number: int) -> str:
    return call_hash(contract, method, listed_args(contract, args, number)).hex()
