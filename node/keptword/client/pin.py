"""A pin: a block that a client starts from in place of the genesis, so that earlier validators can forge nothing.

Its text also holds the few settings that a proof needs, so that a badge can do without the genesis. docs/proofs.md
defines the form, and the JavaScript module must write the same text.
"""

from base64 import b64decode, urlsafe_b64encode
from dataclasses import dataclass, fields
from hashlib import sha256
from typing import NamedTuple, Self

from keptword.errors import Refusal
from keptword.protocol.encoding import decode, pack
from keptword.protocol.genesis import Genesis
from keptword.protocol.validators import Validator, Validators

PREFIX = "kwpin1."
_CHECKSUM_BYTES = 4


class Pin(NamedTuple):
    height: int
    app_hash: bytes
    next_validators_hash: bytes
    """It differs from the signers' if this very block changed the validators."""
    signers: Validators

    def to_text(self, genesis: Genesis) -> str:
        signers = [[bytes.fromhex(key), name, power] for key, name, power in self.signers]
        body = pack([*_settings(genesis), self.height, self.app_hash, self.next_validators_hash, signers])
        return PREFIX + urlsafe_b64encode(body + _checksum(body)).decode().rstrip("=")

    @classmethod
    def from_text(cls, text: str, genesis: Genesis) -> Self:
        text = text.strip()
        remedy = "make one with `keptword pin`"
        damaged = Refusal("bad_pin", f"a pin starts with {PREFIX} and must be copied whole; {remedy}")
        try:
            whole = b64decode(text.removeprefix(PREFIX) + "==", "-_")
            body, checksum = whole[:-_CHECKSUM_BYTES], whole[-_CHECKSUM_BYTES:]
            *settings, height, app_hash, next_hash, rows = decode(body)
            signers = tuple(Validator(key.hex(), name, power) for key, name, power in rows)
        except (Refusal, ValueError, TypeError, AttributeError):
            raise damaged from None
        if not text.startswith(PREFIX) or checksum != _checksum(body):
            raise damaged
        if settings != _settings(genesis):
            raise Refusal("bad_pin", f"the pin is of a chain with another genesis; {remedy}")
        return cls(height, app_hash, next_hash, signers)


@dataclass(frozen=True, kw_only=True)
class _Pinned(Genesis):
    """The pin travels with the genesis, so no path to a proof can leave it behind."""

    pin: Pin


def with_pin(genesis: Genesis, pin: str) -> Genesis:
    """The same genesis, under which proofs are checked from the pinned block on."""
    settings = {field.name: getattr(genesis, field.name) for field in fields(Genesis)}
    return _Pinned(**settings, pin=Pin.from_text(pin, genesis))


def pin_of(genesis: Genesis) -> Pin | None:
    return genesis.pin if isinstance(genesis, _Pinned) else None


def _settings(genesis: Genesis) -> list[object]:
    identity = [genesis.chain_id, genesis.hash, genesis.engine]
    return [*identity, [*genesis.band_edges], genesis.epoch_seconds, genesis.rules]


def _checksum(body: bytes) -> bytes:
    return sha256(body).digest()[:_CHECKSUM_BYTES]
