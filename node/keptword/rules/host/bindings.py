"""The host functions that tell a contract about its call and its chain."""

import re
from collections.abc import Mapping
from hashlib import sha256
from typing import Any

from keptword.protocol.encoding import pack, unpack
from keptword.protocol.genesis import LAST_TIME
from keptword.protocol.names import ROLES, is_address, is_name
from keptword.rules import outages, slots
from keptword.rules.admission import find_member
from keptword.rules.clock import Clock, read_clock
from keptword.rules.frame import HostPart
from keptword.vm import ContractFailure, ContractRefused, compile_contract

_HEX = re.compile(r"[0-9a-f]*")


class Bindings(HostPart):
    def sender(self) -> str:
        return self._frame.callers[-2]

    def now(self) -> int:
        return self._frame.now

    def tx_id(self) -> str:
        return self._frame.tx.id.hex() if self._frame.tx else ""

    def setting(self, name: str) -> int:
        terms = self._frame.terms
        return self._setting(name, terms.fee_bps, terms.windows)

    def first_setting(self, name: str) -> int:
        genesis = self._frame.genesis
        return self._setting(name, genesis.fee_bps, genesis.windows)

    def member(self, address: str) -> Any:
        self._meter.charge(2 * self._gas.read)
        account = find_member(self._frame.state.get, address) if is_address(address) else None
        return account and {**account, "roles": [*account["roles"]]}

    def has_role(self, address: str, role: str) -> bool:
        self._meter.charge(self._gas.read)
        account = self._frame.accounts[address]
        return role in account["roles"] and not account["suspended"] if account else False

    def is_category(self, name: str) -> bool:
        self._meter.charge(self._gas.read)
        return is_name(name) and self._frame.state.get(slots.CATEGORIES + name.encode()) is not None

    def reputation(self, account: str, role: str, category: str, price: int) -> list[int]:
        if role not in ROLES or not is_address(account):
            raise ContractFailure("bad_value", f"reputation takes an address and one of {', '.join(ROLES)}")
        self._meter.charge(10 * self._gas.read)
        segments = self._frame.tally.peek(account, role).record.segments
        self._meter.charge(20 * len(segments))
        return segments.get((category, self._frame.genesis.band(price)), [0, 0])[:2]

    def sha256(self, data: str | bytes) -> str:
        self._meter.charge(20 + len(data) // 4)
        return sha256(data.encode(errors="surrogatepass") if isinstance(data, str) else data).hexdigest()

    def unhex(self, text: str) -> bytes | None:
        self._meter.charge(len(text))
        return bytes.fromhex(text) if len(text) % 2 == 0 and _HEX.fullmatch(text) else None

    def is_name(self, text: str) -> bool:
        return is_name(text)

    def outage(self, moment: int) -> int:
        self._meter.charge(2 * self._gas.read)
        stored = self._frame.state.get(slots.OUTAGES)
        return (
            next((end - start for start, end in unpack(stored) if start <= moment < end), 0) if stored else 0
        )

    def outages(self) -> int:
        self._meter.charge(self._gas.read)
        return outages.count(self._frame.state.get)

    def postponed(self, deadline: int, outages_seen: int) -> int:
        read = self._frame.state.get
        unseen = outages.count(read) - outages_seen
        if outages_seen < 0 or unseen < 0:
            raise ContractFailure("bad_value", "outages_seen must be a number that outages() gave")
        self._meter.charge(self._gas.read * (1 + 2 * unseen.bit_length()))
        return outages.postponed(read, deadline, outages_seen)

    def resumed_at(self, number: int) -> int:
        self._meter.charge(2 * self._gas.read)
        return outages.resumed_at(self._frame.state.get, number)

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
        self._frame.load += self._gas.compile_byte * len(source)
        try:
            compile_contract(source, "source", self._frame.dialect)
        except ContractRefused as refusal:
            raise ContractFailure(refusal.code, refusal.detail) from None

    @staticmethod
    def _setting(name: str, fee_bps: int, windows: Mapping[str, int]) -> int:
        if name in windows:
            return windows[name]
        if name != "fee_bps":
            raise ContractFailure("bad_value", f"the settings are fee_bps, {', '.join(windows)}")
        return fee_bps
