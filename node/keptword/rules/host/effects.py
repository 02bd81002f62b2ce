"""The host functions that leave something behind: table entries, events and timers.

The built-in contracts are part of genesis and are trusted with sizes and shapes, so they pay by the byte and no more.
A deployed contract's values are walked and paid for before they are encoded, and its timers are counted.
"""

import re
from typing import Any

from keptword.protocol.encoding import pack, unpack
from keptword.rules import slots
from keptword.rules.frame import EVENT_GAS, READ_GAS, STORED_BYTE_GAS, WRITE_GAS, Frame, checked_key
from keptword.rules.host.pots import standing_of
from keptword.vm import ContractFailure, freeze, thaw

TIMER_GAS = WRITE_GAS + 128 * STORED_BYTE_GAS
MAX_UNAPPROVED_TIMERS = 10_000
UNAPPROVED_REARM_SECONDS = 60

_HOST_EVENTS = frozenset({"held", "paid", "feedback", "obligation", "approval"})
_EVENT_KIND = re.compile(r"[A-Za-z][A-Za-z0-9_.]{0,63}")


class BuiltInEffects:
    def __init__(self, frame: Frame, contract: str) -> None:
        self._frame = frame
        self._meter = frame.meter
        self._contract = contract

    def table_get(self, table: str, key: str) -> Any:
        stored = self._frame.state.get(slots.table_key(self._contract, table, key))
        self._meter.charge(READ_GAS + len(stored or b""))
        return None if stored is None else unpack(stored)

    def table_put(self, table: str, key: str, value: Any) -> None:
        self._write(slots.table_key(self._contract, table, key), pack(value))

    def table_delete(self, table: str, key: str) -> None:
        self._write(slots.table_key(self._contract, table, key), None)

    def emit(self, kind: str, data: dict[str, Any]) -> None:
        self._meter.charge(EVENT_GAS)
        self._frame.events.append([self._contract, kind, data])

    def set_timer(self, due: int, key: str) -> None:
        frame = self._frame
        self._meter.charge(TIMER_GAS)
        if not frame.now < due < slots.NEVER:
            raise _bad_due(frame)
        slot = slots.timer_key(due, self._contract, key)
        frame.state.pending[slot] = b""
        frame.timers_set.append(slot)

    def cancel_timer(self, due: int, key: str) -> None:
        self._meter.charge(TIMER_GAS)
        self._frame.state.pending[slots.timer_key(due, self._contract, key)] = None

    def _write(self, slot: bytes, stored: bytes | None) -> None:
        self._meter.charge(WRITE_GAS + STORED_BYTE_GAS * (len(slot) + len(stored or b"")))
        self._frame.state.pending[slot] = stored


class DeployedEffects(BuiltInEffects):
    def table_get(self, table: str, key: str) -> Any:
        self._meter.charge(READ_GAS)
        stored = self._frame.state.get(self._slot(table, key))
        return None if stored is None else thaw(stored, self._meter)

    def table_put(self, table: str, key: str, value: Any) -> None:
        self._write(self._slot(table, key), freeze(value, self._meter))

    def table_delete(self, table: str, key: str) -> None:
        self._write(self._slot(table, key), None)

    def emit(self, kind: str, data: dict[str, Any]) -> None:
        if kind in _HOST_EVENTS or not _EVENT_KIND.fullmatch(kind):
            raise ContractFailure(
                "bad_event", f"{kind[:64]!r} is the host's own kind of event, or no plain word"
            )
        stored = freeze(data, self._meter)
        self._meter.charge(STORED_BYTE_GAS * len(stored))
        super().emit(kind, unpack(stored))

    def set_timer(self, due: int, key: str) -> None:
        frame = self._frame
        is_new = not self._is_set(due, key)
        standing = standing_of(frame, self._contract)
        if standing != "approved" and frame.tx is None:
            # Otherwise one member's timers could keep market time from ever catching up.
            if standing == "revoked":
                return
            if due < frame.now + UNAPPROVED_REARM_SECONDS:
                raise ContractFailure("bad_time", "an unapproved contract's timer may rearm once a minute")
        if count_timer(frame, self._contract, is_new) > MAX_UNAPPROVED_TIMERS and standing != "approved":
            raise ContractFailure(
                "too_many", f"an unapproved contract has {MAX_UNAPPROVED_TIMERS} timers at most"
            )
        super().set_timer(due, key)

    def cancel_timer(self, due: int, key: str) -> None:
        if self._is_set(due, key):
            count_timer(self._frame, self._contract, -1)
            super().cancel_timer(due, key)

    def _slot(self, table: str, key: str) -> bytes:
        return slots.table_key(self._contract, table) + checked_key(key)

    def _is_set(self, due: int, key: str) -> bool:
        self._meter.charge(2 * READ_GAS + STORED_BYTE_GAS * len(checked_key(key)))
        if not 0 <= due < slots.NEVER:
            raise _bad_due(self._frame)
        return self._frame.state.get(slots.timer_key(due, self._contract, key)) is not None


def count_timer(frame: Frame, contract: str, change: int) -> int:
    """Keep count of a deployed contract's timers."""
    slot = slots.TIMER_COUNT + contract.encode()
    count: int = unpack(frame.state.get(slot) or b"\0") + change
    frame.state.pending[slot] = pack(count)
    return count


def _bad_due(frame: Frame) -> ContractFailure:
    return ContractFailure("bad_time", f"a timer is due at some Unix second after market time {frame.now}")
