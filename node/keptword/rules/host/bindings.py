"""The host functions that tell a contract about its call and its chain, and those for governance."""

import re
from hashlib import sha256
from typing import Any

from keptword.protocol.encoding import encode, pack, unpack
from keptword.protocol.genesis import LAST_TIME
from keptword.protocol.names import ROLES, is_address, is_name
from keptword.rules import slots
from keptword.rules.admission import account_at, find_member
from keptword.rules.clock import Clock, read_clock
from keptword.rules.frame import EVENT_GAS, READ_GAS, STORED_BYTE_GAS, WRITE_GAS, Frame
from keptword.vm import ContractFailure, ContractRefused, compile_contract

COMPILE_GAS_PER_BYTE = 160
APPROVAL_LIFETIME_MS = 7 * 86_400_000

_HEX = re.compile(r"(?:[0-9a-f]{2})*+")


class Bindings:
    def __init__(self, frame: Frame, contract: str) -> None:
        self._frame = frame
        self._meter = frame.meter
        self._contract = contract
        self._settings = {"fee_bps": frame.genesis.fee_bps, **frame.genesis.windows}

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
        account = self._frame.accounts[address]
        return role in account["roles"] and not account["suspended"] if account else False

    def is_category(self, name: str) -> bool:
        self._meter.charge(READ_GAS)
        return is_name(name) and self._frame.state.get(slots.CATEGORIES + name.encode()) is not None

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

    def outage(self, moment: int) -> int:
        self._meter.charge(2 * READ_GAS)
        stored = self._frame.state.get(slots.OUTAGES)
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
        slot = slots.APPROVAL + digest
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
        if not (self._contract == "clock" and frame.genesis.dev):
            raise ContractFailure(
                "not_a_dev_chain", "only the clock contract of a dev chain moves market time"
            )
        clock = read_clock(frame.genesis, frame.state.get)
        target = clock.at(frame.time_ms) + seconds
        if seconds < 0 or target > LAST_TIME:
            raise ContractFailure("bad_time", "market time moves forward, and no further than the year 9999")
        pinned_at = frame.time_ms // 1000 if pin and clock.pinned_at is None else clock.pinned_at
        frame.state.pending[slots.CLOCK] = pack(Clock(pinned_at, clock.offset + seconds, target))
        return target

    def check_source(self, source: str) -> None:
        if self._contract != "market":
            raise ContractFailure("not_built_in", "only the market contract checks source")
        self._frame.load += COMPILE_GAS_PER_BYTE * len(source)
        try:
            compile_contract(source, "source")
        except ContractRefused as refusal:
            raise ContractFailure(refusal.code, refusal.detail) from None
