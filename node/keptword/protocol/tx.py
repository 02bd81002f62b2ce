"""Signed transactions.

On the wire a transaction is `[body: bin, signature: bin 64]`. Its id is the hash of what was signed, so another
signature cannot make a second transaction of the same body. Each has one encoding, and any other is refused.
"""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

from keptword.errors import Refusal
from keptword.protocol.encoding import SCALARS, decode, encode, pack, unpack
from keptword.protocol.keys import Key, verify

VERSION = 1
DOMAIN = b"keptword/tx/1\n"
MAX_TX_BYTES = 96 * 1024
MAX_LIFETIME_SECONDS = 24 * 3600
MAX_BATCH = 1000

PASSING_REFUSALS = frozenset({"expiry_too_far", "not_a_member", "over_quota", "suspended"})
"""These hold only at one node's clock or height, so a copy that another node holds may still run. `expired` and
`key_replaced` are for ever, since block time never goes back and no key is used twice."""

_SIGNATURE_BYTES = 64
_BODY_END = -(2 + _SIGNATURE_BYTES)
"""The signature comes last, after the two bytes that head a bin 8. Slicing there is faster than decoding."""
_PLAIN_ARGS = 16
_BODY_TYPES = [int, str, bytes, bytes, int, str, str, dict]
_BODY_SHAPE = "[1, chain_id, sender: bin 32, salt: bin 16, expires_at, contract, method, args: map]"


@dataclass(slots=True, eq=False)
class Tx:
    """A value: nothing changes it once it is made. It is not frozen only because that makes building one slow."""

    raw: bytes
    id: bytes
    chain_id: str
    sender: str
    """The signing key in hex. It is the account's address until the key is replaced."""
    expires_at: int
    contract: str
    method: str
    plain_args: dict[str, Any] | None
    """None unless they are few and flat: decoded, others can take 64 times the memory of their bytes."""
    verified: bool = False
    """True on the copy that checking the signature gives, so that the ledger need not check it again."""
    absent_up_to: int = -1
    """Unused. It stays because the first release's constructor takes it."""

    @property
    def args(self) -> dict[str, Any]:
        if self.plain_args is not None:
            return self.plain_args
        args: dict[str, Any] = unpack(unpack(self.raw)[0])[-1]
        return args


def sign_tx(
    key: Key,
    chain_id: str,
    contract: str,
    method: str,
    args: dict[str, Any],
    expires_at: int,
    salt: bytes | None = None,
) -> Tx:
    """Build and sign a transaction. Without `salt`, a random one makes it distinct from every other."""
    salt = os.urandom(16) if salt is None else salt
    body = encode([VERSION, chain_id, key.public, salt, expires_at, contract, method, args])
    message = DOMAIN + body
    raw = pack([body, key.sign(message)])
    _check_size(raw)
    return Tx(raw, sha256(message).digest(), chain_id, key.address, expires_at, contract, method, None)


def decode_tx(raw: bytes) -> Tx:
    """Check a transaction's form. The signature is left to `check_signature`."""
    _check_size(raw)
    body = raw[_body_start(raw) : _BODY_END]
    if pack([body, raw[-_SIGNATURE_BYTES:]]) != raw:
        decode(raw)
        raise Refusal("malformed", "a transaction is [body: bin, signature: bin 64]")
    fields = decode(body)
    if type(fields) is not list or [*map(type, fields)] != _BODY_TYPES or fields[0] != VERSION:
        if type(fields) is list and fields and type(fields[0]) is int and fields[0] != VERSION:
            raise Refusal("unsupported_version", f"this node reads version {VERSION}, not {fields[0]}")
        raise Refusal("malformed", f"a transaction's body is {_BODY_SHAPE}")
    _, chain_id, sender, salt, expires_at, contract, method, args = fields
    if len(sender) != 32 or len(salt) != 16:
        raise Refusal("malformed", f"a transaction's body is {_BODY_SHAPE}")
    if len(args) > _PLAIN_ARGS or not SCALARS.issuperset(map(type, args.values())):
        args = None
    return Tx(raw, sha256(DOMAIN + body).digest(), chain_id, sender.hex(), expires_at, contract, method, args)


def id_of(raw: bytes) -> bytes:
    """For bytes that `decode_tx` has accepted."""
    return sha256(DOMAIN + raw[_body_start(raw) : _BODY_END]).digest()


def signature_holds(raw: bytes, sender: str) -> bool:
    """Whether `sender` signed `raw`, which `decode_tx` has accepted."""
    return verify(bytes.fromhex(sender), DOMAIN + raw[_body_start(raw) : _BODY_END], raw[-_SIGNATURE_BYTES:])


def check_signature(tx: Tx) -> Tx:
    """The transaction as a verified one. Raises a `Refusal` if its signature does not hold."""
    if tx.verified:
        return tx
    if not signature_holds(tx.raw, tx.sender):
        raise bad_signature()
    return as_verified(tx)


def genuine_among(txs: Iterable[Tx]) -> dict[bytes, Tx]:
    """Those whose signatures hold, as verified ones, by their bytes."""
    return {tx.raw: as_verified(tx) for tx in txs if signature_holds(tx.raw, tx.sender)}


def as_verified(tx: Tx) -> Tx:
    """Only for a caller that has seen `signature_holds` say so."""
    return Tx(
        tx.raw, tx.id, tx.chain_id, tx.sender, tx.expires_at, tx.contract, tx.method, tx.plain_args, True
    )


def bad_signature() -> Refusal:
    return Refusal(
        "bad_signature", "the signature is not the sender's, or the body was changed after signing"
    )


def _body_start(raw: bytes) -> int:
    """Past the array's marker and the header of a bin 8, bin 16 or bin 32."""
    marker = raw[1:2]
    return 3 if marker == b"\xc4" else 4 if marker == b"\xc5" else 6


def _check_size(raw: bytes) -> None:
    if len(raw) > MAX_TX_BYTES:
        raise Refusal("tx_too_large", f"a transaction has at most {MAX_TX_BYTES} bytes, not {len(raw)}")
