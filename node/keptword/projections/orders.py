"""Folds the escrow's events into an index: each order's state and where its events are, by party and by state.

It knows no state by name, so it serves every version of the rules, and a genesis with an escrow of its own. An order
is whatever an `opened` event names by its own transaction's id. An event that concerns no such order is passed over,
and nothing here may raise, as that would stop every block.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from keptword.projections.position import HEIGHT_BYTES, POSITION_BYTES
from keptword.protocol.names import ROLES
from keptword.protocol.summary import Result
from keptword.rules.draft import Read
from keptword.rules.packing import pack, unpack

ORDER = b"zo"
"""The position of an order's opening, to `[id, state, the positions of the results that concern it]`. Positions
arrive in order, which spares LevelDB from rewriting old entries."""
BY_STATE = b"zs"


@lru_cache(maxsize=64)
def state_prefix(state: str) -> bytes:
    return BY_STATE + state.encode() + b"\0"


def party_prefix(account: str, role: str) -> bytes:
    """A height follows. The value joins the indexes of that block's results which opened the account's orders."""
    return b"zp" + bytes.fromhex(account) + role[0].encode()


def split_indexes(joined: bytes) -> list[bytes]:
    width = POSITION_BYTES - HEIGHT_BYTES
    return [joined[at : at + width] for at in range(0, len(joined), width)]


@dataclass(slots=True)
class _Entry:
    id: bytes
    stored_state: str | None
    state: str
    positions: bytes


class OrderFold:
    """One block's changes."""

    def __init__(self, read: Read, locate: Read, height: int) -> None:
        self._height = height.to_bytes(HEIGHT_BYTES)
        self._read = read
        self._locate = locate
        self._touched: dict[str, _Entry] = {}
        self._openings: defaultdict[tuple[str, str, bytes], set[bytes]] = defaultdict(set)
        """By account, role and height, the indexes to add."""

    def apply(self, position: bytes, result: Result) -> None:
        for contract, kind, data in result.events:
            if contract != "escrow" or type(order := data.get("order")) is not str:
                continue
            entry = self._touched.get(order)
            if entry is None:
                if kind == "opened" and result.tx_id and result.tx_id.hex() == order:
                    entry = _Entry(result.tx_id, None, "opened", position)
                    self._index_parties(position, data)
                elif (entry := self._load(order)) is None:
                    continue
                self._touched[order] = entry
            if kind != "opened" and "arbiter" in data:
                self._index_parties(entry.positions[:POSITION_BYTES], data)
            if type(state := data.get("state")) is str:
                entry.state = state
            if not entry.positions.endswith(position):
                entry.positions += position

    def finish(self) -> dict[bytes, bytes | None]:
        changes: dict[bytes, bytes | None] = {}
        for entry in self._touched.values():
            opening = entry.positions[:POSITION_BYTES]
            changes[ORDER + opening] = pack([entry.id, entry.state, entry.positions])
            if entry.state != entry.stored_state:
                changes[state_prefix(entry.state) + opening] = b""
                if entry.stored_state:
                    changes[state_prefix(entry.stored_state) + opening] = None
        for (account, role, height), indexes in self._openings.items():
            with suppress(ValueError):
                key = party_prefix(account, role) + height
                # An arbiter may join an order long after its block.
                earlier = split_indexes(self._read(key) or b"") if height != self._height else ()
                changes[key] = b"".join(sorted(indexes.union(earlier)))
        return changes

    def _index_parties(self, opening: bytes, data: dict[str, Any]) -> None:
        height, index = opening[:HEIGHT_BYTES], opening[HEIGHT_BYTES:]
        for role in ROLES:
            if type(account := data.get(role)) is str and len(account) == 64:
                self._openings[account.lower(), role, height].add(index)

    def _load(self, order: str) -> _Entry | None:
        try:
            opening = self._locate(bytes.fromhex(order))
        except ValueError:
            return None
        stored = opening and self._read(ORDER + opening)
        if not stored:
            return None
        order_id, state, positions = unpack(stored)
        return _Entry(order_id, state, state, positions) if order_id.hex() == order else None
