"""What the embedded engine's validators sign, and how anyone checks that a quorum did."""

from collections.abc import Sequence
from hashlib import sha256
from typing import Any, NamedTuple, Self

from keptword.errors import Refusal
from keptword.protocol.encoding import decode, pack
from keptword.protocol.genesis import Genesis
from keptword.protocol.keys import verify
from keptword.protocol.validators import MAX_VALIDATORS, Validators, quorum

FORMAT = 1
PREVOTE = 1
PRECOMMIT = 2
NIL = b""
"""In place of a block's hash: a vote for no block."""

_HEADER_TYPES = [bytes, int, bytes, int, bytes, bytes]


class Header(NamedTuple):
    genesis_hash: bytes
    height: int
    parent_hash: bytes
    time_ms: int
    txs_hash: bytes
    app_hash: bytes
    """Of the state after this very block, so that the newest state of an idle chain is provable."""

    @property
    def hash(self) -> bytes:
        return sha256(b"keptword/header/1\n" + pack(self)).digest()


class Signature(NamedTuple):
    key: bytes
    signature: bytes


class Certificate(NamedTuple):
    """Votes of one kind, from one round, for one block."""

    round: int
    signatures: tuple[Signature, ...]


class Vote(NamedTuple):
    kind: int
    height: int
    round: int
    block_hash: bytes
    key: bytes
    signature: bytes


class Seal(NamedTuple):
    """What is stored beside a block to show that it is final: its header and a quorum of precommits."""

    header: Header
    certificate: Certificate

    def encode(self) -> bytes:
        return pack([FORMAT, self.header, self.certificate])

    @classmethod
    def decode(cls, data: bytes) -> Self:
        match decode(data, MAX_VALIDATORS):
            case [int(version), *_] if version != FORMAT:
                raise Refusal("unsupported_version", f"a seal has format {version}; upgrade keptword")
            case [version, list(header), [number, list(pairs)]] if _types([version, number]) == [int, int]:
                if _types(header) == _HEADER_TYPES and all(_types(pair) == [bytes, bytes] for pair in pairs):
                    signatures = tuple(Signature(*pair) for pair in pairs)
                    return cls(Header(*header), Certificate(number, signatures))
        raise Refusal("malformed", "a seal is [1, header, [round, [[key, signature]]]]")

    def to_anchor(self) -> dict[str, Any]:
        fields = self.header._asdict().items()
        return {
            "format": FORMAT,
            "header": {name: value.hex() if type(value) is bytes else value for name, value in fields},
            "round": self.certificate.round,
            "signatures": [
                {"key": key.hex(), "signature": signature.hex()}
                for key, signature in self.certificate.signatures
            ],
        }


def hash_txs(raws: Sequence[bytes]) -> bytes:
    return sha256(pack(raws)).digest()


def vote_message(genesis: Genesis, kind: int, height: int, round: int, block_hash: bytes) -> bytes:
    return b"keptword/vote/1\n" + pack([genesis.chain_id, genesis.hash, kind, height, round, block_hash])


def check_certificate(
    genesis: Genesis, validators: Validators, kind: int, header: Header, certificate: Certificate
) -> None:
    """Refuse unless validators with more than two thirds of the power cast this kind of vote for the header."""
    if header.genesis_hash != genesis.hash:
        raise _bad(f"block {header.height} belongs to a chain with another genesis")
    unheard = {validator.key: validator.power for validator in validators}
    power = 0
    for key, _ in certificate.signatures:
        if key.hex() not in unheard:
            raise _bad(f"a signer of block {header.height} is no validator, or is counted twice")
        power += unheard.pop(key.hex())
    if power < quorum(validators):
        raise _bad(f"block {header.height} is signed by power {power}, and a quorum is {quorum(validators)}")
    message = vote_message(genesis, kind, header.height, certificate.round, header.hash)
    for key, signature in certificate.signatures:
        if not verify(key, message, signature):
            raise _bad(f"the signature of {key.hex()} on block {header.height} does not hold")


def verify_seal(genesis: Genesis, validators: Validators, seal: bytes, raws: Sequence[bytes]) -> Header:
    """The header of a stored block, once its seal is known to make these transactions final."""
    header, certificate = Seal.decode(seal)
    check_certificate(genesis, validators, PRECOMMIT, header, certificate)
    if header.txs_hash != hash_txs(raws):
        raise _bad(f"the transactions of block {header.height} are not those that its header names")
    return header


def verify_anchor(
    genesis: Genesis, validators: Validators, height: int, app_hash: bytes, anchor: dict[str, Any]
) -> None:
    """Refuse unless `validators` made `app_hash` final at `height`. An empty block 1 vouches for height 0."""
    header, certificate = _read_anchor(anchor)
    if header.height != (height or 1):
        raise _bad(f"the anchor is for height {header.height}, not {height}")
    if header.app_hash != app_hash:
        raise _bad(f"the validators signed another app hash at height {height}")
    check_certificate(genesis, validators, PRECOMMIT, header, certificate)


def _read_anchor(anchor: Any) -> Seal:
    try:
        values = [anchor["header"][name] for name in Header._fields]
        header = [bytes.fromhex(value) if type(value) is str else value for value in values]
        pairs = [[bytes.fromhex(entry[name]) for name in Signature._fields] for entry in anchor["signatures"]]
        return Seal.decode(pack([anchor["format"], header, [anchor["round"], pairs]]))
    except Refusal as refusal:
        raise _bad(f"the anchor cannot be read: {refusal.detail}") from None
    except (KeyError, TypeError, ValueError, OverflowError):
        raise _bad(
            "the anchor is not a format, a header, a round and signatures, with hashes in hex"
        ) from None


def _types(values: Any) -> list[type] | None:
    return [*map(type, values)] if type(values) is list else None


def _bad(problem: str) -> Refusal:
    return Refusal("bad_proof", problem)
