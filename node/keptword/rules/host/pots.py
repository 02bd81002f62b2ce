"""The host functions that move money and record outcomes.

Contracts never touch balances. They hold money in pots, and a mark can be given only for a pot that holds some.
"""

from dataclasses import dataclass
from typing import Any

from keptword.protocol.encoding import pack, unpack
from keptword.protocol.genesis import BUILT_INS
from keptword.protocol.names import ROLES
from keptword.rules import slots
from keptword.rules.frame import EVENT_GAS, READ_GAS, WRITE_GAS, Frame, checked_key
from keptword.vm import ContractFailure

POT_GAS = 2 * WRITE_GAS + EVENT_GAS
FEEDBACK_GAS = 4000
MAX_MARKS = 16
MAX_REASON_LENGTH = 100

_NEXT_OBLIGATION: dict[str | None, tuple[str, ...]] = {
    None: ("open",),
    "open": ("met", "overdue", "called_off", "closed"),
    "overdue": ("met", "called_off", "closed"),
    "met": ("called_off", "closed"),
}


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

    def encode(self) -> bytes:
        return pack(
            (
                self.payer,
                self.funded,
                self.left,
                self.fee_due,
                self.scored,
                self.seller,
                self.obligation,
                self.signal,
            )
        )


def standing_of(frame: Frame, contract: str) -> str:
    """`deployed`, `approved` or `revoked`."""
    if contract in BUILT_INS:
        return "approved"
    status: str = unpack(frame.state.get(slots.LISTINGS + contract.encode()) or b"")["status"]
    return status


