"""The host functions that move money.

Deployed contracts never touch balances. They hold money in pots, and each step here keeps the sum of the balances,
the pots and the fees as it was.
"""

from dataclasses import dataclass
from typing import Any

from keptword.protocol.genesis import BUILT_INS
from keptword.rules import slots
from keptword.rules.events import Held, Obligation, Paid, event_of
from keptword.rules.frame import Frame, HostPart
from keptword.rules.packing import pack, unpack
from keptword.vm import ContractFailure


@dataclass(slots=True)
class Pot:
    payer: str
    funded: int
    left: int
    fee_due: int
    scored: list[str]
    seller: str | None = None
    obligation: str | None = None
    signal: bool | None = None
    """What the obligation has already told the forecast about the seller's outcome."""
    fee_bps: int | None = None
    """The rate when it was funded. Only a deployed contract's pot from rules 2 on has this field and the next."""
    order_terms: dict[str, Any] | None = None

    def encode(self) -> bytes:
        fields = (
            self.payer,
            self.funded,
            self.left,
            self.fee_due,
            self.scored,
            self.seller,
            self.obligation,
            self.signal,
        )
        return pack(fields if self.fee_bps is None else (*fields, self.fee_bps, self.order_terms))


def status_of(frame: Frame, contract: str) -> str:
    """`deployed`, `approved` or `revoked`."""
    if contract in BUILT_INS:
        return "approved"
    status: str = unpack(frame.state.get(slots.LISTINGS + contract.encode()) or b"")["status"]
    return status


class PotPart(HostPart):
    """What the functions for money and those for marks share: one contract's pots."""

    def __init__(self, frame: Frame, contract: str) -> None:
        super().__init__(frame, contract)
        self._prefix = slots.POT + contract.encode() + b"\0"

    def _move_obligation(self, key: str, pot: Pot, state: str) -> None:
        signal = None
        if pot.signal is None and state in ("met", "overdue") and pot.seller not in pot.scored:
            signal = pot.signal = state == "met"
        change: Obligation = {
            "pot": key,
            "seller": pot.seller or "",
            "amount": pot.funded,
            "from": pot.obligation,
            "to": state,
            "signal": signal,
        }
        if state == "called_off":
            change["buyer"] = pot.payer
        pot.obligation = state
        self._frame.events.append(event_of((self._contract, "obligation", change)))

    def _load(self, key: str, gas: int) -> tuple[bytes, Pot]:
        self._frame.meter.charge(gas)
        slot = self._prefix + self._frame.checked_key(key)
        stored = self._frame.state.get(slot)
        if stored is None:
            raise ContractFailure("no_funds", f"{self._contract} holds no money under {key}")
        return slot, Pot(*unpack(stored))

    def _need_member(self, address: str) -> None:
        if self._frame.accounts[address] is None:
            raise ContractFailure("unknown_member", f"{address[:64]!r} is not a member's address")


class Pots(PotPart):
    def hold(self, key: str, amount: int) -> None:
        frame = self._frame
        frame.meter.charge(self._gas.pot)
        payer, slot = frame.callers[0], self._prefix + self._frame.checked_key(key)
        if amount < 1:
            raise ContractFailure("bad_amount", "a pot must hold at least one cent")
        if not payer:
            raise ContractFailure("no_sender", "a timer has no sender to take money from")
        if frame.state.get(slot) is not None:
            raise ContractFailure("pot_exists", f"the pot {key} holds money already")
        if frame.callers[1] not in BUILT_INS:
            if status_of(frame, self._contract) == "revoked":
                raise ContractFailure(
                    "revoked", f"the admins have stopped {self._contract} from taking money"
                )
            if amount > frame.allowance:
                raise ContractFailure(
                    "pay_too_low", f"it takes {amount} cents, and `pay` allows {frame.allowance}"
                )
            frame.allowance -= amount
        self._add(slots.BALANCES + payer.encode(), -amount)
        frame.state.pending[slot] = self._new_pot(payer, amount).encode()
        held: Held = {"pot": key, "from": payer, "amount": amount}
        frame.events.append(event_of((self._contract, "held", held)))

    def held(self, key: str) -> int:
        self._frame.meter.charge(self._gas.read)
        stored = self._frame.state.get(self._prefix + self._frame.checked_key(key))
        return 0 if stored is None else Pot(*unpack(stored)).left

    def pay(self, key: str, to: str, amount: int) -> None:
        frame = self._frame
        slot, pot = self._load(key, self._gas.pot)
        if not 0 < amount <= pot.left:
            raise ContractFailure("bad_amount", f"cannot pay {amount} cents out of a pot of {pot.left}")
        self._need_member(to)
        fee = 0 if to == pot.payer else self._fee(pot, amount)
        pot.left -= amount
        pot.fee_due -= fee
        self._add(slots.BALANCES + to.encode(), amount - fee)
        if fee:
            self._add(slots.FEES, fee)
        paid: Paid = {"pot": key, "to": to, "amount": amount - fee, "fee": fee}
        frame.events.append(event_of((self._contract, "paid", paid)))
        if not pot.left and pot.obligation in ("open", "overdue"):
            self._move_obligation(key, pot, "closed")
        frame.state.pending[slot] = pot.encode() if pot.left else None

    def take_fees(self, amount: int) -> None:
        self._meter.charge(self._gas.read + self._gas.write)
        earned = unpack(self._frame.state.get(slots.FEES) or pack(0))
        if not 0 < amount <= earned:
            raise ContractFailure(
                "insufficient_funds", f"the fees are {earned} cents, and this takes {amount}"
            )
        self._add(slots.FEES, -amount)

    def _new_pot(self, payer: str, amount: int) -> Pot:
        rate = self._frame.terms.fee_bps
        return Pot(payer, amount, amount, max(1, amount * rate // 10_000) if rate else 0, [])

    def _fee(self, pot: Pot, amount: int) -> int:
        """The fee on the whole pot comes out of the first payments."""
        return min(amount, pot.fee_due)

    def _return(self, key: str) -> int:
        left = self.held(key)
        if left:
            self.pay(key, self._load(key, 0)[1].payer, left)
        return left

    def _add(self, slot: bytes, amount: int) -> None:
        state = self._frame.state
        stored = state.get(slot)
        balance = 0 if stored is None else unpack(stored)
        if balance + amount < 0:
            raise ContractFailure("insufficient_funds", f"the sender has {balance} cents and needs {-amount}")
        state.pending[slot] = pack(balance + amount)
