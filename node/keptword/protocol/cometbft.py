"""Checks CometBFT 0.38's signed headers. Header H + 1 carries the app hash and the hash of block H.

An anchor is the `signed_header` of CometBFT's `/commit` route. The few protobuf messages that get hashed or
signed are spelled out here, because their bytes must match Go's exactly and a client should start at once.
"""

import re
from base64 import b64decode
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from typing import Any

from keptword.errors import Refusal
from keptword.protocol import merkle
from keptword.protocol.genesis import Genesis
from keptword.protocol.keys import verify
from keptword.protocol.validators import Validator, Validators, quorum

_PRECOMMIT = 2
_ABSENT, _FOR_THE_BLOCK = 1, 2
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TIME = re.compile(r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?Z", re.ASCII)
_HASHES = (
    "last_commit_hash",
    "data_hash",
    "validators_hash",
    "next_validators_hash",
    "consensus_hash",
    "app_hash",
    "last_results_hash",
    "evidence_hash",
    "proposer_address",
)


def verify_anchor(
    genesis: Genesis, validators: Validators, height: int, app_hash: bytes, anchor: dict[str, Any]
) -> None:
    """Refuse unless more than two thirds of `validators` signed that block `height` led to `app_hash`."""
    with _reading():
        header, commit = anchor["header"], anchor["commit"]
        _need(header["chain_id"] == genesis.chain_id, "is of another chain")
        _need(_number(header["height"]) == height + 1, f"is not that of block {height + 1}")
        _need(_number(commit["height"]) == height + 1, "comes with the votes of another height")
        _need(_hex(header["app_hash"]) == app_hash, "carries another app hash")
        _need(_hex(header["validators_hash"]) == _set_hash(validators), "names other validators")
        _need(_hex(commit["block_id"]["hash"]) == _header_hash(header), "is not the one that was voted for")
        power = 0
        for validator, vote in zip(_in_order(validators), commit["signatures"], strict=True):
            if vote["block_id_flag"] == _FOR_THE_BLOCK:
                _need(_holds(genesis, commit, validator, vote), f"has a false vote of {validator.name}")
                power += validator.power
        _need(power >= quorum(validators), "is signed by no more than two thirds of the voting power")


def anchored_block_hash(anchor: dict[str, Any]) -> bytes:
    """The hash of the block whose app hash `anchor` carries. It is empty for the genesis."""
    with _reading():
        return _hex(anchor["header"]["last_block_id"]["hash"])


def without_idle_votes(genesis: Genesis, validators: Validators, anchor: dict[str, Any]) -> dict[str, Any]:
    """Blank the votes that do not count. CometBFT accepts some odd signatures that libsodium does not."""
    with _reading():
        commit = anchor["commit"]
        votes = [
            vote
            if vote["block_id_flag"] == _FOR_THE_BLOCK and _holds(genesis, commit, validator, vote)
            else {"block_id_flag": _ABSENT}
            for validator, vote in zip(_in_order(validators), commit["signatures"], strict=True)
        ]
        return {"header": anchor["header"], "commit": {**commit, "signatures": votes}}


def short_address(key: str) -> str:
    """How CometBFT names the holder of a key, as a validator and as a peer."""
    return sha256(bytes.fromhex(key)).hexdigest()[:40]


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise Refusal("bad_proof", f"the signed header is malformed: {error!r:.200}") from None


def _need(condition: bool, problem: str) -> None:
    if not condition:
        raise Refusal("bad_proof", f"the signed header {problem}")


def _in_order(validators: Validators) -> list[Validator]:
    return sorted(validators, key=lambda validator: (-validator.power, short_address(validator.key)))


def _set_hash(validators: Validators) -> bytes:
    return merkle.root(
        [
            _nested(1, _nested(1, bytes.fromhex(validator.key))) + _integer(2, validator.power)
            for validator in _in_order(validators)
        ]
    )


def _header_hash(header: dict[str, Any]) -> bytes:
    version = header["version"]
    return merkle.root(
        [
            _integer(1, _number(version["block"])) + _integer(2, _number(version.get("app", 0))),
            _bytes(1, header["chain_id"].encode()),
            _integer(1, _number(header["height"])),
            _timestamp(header["time"]),
            _block_id(header["last_block_id"]),
            *(_bytes(1, _hex(header[name])) for name in _HASHES),
        ]
    )


def _holds(genesis: Genesis, commit: dict[str, Any], validator: Validator, vote: dict[str, Any]) -> bool:
    message = (
        _integer(1, _PRECOMMIT)
        + _fixed(2, _number(commit["height"]))
        + _fixed(3, _number(commit["round"]))
        + _nested(4, _block_id(commit["block_id"]))
        + _nested(5, _timestamp(vote["timestamp"]))
        + _bytes(6, genesis.chain_id.encode())
    )
    signature = b64decode(vote["signature"], validate=True)
    return _hex(vote["validator_address"]).hex() == short_address(validator.key) and verify(
        bytes.fromhex(validator.key), _varint(len(message)) + message, signature
    )


def _block_id(block_id: dict[str, Any]) -> bytes:
    parts = block_id["parts"]
    part_set = _integer(1, _number(parts["total"])) + _bytes(2, _hex(parts["hash"]))
    return _bytes(1, _hex(block_id["hash"])) + _nested(2, part_set)


def _timestamp(text: str) -> bytes:
    match = _TIME.fullmatch(text)
    if match is None:
        raise ValueError("a time is not in RFC 3339 form")
    seconds = (datetime.fromisoformat(match[1] + "Z") - _EPOCH) // timedelta(seconds=1)
    return _integer(1, seconds % 2**64) + _integer(2, int((match[2] or "").ljust(9, "0")))


def _number(value: Any) -> int:
    """CometBFT's JSON has 64-bit integers as strings and smaller ones as numbers."""
    if type(value) not in (int, str) or not re.fullmatch(r"0|[1-9][0-9]{0,17}", str(value)):
        raise ValueError("a number is out of range")
    return int(value)


def _hex(text: str) -> bytes:
    if not re.fullmatch(r"[0-9A-Fa-f]{0,64}", text):
        raise ValueError("a hash is not hexadecimal")
    return bytes.fromhex(text)


def _varint(number: int) -> bytes:
    encoded = bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*encoded, number])


def _nested(field: int, message: bytes) -> bytes:
    """Unlike the scalars below, a message is written even when it is empty."""
    return bytes([field << 3 | 2]) + _varint(len(message)) + message


def _bytes(field: int, value: bytes) -> bytes:
    return _nested(field, value) if value else b""


def _integer(field: int, value: int) -> bytes:
    return bytes([field << 3]) + _varint(value) if value else b""


def _fixed(field: int, value: int) -> bytes:
    return bytes([field << 3 | 1]) + value.to_bytes(8, "little") if value else b""
