"""The host functions that leave something behind: table entries, events and timers.

The built-in contracts are part of the rules and are trusted with sizes and shapes, so they pay by the byte and no more.
A deployed contract's values are walked and paid for before they are encoded, and its timers are counted.
"""

import re
from typing import Any

from keptword.rules import slots
from keptword.rules.events import RESERVED_KINDS, event_of
from keptword.rules.frame import Frame, HostPart
from keptword.rules.host.pots import status_of
from keptword.rules.packing import pack, unpack
from keptword.vm import ContractFailure, freeze, thaw

_EVENT_KIND = re.compile(r"[A-Za-z][A-Za-z0-9_.]{0,63}")


class BuiltInEffects(HostPart):
    """Every step of an order comes through here several times, so `Meter.charge` is written out in place."""

    def __init__(self, frame: Frame, contract: str) -> None:
        super().__init__(frame, contract)
        self._tables = _TablePrefixes(contract)

    def table_get(self, table: str, key: str) -> Any:
        stored = self._frame.state.get(self._tables[table] + key.encode())
        meter = self._meter
        meter.left -= self._gas.read + len(stored or b"")
        if meter.left < 0:
            meter.stop()
        return None if stored is None else unpack(stored)

    def table_put(self, table: str, key: str, value: Any) -> None:
        self._write(self._tables[table] + key.encode(), pack(value))

    def table_delete(self, table: str, key: str) -> None:
        self._write(self._tables[table] + key.encode(), None)

    def emit(self, kind: str, data: dict[str, Any]) -> None:
        meter = self._meter
        meter.left -= self._gas.event
        if meter.left < 0:
            meter.stop()
        self._frame.events.append(event_of((self._contract, kind, data)))

    def set_timer(self, due: int, key: str) -> None:
        frame = self._frame
        meter = self._meter
        meter.left -= self._gas.timer
        if meter.left < 0:
            meter.stop()
        if not frame.now < due < slots.NEVER:
            raise _bad_due(frame)
        slot = slots.timer_key(due, self._contract, key)
        frame.state.pending[slot] = b""
        frame.timers_set.append(slot)

    def cancel_timer(self, due: int, key: str) -> None:
        meter = self._meter
        meter.left -= self._gas.timer
        if meter.left < 0:
            meter.stop()
        self._frame.state.pending[slots.timer_key(due, self._contract, key)] = None

    def _write(self, slot: bytes, stored: bytes | None) -> None:
        meter = self._meter
        meter.left -= self._gas.write + self._gas.stored_byte * (len(slot) + len(stored or b""))
        if meter.left < 0:
            meter.stop()
        self._frame.state.pending[slot] = stored


class _TablePrefixes(dict[str, bytes]):
    def __init__(self, contract: str) -> None:
        self._contract = contract

    def __missing__(self, table: str) -> bytes:
        prefix = self[table] = slots.table_key(self._contract, table)
        return prefix


class DeployedEffects(BuiltInEffects):
    def table_get(self, table: str, key: str) -> Any:
        self._meter.charge(self._gas.read)
        stored = self._frame.state.get(self._slot(table, key))
        return None if stored is None else thaw(stored, self._meter)

    def table_put(self, table: str, key: str, value: Any) -> None:
        self._write(self._slot(table, key), freeze(value, self._meter))

    def table_delete(self, table: str, key: str) -> None:
        self._write(self._slot(table, key), None)

    def emit(self, kind: str, data: dict[str, Any]) -> None:
        if kind in RESERVED_KINDS or not _EVENT_KIND.fullmatch(kind):
            raise ContractFailure(
                "bad_event", f"{kind[:64]!r} is the host's own kind of event, or no plain word"
            )
        stored = freeze(data, self._meter)
        self._meter.charge(self._gas.stored_byte * len(stored))
        super().emit(kind, unpack(stored))

    def set_timer(self, due: int, key: str) -> None:
        frame = self._frame
        is_new = not self._is_set(due, key)
        status = status_of(frame, self._contract)
        if status != "approved" and frame.tx is None:
            # Otherwise one member's timers could keep market time from ever catching up.
            if status == "revoked":
                return
            if due < frame.now + frame.limits.unapproved_rearm_seconds:
                raise ContractFailure("bad_time", "an unapproved contract's timer may rearm once a minute")
        if (
            count_timer(frame, self._contract, is_new) > frame.limits.unapproved_timers
            and status != "approved"
        ):
            raise ContractFailure(
                "too_many", f"an unapproved contract has {frame.limits.unapproved_timers} timers at most"
            )
        super().set_timer(due, key)

    def cancel_timer(self, due: int, key: str) -> None:
        if self._is_set(due, key):
            count_timer(self._frame, self._contract, -1)
            super().cancel_timer(due, key)

    def _slot(self, table: str, key: str) -> bytes:
        return self._tables[table] + self._frame.checked_key(key)

    def _is_set(self, due: int, key: str) -> bool:
        self._meter.charge(2 * self._gas.read + self._gas.stored_byte * len(self._frame.checked_key(key)))
        if not 0 <= due < slots.NEVER:
            raise _bad_due(self._frame)
        return self._frame.state.get(slots.timer_key(due, self._contract, key)) is not None


def count_timer(frame: Frame, contract: str, change: int) -> int:
    """Keep count of a deployed contract's timers."""
    slot = slots.TIMER_COUNT + contract.encode()
    count: int = unpack(frame.state.get(slot) or b"\0") + change
    frame.state.pending[slot] = pack(count)
    return count


def confine_suspended(frame: Frame, sender: str, contract: str) -> None:
    """Fail a suspended member's finished call if it did more than wind down, unless the admins approve the contract.

    A contract's author chooses `@settles`, so that mark alone proves nothing.
    """
    account = frame.accounts[sender]
    if not (account and account["suspended"]) or status_of(frame, contract) == "approved":
        return
    state = frame.state
    after = {
        slot: value
        for slot, value in state.pending.items()
        if slot.startswith((slots.TABLE, slots.POT)) and not slot.startswith(slots.BALANCES)
    }
    pending, state.pending = state.pending, {}
    growth = sum(_size(slot, value) for slot, value in after.items())
    for slot in after:
        # No gas pays for reading the old values, so no more are read than it takes to outweigh the new ones.
        if growth <= 0:
            break
        growth -= _size(slot, state.get(slot))
    state.pending = pending
    if growth > 0 or frame.timers_set:
        raise ContractFailure(
            "suspended",
            f"{account['name']} is suspended, so it may not store more or set a timer in {contract}, "
            "which is not approved",
        )


def _size(slot: bytes, value: bytes | None) -> int:
    return 0 if value is None else len(slot) + len(value)


def _bad_due(frame: Frame) -> ContractFailure:
    return ContractFailure("bad_time", f"a timer is due at some Unix second after market time {frame.now}")
