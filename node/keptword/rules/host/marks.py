"""The host functions that record outcomes.

A mark can be given only for a pot that holds money, and once for each account. It is never erased: a correction is a
further event, which only a built-in contract can cause, and only for a mark that it gave as failed.
"""

from typing import ClassVar, cast, get_args

from keptword.builtin_host import Mark
from keptword.protocol.names import ROLES
from keptword.protocol.summary import Event
from keptword.rules import slots
from keptword.rules.events import MARK_CORRECTED, Correction, Feedback, MarkStatus, event_of
from keptword.rules.host.pots import PotPart, status_of
from keptword.rules.tally import FailedMark
from keptword.vm import ContractFailure


class Marks(PotPart):
    _NEXT_OBLIGATION: ClassVar[dict[str | None, tuple[str, ...]]] = {
        None: ("open",),
        "open": ("met", "overdue", "called_off", "closed"),
        "overdue": ("met", "called_off", "closed"),
        "met": ("called_off", "closed"),
    }

    def feedback(
        self, key: str, account: str, role: str, counterparty: str, category: str, kept: bool, reason: str
    ) -> None:
        if not self._may_score():
            return
        frame = self._frame
        longest, most = frame.limits.reason_length, frame.limits.marks_per_pot
        slot, pot = self._load(key, self._gas.mark)
        self._need_member(account)
        self._need_member(counterparty)
        if role not in ROLES or account == counterparty or len(reason) > longest:
            rule = f"a role of {', '.join(ROLES)}, two members, and a reason of {longest} characters at most"
            raise ContractFailure("bad_feedback", f"feedback takes {rule}")
        if frame.state.get(slots.CATEGORIES + frame.checked_key(category)) is None:
            raise ContractFailure("unknown_category", f"{category} is not a registered category")
        if account in pot.scored or len(pot.scored) == most:
            raise ContractFailure("scored_twice", f"a pot scores each account once, and {most} at most")
        frame.checked_key(reason)
        pot.scored.append(account)
        frame.state.pending[slot] = pot.encode()
        mark: Feedback = {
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
        frame.events.append(event_of((self._contract, "feedback", mark)))

    def obligation(self, key: str, seller: str, state: str) -> None:
        if not self._may_score():
            return
        slot, pot = self._load(key, self._gas.pot)
        if pot.seller is None:
            self._need_member(seller)
            pot.seller = seller
        if seller == pot.seller and state == pot.obligation:
            return
        if seller != pot.seller or state not in self._NEXT_OBLIGATION.get(pot.obligation, ()):
            raise ContractFailure(
                "bad_obligation", f"this obligation cannot go from {pot.obligation} to {state[:20]}"
            )
        self._move_obligation(key, pot, state)
        self._frame.state.pending[slot] = pot.encode()

    def failed_mark(self, key: str, role: str) -> Mark | None:
        mark = self._find_failed(key, role)
        return mark and {"account": mark.account, "status": mark.status, "marked_at": mark.marked_at}

    def correct_mark(self, key: str, role: str, status: str, reason: str) -> None:
        self._meter.charge(self._gas.mark)
        mark = self._find_failed(key, role)
        if mark is None or status == mark.status or status not in get_args(MarkStatus):
            raise ContractFailure("bad_feedback", f"the {role} has no mark here that can become {status}")
        correction: Correction = {
            "pot": key,
            "account": mark.account,
            "role": role,
            "counterparty": mark.counterparty,
            "category": mark.category,
            "band": mark.band,
            "amount": mark.amount,
            "marked_at": mark.marked_at,
            "from": mark.status,
            "to": cast(MarkStatus, status),
            "reason": reason,
        }
        self._frame.events.append(Event(self._contract, MARK_CORRECTED, correction))

    def _find_failed(self, key: str, role: str) -> FailedMark | None:
        """The tally takes in a call's events only once the call has ended, so those of this call are added here."""
        frame = self._frame
        self._meter.charge(2 * self._gas.read)
        mark = frame.tally.failed_mark(self._contract, key, role)
        for contract, kind, data in frame.events:
            if contract == self._contract and (data.get("pot"), data.get("role")) == (key, role):
                if kind == "feedback" and not data["kept"]:
                    mark = FailedMark.of(data, frame.now)
                elif kind == MARK_CORRECTED and mark:
                    mark = mark._replace(status=data["to"])
        return mark

    def _may_score(self) -> bool:
        """A revoked contract is ignored rather than failed, or the money that it holds could never leave."""
        status = status_of(self._frame, self._contract)
        if status == "deployed":
            raise ContractFailure(
                "not_approved", f"the admins must approve {self._contract} before it scores"
            )
        return status == "approved"


class RevisableMarks(Marks):
    """From rules 2 on, an obligation follows a new date, a scan that comes late, and a call-off after a deadline."""

    _NEXT_OBLIGATION: ClassVar[dict[str | None, tuple[str, ...]]] = Marks._NEXT_OBLIGATION | {
        "overdue": ("open", "met", "called_off", "closed"),
        "closed": ("met", "called_off"),
    }
