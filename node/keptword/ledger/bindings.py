"""The host functions of `keptword.host`, other than those for pots, as one contract sees them."""

import re
from hashlib import sha256
from typing import Any

from keptword.ledger import layout
from keptword.ledger.admission import account_at, find_member
from keptword.ledger.clock import Clock, read_clock
from keptword.ledger.frame import EVENT_GAS, READ_GAS, STORED_BYTE_GAS, WRITE_GAS, Frame, checked_key
from keptword.ledger.pots import standing_of
from keptword.protocol.encoding import encode, pack, unpack
from keptword.protocol.genesis import BUILT_INS, LAST_TIME
from keptword.protocol.names import ROLES, is_address, is_name
from keptword.vm import ContractFailure, ContractRefused, compile_contract, freeze, thaw

COMPILE_GAS_PER_BYTE = 160
APPROVAL_LIFETIME_MS = 7 * 86_400_000
MAX_UNAPPROVED_TIMERS = 10_000
UNAPPROVED_REARM_SECONDS = 60

_HOST_EVENTS = frozenset({"held", "paid", "feedback", "obligation", "approval"})
_EVENT_KIND = re.compile(r"[A-Za-z][A-Za-z0-9_.]{0,63}")
_HEX = re.compile(r"(?:[0-9a-f]{2})*+")


