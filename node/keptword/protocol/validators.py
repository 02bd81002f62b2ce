"""Who signs blocks."""

from collections.abc import Iterable
from hashlib import sha256
from typing import NamedTuple

from keptword.protocol.encoding import pack

MAX_VALIDATORS = 64
MAX_POWER = 1_000_000
DEFAULT_POWER = 10
"""For new chains. CometBFT divides powers as integers, which misjudges a third of a few validators of power 1."""


class Validator(NamedTuple):
    key: str
    """The Ed25519 public key in hex."""
    name: str
    power: int = 1


Validators = tuple[Validator, ...]
"""Always sorted by key."""


def validators_hash(validators: Iterable[Validator]) -> bytes:
    return sha256(b"keptword/validators/1\n" + pack(sorted(validators))).digest()


def quorum(validators: Iterable[Validator]) -> int:
    """The least voting power that is more than two thirds."""
    return sum(validator.power for validator in validators) * 2 // 3 + 1
