"""How the admins agree on a call from rules 2 on: in rounds, each of which takes effect at most once.

- No two rounds of a built-in contract have one id. A call that names a round in `approval` counts in it, or fails.
- A call without `approval` joins the open round of an equal call. If there is none it starts one, unless its sender
  took no part in an equal call that has just taken effect: then it is that call's surplus approval, and does nothing.
  An admin's absence is remembered for as long as a round lasts. A call with `approval="new"` is never surplus.
- An approval counts only while its admin keeps the seat and the key with which it was given.
- Where one admin is enough, each call stands for itself and leaves no round behind.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from typing import Any, NamedTuple

from keptword.protocol.approvals import NEW_ROUND, RIDER, call_hash, listed_args, round_id
from keptword.protocol.encoding import pack, unpack
from keptword.protocol.genesis import BUILT_INS
from keptword.protocol.summary import Event
from keptword.protocol.tx import Tx
from keptword.rules import slots
from keptword.rules.admission import account_at
from keptword.rules.draft import Read
from keptword.rules.host.approvals import Approvals, Council, Pending, read_council
from keptword.vm import ContractFailure


class _Round(NamedTuple):
    number: int
    lapses_ms: int
    given: dict[str, list[str]]
    """By each approving admin's address, its key and its seat at the time."""
    contract: str
    method: str
    args: dict[str, Any]

    @property
    def id(self) -> str:
        return round_id(self.contract, self.method, self.args, self.number)

    def approvers(self, council: Council, read: Read) -> list[str]:
        return [
            address for address, held in self.given.items() if held == _key_and_seat(council, read, address)
        ]


@dataclass(slots=True)
class _Past:
    """What is remembered of one call's rounds."""

    rounds: int = 0
    absences_lapse_ms: int = 0
    absences: dict[str, int] = field(default_factory=dict)
    """By admin: how many rounds took effect without it, less the surplus approvals that it has sent since."""


def _key_and_seat(council: Council, read: Read, address: str) -> list[str]:
    account = account_at(read, address)
    return [account["key"], council.seats[address]] if account and address in council.seats else []


def _named_and_args(tx: Tx) -> tuple[object, dict[str, Any]]:
    """For a built-in contract, nil means what leaving an argument out means. A deployed one's arguments are its own."""
    if tx.contract not in BUILT_INS:
        return None, tx.args
    args = {name: value for name, value in tx.args.items() if value is not None}
    return args.pop(RIDER, None), args


class Rounds(Approvals):
    PREFIX = slots.ROUND

    @classmethod
    def pending(cls, council: Council, read: Read, digest: bytes, stored: bytes) -> Pending:
        its = _Round(*unpack(stored))
        call = its.contract, its.method, listed_args(its.contract, its.args, its.number)
        return Pending(its.id, *call, its.approvers(council, read), its.lapses_ms, its.number)

    @classmethod
    def check_counted(cls, tx: Tx, events: Sequence[Event]) -> None:
        is_counted = any(kind == "approval" for _, kind, _ in events)
        if not is_counted and tx.args.get(RIDER) not in (None, NEW_ROUND):
            raise ContractFailure(
                "not_admin", "it names a round, but from this sender it would act alone and be no approval"
            )

    def admins_agree(self) -> bool:
        frame, state = self._frame, self._frame.state
        tx, admin = self._admins_own()
        council, address = read_council(frame.genesis, state.get), admin["address"]
        self._meter.charge(self._gas.read * (2 + len(council.seats)) + len(tx.raw))
        named, args = _named_and_args(tx)
        digest = call_hash(tx.contract, tx.method, args)
        current, past = self._open_round(council, digest), self._past(digest)
        if named not in (None, NEW_ROUND) and not (current and named in (current.number, current.id)):
            raise ContractFailure(
                "approval_closed",
                "no open round of this call has that id: it has taken effect, or has lapsed",
            )
        is_surplus = current is None and named is None and address in past.absences
        if current is None and council.threshold == 1 and not is_surplus:
            return True
        self._pay_for(tx)
        lapses_ms = frame.time_ms + frame.limits.approval_lifetime_ms
        if is_surplus:
            past.absences[address] -= 1
            self._remember(digest, past)
            last = round_id(tx.contract, tx.method, args, past.rounds - 1)
            self._report(last, tx, council.threshold, council, surplus=True)
            return False
        if current is None:
            current = _Round(past.rounds, lapses_ms, {}, tx.contract, tx.method, args)
            past.rounds += 1
        current.given[address] = _key_and_seat(council, state.get, address)
        approvers = current.approvers(council, state.get)
        agreed = len(approvers) >= council.threshold
        state.pending[slots.ROUND + digest] = None if agreed else pack(current)
        if agreed:
            past.absences_lapse_ms = lapses_ms
            past.absences |= {
                absent: past.absences.get(absent, 0) + 1
                for absent in council.seats
                if absent not in approvers
            }
        self._remember(digest, past)
        self._report(current.id, tx, len(approvers), council, surplus=False)
        return agreed

    def _open_round(self, council: Council, digest: bytes) -> _Round | None:
        frame = self._frame
        stored = frame.state.get(slots.ROUND + digest)
        current = _Round(*unpack(stored)) if stored else None
        is_open = (
            current and current.lapses_ms >= frame.time_ms and current.approvers(council, frame.state.get)
        )
        return current if is_open else None

    def _past(self, digest: bytes) -> _Past:
        stored = self._frame.state.get(slots.ABSENT + digest)
        past = _Past(*unpack(stored)) if stored else _Past()
        return past if past.absences_lapse_ms >= self._frame.time_ms else _Past(past.rounds)

    def _remember(self, digest: bytes, past: _Past) -> None:
        past.absences = {address: count for address, count in past.absences.items() if count}
        self._frame.state.pending[slots.ABSENT + digest] = pack(astuple(past))

    def _report(self, call: str, tx: Tx, approvals: int, council: Council, surplus: bool) -> None:
        progress = {"call": call, "method": tx.method, "approvals": approvals, "needed": council.threshold}
        self._frame.events.append(Event(self._contract, "approval", progress | {"surplus": surplus}))
