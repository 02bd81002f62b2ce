"""Folds the escrow's events into an index: each order's state and where its events are, by party and by state."""

from collections.abc import Sequence
from typing import Any

from keptword.projections.position import POSITION_BYTES, Read, position_key
from keptword.protocol.encoding import pack, unpack
from keptword.protocol.names import ROLES
from keptword.protocol.summary import Result

OPEN_STATES = ("opened", "accepted", "shipped", "delivered", "disputed")
STATES = (
    *OPEN_STATES,
    *("completed", "declined", "cancelled", "expired", "withdrawn"),
    *("defaulted", "lost", "ruled", "unruled", "called_off"),
)

ORDER = b"zo"
"""The position of an order's opening, to `[id, state, the positions of the results that concern it]`. Positions
arrive in order, which spares LevelDB from rewriting old entries."""

_STATE_PREFIXES = {state: b"zs" + state.encode() + b"\0" for state in STATES}


def state_prefix(state: str) -> bytes:
    return _STATE_PREFIXES[state]


def party_prefix(account: str, role: str) -> bytes:
    return b"zp" + bytes.fromhex(account) + role[0].encode()


def fold_orders(
    read: Read, locate: Read, height: int, results: Sequence[Result]
) -> dict[bytes, bytes | None]:
    """`locate` gives the position of a transaction in an earlier block."""
    changes: dict[bytes, bytes | None] = {}
    touched: dict[str, list[Any]] = {}
    for index, result in enumerate(results):
        position = position_key(height, index)
        for contract, kind, data in result.events:
            if contract != "escrow" or "order" not in data:
                continue
            order = touched.get(data["order"])
            if order is None:
                order_id = bytes.fromhex(data["order"])
                if kind == "opened":
                    state, positions = None, b""
                    for role in ROLES:
                        if data[role]:
                            changes[party_prefix(data[role], role) + position] = b""
                else:
                    _, state, positions = unpack(read(ORDER + (locate(order_id) or b"")) or b"")
                order = touched[data["order"]] = [order_id, state, state, positions]
            order[2] = data.get("state", order[2])
            if not order[3].endswith(position):
                order[3] += position
    for order_id, before, state, positions in touched.values():
        opening = positions[:POSITION_BYTES]
        changes[ORDER + opening] = pack([order_id, state, positions])
        if state != before:
            changes[_STATE_PREFIXES[state] + opening] = b""
            if before:
                changes[_STATE_PREFIXES[before] + opening] = None
    return changes
