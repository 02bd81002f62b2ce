"""The part of ABCI 2.0 that we speak. Protobuf skips the fields that are not named here."""

from enum import IntEnum
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

Message = Any
"""The classes are made at import, so their fields have no static types."""
Reply = dict[str, Any]
"""A response's fields by name."""

# Each method's field number in Request, its number in Response, and the fields of both messages.
# Enumerations are spelled int32, which is the same on the wire, and * marks a repeated field.
_BLOCK = "txs *bytes 1, hash bytes 4, height int64 5, time Timestamp 6"
_METHODS = {
    "echo": (1, 2, "message string 1", "message string 1"),
    "flush": (2, 3, "", ""),
    "info": (
        3,
        4,
        "version string 1, abci_version string 4",
        "data string 1, app_version uint64 3, last_block_height int64 4, last_block_app_hash bytes 5",
    ),
    "init_chain": (
        5,
        6,
        "chain_id string 2, validators *ValidatorUpdate 4, initial_height int64 6",
        "app_hash bytes 3",
    ),
    "query": (6, 7, "path string 2", "code uint32 1, log string 3, height int64 9"),
    "check_tx": (8, 9, "tx bytes 1, type int32 2", "code uint32 1, log string 3"),
    "commit": (11, 12, "", ""),
    "list_snapshots": (12, 13, "", "snapshots *Snapshot 1"),
    "offer_snapshot": (13, 14, "snapshot Snapshot 1, app_hash bytes 2", "result int32 1"),
    "load_snapshot_chunk": (14, 15, "height uint64 1, format uint32 2, chunk uint32 3", "chunk bytes 1"),
    "apply_snapshot_chunk": (
        15,
        16,
        "index uint32 1, chunk bytes 2, sender string 3",
        "result int32 1, refetch_chunks *uint32 2, reject_senders *string 3",
    ),
    "prepare_proposal": (16, 17, "max_tx_bytes int64 1, height int64 5, time Timestamp 6", "txs *bytes 1"),
    "process_proposal": (17, 18, _BLOCK, "status int32 1"),
    "finalize_block": (
        20,
        21,
        _BLOCK,
        "tx_results *TxResult 2, validator_updates *ValidatorUpdate 3, app_hash bytes 5",
    ),
}
_PARTS = {
    "Timestamp": "seconds int64 1, nanos int32 2",
    "PublicKey": "ed25519 bytes 1",
    "ValidatorUpdate": "pub_key PublicKey 1, power int64 2",
    "TxResult": "code uint32 1",
    "Snapshot": "height uint64 1, format uint32 2, chunks uint32 3, hash bytes 4",
    "Exception": "error string 1",
}

OK, REFUSED = 0, 1


class Verdict(IntEnum):
    ACCEPT = 1
    REJECT = 2


class Offer(IntEnum):
    ACCEPT = 1
    REJECT = 3
    REJECT_FORMAT = 4


class Applied(IntEnum):
    ACCEPT = 1
    RETRY_SNAPSHOT = 4
    REJECT_SNAPSHOT = 5


def _declare(file: descriptor_pb2.FileDescriptorProto, name: str, fields: str, one_of: bool = False) -> None:
    message = file.message_type.add(name=name)
    if one_of:
        message.oneof_decl.add(name="value")
    for declaration in filter(None, fields.split(", ")):
        field_name, kind, number = declaration.split()
        field = message.field.add(name=field_name, number=int(number))
        field.label = field.LABEL_REPEATED if kind.startswith("*") else field.LABEL_OPTIONAL
        kind = kind.lstrip("*")
        if kind.islower():
            field.type = getattr(field, f"TYPE_{kind.upper()}")
        else:
            field.type, field.type_name = field.TYPE_MESSAGE, f".abci.{kind}"
        if one_of:
            field.oneof_index = 0


def _build() -> list[Any]:
    file = descriptor_pb2.FileDescriptorProto(name="abci.proto", package="abci", syntax="proto3")
    for name, fields in _PARTS.items():
        _declare(file, name, fields)
    requests, responses = [], ["exception Exception 1"]
    for method, (request_number, response_number, request_fields, response_fields) in _METHODS.items():
        _declare(file, f"Request_{method}", request_fields)
        _declare(file, f"Response_{method}", response_fields)
        requests.append(f"{method} Request_{method} {request_number}")
        responses.append(f"{method} Response_{method} {response_number}")
    _declare(file, "Request", ", ".join(requests), one_of=True)
    _declare(file, "Response", ", ".join(responses), one_of=True)
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(file.SerializeToString())
    return [
        message_factory.GetMessageClass(pool.FindMessageTypeByName(name))
        for name in ("abci.Request", "abci.Response")
    ]


Request, Response = _build()