class Pots:
    """One contract's pots."""

    def __init__(self, frame: Frame, contract: str) -> None:
        self._frame = frame
        self._contract = contract
        self._built_in = contract in BUILT_INS
        self._prefix = slots.POT + contract.encode() + b"\0"

    def hold(self, key: str, amount: int) -> None:
        frame = self._frame
        frame.meter.charge(POT_GAS)
        payer, slot = frame.callers[0], self._prefix + checked_key(key)
        if amount < 1:
            raise ContractFailure("bad_amount", "a pot must hold at least one cent")
        if not payer:
            raise ContractFailure("no_sender", "a timer has no sender to take money from")
        if frame.state.get(slot) is not None:
            raise ContractFailure("pot_exists", f"the pot {key} holds money already")
        if frame.callers[1] not in BUILT_INS:
            if standing_of(frame, self._contract) == "revoked":
                raise ContractFailure(
                    "revoked", f"the admins have stopped {self._contract} from taking money"
                )
            if amount > frame.allowance:
                raise ContractFailure(
                    "pay_too_low", f"it takes {amount} cents, and `pay` allows {frame.allowance}"
                )
            frame.allowance -= amount
        self._add(slots.BALANCES + payer.encode(), -amount)
        rate = frame.genesis.fee_bps
        fee = max(1, amount * rate // 10_000) if rate else 0
        frame.state.pending[slot] = Pot(payer, amount, amount, fee, []).encode()
        frame.events.append([self._contract, "held", {"pot": key, "from": payer, "amount": amount}])

    def held(self, key: str) -> int:
        self._frame.meter.charge(READ_GAS)
        stored = self._frame.state.get(self._prefix + checked_key(key))
        return 0 if stored is None else Pot(*unpack(stored)).left

    def pay(self, key: str, to: str, amount: int) -> None:
        frame = self._frame
        slot, pot = self._load(key, POT_GAS)
        if not 0 < amount <= pot.left:
            raise ContractFailure("bad_amount", f"cannot pay {amount} cents out of a pot of {pot.left}")
        self._need_member(to)
        fee = 0 if to == pot.payer else min(amount, pot.fee_due)
        pot.left -= amount
        pot.fee_due -= fee
        self._add(slots.BALANCES + to.encode(), amount - fee)
        if fee:
            self._add(slots.FEES, fee)
        frame.events.append(
            [self._contract, "paid", {"pot": key, "to": to, "amount": amount - fee, "fee": fee}]
        )
        if not pot.left and pot.obligation in ("open", "overdue"):
            self._move_obligation(key, pot, "closed")
        frame.state.pending[slot] = pot.encode() if pot.left else None

    def feedback(
        self, key: str, account: str, role: str, counterparty: str, category: str, kept: bool, reason: str
    ) -> None:
        if not (self._built_in or self._may_score()):
            return
        frame = self._frame
        slot, pot = self._load(key, FEEDBACK_GAS)
        self._need_member(account)
        self._need_member(counterparty)
        if role not in ROLES or account == counterparty or len(reason) > MAX_REASON_LENGTH:
            rule = f"a role of {', '.join(ROLES)}, two members, and a reason of {MAX_REASON_LENGTH} characters at most"
            raise ContractFailure("bad_feedback", f"feedback takes {rule}")
        if frame.state.get(slots.CATEGORIES + checked_key(category)) is None:
            raise ContractFailure("unknown_category", f"{category} is not a registered category")
        if account in pot.scored or len(pot.scored) == MAX_MARKS:
            raise ContractFailure("scored_twice", f"a pot scores each account once, and {MAX_MARKS} at most")
        checked_key(reason)
        pot.scored.append(account)
        frame.state.pending[slot] = pot.encode()
        mark = {
            "pot": key,
            "account": account,
            "role": role,
            "counterparty": counterparty,
            "category": category,
            "band": frame.genesis.band(pot.funded),
            "amount": pot.funded,
            "kept": kept,
            "reason": reason,
            "foreseen": role == "seller" and account == pot.seller and pot.signal is kept,
        }
        frame.events.append([self._contract, "feedback", mark])

    def obligation(self, key: str, seller: str, state: str) -> None:
        if not (self._built_in or self._may_score()):
            return
        slot, pot = self._load(key, POT_GAS)
        if pot.seller is None:
            self._need_member(seller)
            pot.seller = seller
        if seller == pot.seller and state == pot.obligation:
            return
        if seller != pot.seller or state not in _NEXT_OBLIGATION.get(pot.obligation, ()):
            raise ContractFailure(
                "bad_obligation", f"this obligation cannot go from {pot.obligation} to {state[:20]}"
            )
        self._move_obligation(key, pot, state)
        self._frame.state.pending[slot] = pot.encode()

    def _move_obligation(self, key: str, pot: Pot, state: str) -> None:
        signal = None
        if pot.signal is None and state in ("met", "overdue") and pot.seller not in pot.scored:
            signal = pot.signal = state == "met"
        change: dict[str, Any] = {
            "pot": key,
            "seller": pot.seller,
            "amount": pot.funded,
            "from": pot.obligation,
            "to": state,
            "signal": signal,
        }
        if state == "called_off":
            change["buyer"] = pot.payer
        pot.obligation = state
        self._frame.events.append([self._contract, "obligation", change])

    def _may_score(self) -> bool:
        """A revoked contract is ignored rather than failed, or the money that it holds could never leave."""
        standing = standing_of(self._frame, self._contract)
        if standing == "deployed":
            raise ContractFailure(
                "not_approved", f"the admins must approve {self._contract} before it scores"
            )
        return standing == "approved"

    def _load(self, key: str, gas: int) -> tuple[bytes, Pot]:
        self._frame.meter.charge(gas)
        slot = self._prefix + checked_key(key)
        stored = self._frame.state.get(slot)
        if stored is None:
            raise ContractFailure("no_funds", f"{self._contract} holds no money under {key}")
        return slot, Pot(*unpack(stored))

    def _need_member(self, address: str) -> None:
        if self._frame.accounts[address] is None:
            raise ContractFailure("unknown_member", f"{address[:64]!r} is not a member's address")

    def _add(self, slot: bytes, amount: int) -> None:
        state = self._frame.state
        stored = state.get(slot)
        balance = 0 if stored is None else unpack(stored)
        if balance + amount < 0:
            raise ContractFailure("insufficient_funds", f"the sender has {balance} cents and needs {-amount}")
        state.pending[slot] = pack(balance + amount)