class Bindings:
    def __init__(self, frame: Frame, contract: str) -> None:
        self._frame = frame
        self._meter = frame.meter
        self._contract = contract
        self._built_in = contract in BUILT_INS
        self._tables: dict[str, bytes] = {}
        self._settings = {"fee_bps": frame.genesis.fee_bps, **frame.genesis.windows}

    def _slot(self, table: str, key: str) -> bytes:
        prefix = self._tables.get(table)
        if prefix is None:
            prefix = self._tables[table] = layout.table_key(self._contract, table)
        return prefix + checked_key(key)

    def table_get(self, table: str, key: str) -> Any:
        self._meter.charge(READ_GAS)
        stored = self._frame.state.get(self._slot(table, key))
        return None if stored is None else thaw(stored, self._meter)

    def table_put(self, table: str, key: str, value: Any) -> None:
        slot, stored = self._slot(table, key), freeze(value, self._meter)
        self._meter.charge(WRITE_GAS + STORED_BYTE_GAS * (len(slot) + len(stored)))
        self._frame.state.pending[slot] = stored

    def table_delete(self, table: str, key: str) -> None:
        slot = self._slot(table, key)
        self._meter.charge(WRITE_GAS + STORED_BYTE_GAS * len(slot))
        self._frame.state.pending[slot] = None

    def emit(self, kind: str, data: dict[str, Any]) -> None:
        if not self._built_in and (kind in _HOST_EVENTS or not _EVENT_KIND.fullmatch(kind)):
            raise ContractFailure(
                "bad_event", f"{kind[:64]!r} is the host's own kind of event, or no plain word"
            )
        stored = freeze(data, self._meter)
        self._meter.charge(EVENT_GAS + STORED_BYTE_GAS * len(stored))
        self._frame.events.append([self._contract, kind, unpack(stored)])

    def sender(self) -> str:
        return self._frame.callers[-2]

    def now(self) -> int:
        return self._frame.now

    def tx_id(self) -> str:
        return self._frame.tx.id.hex() if self._frame.tx else ""

    def setting(self, name: str) -> int:
        if name not in self._settings:
            raise ContractFailure("bad_value", f"the settings are {', '.join(self._settings)}")
        return self._settings[name]

    def member(self, address: str) -> Any:
        self._meter.charge(2 * READ_GAS)
        account = find_member(self._frame.state.get, address) if is_address(address) else None
        return account and {**account, "roles": [*account["roles"]]}

    def has_role(self, address: str, role: str) -> bool:
        self._meter.charge(READ_GAS)
        account = len(address) == 64 and address.isascii() and account_at(self._frame.state.get, address)
        return role in account["roles"] and not account["suspended"] if account else False

    def is_category(self, name: str) -> bool:
        self._meter.charge(READ_GAS)
        return is_name(name) and self._frame.state.get(layout.CATEGORIES + name.encode()) is not None

    def reputation(self, account: str, role: str, category: str, price: int) -> list[int]:
        if role not in ROLES or not is_address(account):
            raise ContractFailure("bad_value", f"reputation takes an address and one of {', '.join(ROLES)}")
        self._meter.charge(10 * READ_GAS)
        segments = self._frame.reputation.peek(account, role).record.segments
        self._meter.charge(20 * len(segments))
        return segments.get((category, self._frame.genesis.band(price)), [0, 0])[:2]

    def sha256(self, data: str | bytes) -> str:
        self._meter.charge(20 + len(data) // 4)
        return sha256(data.encode(errors="surrogatepass") if isinstance(data, str) else data).hexdigest()

    def unhex(self, text: str) -> bytes | None:
        self._meter.charge(len(text))
        return bytes.fromhex(text) if _HEX.fullmatch(text) else None

    def is_name(self, text: str) -> bool:
        return is_name(text)

    def set_timer(self, due: int, key: str) -> None:
        frame = self._frame
        slot = self._timer_slot(due, key)
        if due <= frame.now:
            raise ContractFailure("bad_time", f"a timer must be due after market time {frame.now}")
        if not self._built_in:
            standing = standing_of(frame, self._contract)
            if standing != "approved" and frame.tx is None:
                # Otherwise one member's timers could keep market time from ever catching up.
                if standing == "revoked":
                    return
                if due < frame.now + UNAPPROVED_REARM_SECONDS:
                    raise ContractFailure(
                        "bad_time", "an unapproved contract's timer may rearm once a minute"
                    )
            count = count_timer(frame, self._contract, 0 if frame.state.get(slot) is not None else 1)
            if standing != "approved" and count > MAX_UNAPPROVED_TIMERS:
                raise ContractFailure(
                    "too_many", f"an unapproved contract has {MAX_UNAPPROVED_TIMERS} timers at most"
                )
        frame.state.pending[slot] = b""
        frame.timers_set.append(slot)

    def cancel_timer(self, due: int, key: str) -> None:
        slot = self._timer_slot(due, key)
        if not self._built_in and self._frame.state.get(slot) is not None:
            count_timer(self._frame, self._contract, -1)
        self._frame.state.pending[slot] = None

    def _timer_slot(self, due: int, key: str) -> bytes:
        self._meter.charge(WRITE_GAS + STORED_BYTE_GAS * (64 + len(checked_key(key))))
        if not 0 <= due < layout.NEVER:
            raise ContractFailure("bad_time", "a timer's due time is in Unix seconds")
        return layout.timer_key(due, self._contract, key)

    def outage(self, moment: int) -> int:
        self._meter.charge(2 * READ_GAS)
        stored = self._frame.state.get(layout.OUTAGES)
        return (
            next((end - start for start, end in unpack(stored) if start <= moment < end), 0) if stored else 0
        )

    def admins_agree(self) -> bool:
        frame, tx = self._frame, self._frame.tx
        admin = account_at(frame.state.get, frame.callers[0]) if len(frame.callers) == 2 else None
        if tx is None or admin is None or "admin" not in admin["roles"]:
            raise ContractFailure("not_admin", "only an admin's own transaction may do this")
        needed = frame.genesis.admin_threshold
        if needed == 1:
            return True
        self._meter.charge(WRITE_GAS + EVENT_GAS + STORED_BYTE_GAS * len(tx.raw))
        call = [tx.contract, tx.method, tx.args]
        digest = sha256(encode(call)).digest()
        slot = layout.APPROVAL + digest
        stored = frame.state.get(slot)
        lapses_ms, admins = unpack(stored)[:2] if stored else (0, [])
        if lapses_ms < frame.time_ms:
            lapses_ms, admins = frame.time_ms + APPROVAL_LIFETIME_MS, []
        if admin["address"] not in admins:
            admins.append(admin["address"])
        agreed = len(admins) >= needed
        frame.state.pending[slot] = None if agreed else pack([lapses_ms, admins, *call])
        progress = {"call": digest.hex(), "method": tx.method, "approvals": len(admins), "needed": needed}
        frame.events.append([self._contract, "approval", progress])
        return agreed

    def move_clock(self, seconds: int, pin: bool) -> int:
        frame = self._frame
        if not (self._built_in and frame.genesis.dev):
            raise ContractFailure(
                "not_a_dev_chain", "only the clock contract of a dev chain moves market time"
            )
        clock = read_clock(frame.genesis, frame.state.get)
        target = clock.at(frame.time_ms) + seconds
        if seconds < 0 or target > LAST_TIME:
            raise ContractFailure("bad_time", "market time moves forward, and no further than the year 9999")
        pinned_at = frame.time_ms // 1000 if pin and clock.pinned_at is None else clock.pinned_at
        frame.state.pending[layout.CLOCK] = pack(Clock(pinned_at, clock.offset + seconds, target))
        return target

    def check_source(self, source: str) -> None:
        if not self._built_in:
            raise ContractFailure("not_built_in", "only the market contract checks source")
        self._frame.load += COMPILE_GAS_PER_BYTE * len(source)
        try:
            compile_contract(source, "source")
        except ContractRefused as refusal:
            raise ContractFailure(refusal.code, refusal.detail) from None


def count_timer(frame: Frame, contract: str, change: int) -> int:
    """Keep count of a deployed contract's timers."""
    slot = layout.TIMER_COUNT + contract.encode()
    count: int = unpack(frame.state.get(slot) or b"\0") + change
    frame.state.pending[slot] = pack(count)
    return count
