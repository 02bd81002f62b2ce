"""Folds the escrow's events into an index: each order's state and where its events are, by party and by state."""

from dataclasses import dataclass
from typing import Any

from keptword.projections.position import POSITION_BYTES
from keptword.protocol.encoding import pack, unpack
from keptword.protocol.names import ROLES
from keptword.protocol.summary import Result
from keptword.rules.draft import Read

OPEN_STATES = ("opened", "accepted", "shipped", "delivered", "disputed")
STATES = (
    *OPEN_STATES,
    *("completed", "declined", "cancelled", "expired", "withdrawn"),
    *("defaulted", "lost", "ruled", "unruled", "called_off"),
)

ORDER = b"zo"
"""The position of an order's opening, to `[id, state, the positions of the results that concern it]`. Positions
arrive in order, which spares LevelDB from rewriting old entries."""


def state_prefix(state: str) -> bytes:
    return b"zs" + state.encode() + b"\0"


def party_prefix(account: str, role: str) -> bytes:
    return b"zp" + bytes.fromhex(account) + role[0].encode()


@dataclass(slots=True)
class _Entry:
    id: bytes
    stored_state: str | None
    state: str
    positions: bytes


class OrderFold:
    """One block's changes."""

    def __init__(self, read: Read, locate: Read) -> None:
        self._read = read
        self._locate = locate
        self._touched: dict[str, _Entry] = {}
        self._changes: dict[bytes, bytes | None] = {}

    def apply(self, position: bytes, result: Result) -> None:
        for contract, kind, data in result.events:
            if contract != "escrow" or "order" not in data:
                continue
            entry = self._touched.get(data["order"])
            if entry is None:
                entry = self._open(position, data) if kind == "opened" else self._load(data["order"])
                self._touched[data["order"]] = entry
            entry.state = data.get("state", entry.state)
            if not entry.positions.endswith(position):
                entry.positions += position

    def finish(self) -> dict[bytes, bytes | None]:
        changes = self._changes
        for entry in self._touched.values():
            opening = entry.positions[:POSITION_BYTES]
            changes[ORDER + opening] = pack([entry.id, entry.state, entry.positions])
            if entry.state != entry.stored_state:
                changes[state_prefix(entry.state) + opening] = b""
                if entry.stored_state:
                    changes[state_prefix(entry.stored_state) + opening] = None
        return changes

    def _open(self, position: bytes, terms: dict[str, Any]) -> _Entry:
        for role in ROLES:
            if terms[role]:
                self._changes[party_prefix(terms[role], role) + position] = b""
        return _Entry(bytes.fromhex(terms["order"]), None, "opened", b"")

    def _load(self, order: str) -> _Entry:
        opening = self._locate(bytes.fromhex(order)) or b""
        order_id, state, positions = unpack(self._read(ORDER + opening) or b"")
        return _Entry(order_id, state, state, positions)
