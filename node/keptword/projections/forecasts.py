"""Folds orders into the state of `forecast`, with the code in `keptword.trust.learning`.

Everything is stored as exact floats at the end of each block, so a node that restarts, or folds the chain again,
goes on from the same numbers. Every outcome shapes its account's form.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from keptword.protocol.genesis import Genesis
from keptword.protocol.names import is_address
from keptword.rules.deals import Deal
from keptword.rules.draft import Read
from keptword.rules.events import Correction, Feedback, Obligation
from keptword.rules.packing import pack, unpack
from keptword.rules.record import Record, Segment
from keptword.rules.subjects import subject
from keptword.rules.tally import Peek
from keptword.trust.form import Form
from keptword.trust.laplace import trust
from keptword.trust.learning import Case, Learner
from keptword.trust.market import Market, Pull

FORECAST = b"zf"
FORM, MARKET, PULL = (FORECAST + kind for kind in (b"a", b"m", b"p"))

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def load_form(read: Read, account: str, role: str) -> Form:
    stored = read(FORM + subject(account, role))
    return Form() if stored is None else Form.from_wire(unpack(stored))


def load_market(read: Read, role: str) -> Market:
    stored = read(MARKET + role.encode())
    return Market() if stored is None else Market.from_wire(unpack(stored))


def _load_pull(read: Read, role: str, one: str, other: str) -> Pull:
    stored = read(PULL + subject(one + other, role))
    return {} if stored is None else dict(unpack(stored))


class _Loaded(dict[_Key, _Value]):
    def __init__(self, load: Callable[[_Key], _Value]) -> None:
        self._load = load

    def __missing__(self, key: _Key) -> _Value:
        value = self[key] = self._load(key)
        return value


class ForecastFold:
    """One block's changes."""

    def __init__(self, read: Read, genesis: Genesis) -> None:
        self._band_of = genesis.band
        self.learner = Learner(
            _Loaded(lambda key: load_form(read, key[1], key[0])),
            _Loaded(lambda role: load_market(read, role)),
            _Loaded(lambda key: _load_pull(read, *key)),
        )
        self._cases: dict[int, tuple[Deal, list[Case]]] = {}
        """By the identity of the deal."""

    def opened(self, time: int, order: dict[str, Any], deal: Deal, peek: Peek) -> None:
        """An escrow's seller is tried from the moment of ordering, which is when a buyer asks about it."""
        if not self.learner.markets["seller"].takes_trial(time):
            return
        seller, category = order.get("seller"), order.get("category")
        deadline = order.get("ship_by") or order.get("deliver_by")
        # A genesis may bring an escrow of its own, whose event says other things.
        if type(seller) is type(category) is str and is_address(seller) and type(deadline) is int:
            case, record = self._case(deal, "seller", seller, deal.payer), peek(seller, "seller").record
            segment = category, self._band_of(deal.funded)
            self.learner.ask(case, time, segment, record.backlog, deadline - time, trust(*record.counts()))

    def obliged(self, time: int, change: Obligation, deal: Deal) -> None:
        """An obligation tells the outcome days before the mark does. Once there is a mark, only that counts."""
        case = self._case(deal, "seller", change["seller"], deal.payer)
        if case.segment is not None:
            return
        if change["to"] == "open":
            self.learner.forget(case)
        else:
            self.learner.observe(case, time, change["to"] == "met")

    def failed(self, time: int, contract: str, mark: Feedback, deal: Deal, record: Record) -> None:
        case = self._case(deal, mark["role"], mark["account"], mark["counterparty"])
        segment = mark["category"], mark["band"]
        if case.outcome is None and self._is_tried_late(time, contract, case.role):
            self._ask_late(case, time, segment, record, False)
        self.learner.mark(case, time, False, segment)

    def corrected(self, change: Correction, deal: Deal) -> None:
        case = self._case(deal, change["role"], change["account"], change["counterparty"])
        if change["to"] == "excused":
            self.learner.forget(case)
        else:
            kept = change["to"] == "kept"
            is_paid = kept and deal.spent and not deal.left
            case.price = deal.spent if is_paid else deal.funded
            segment = change["category"], self._band_of(case.price)
            self.learner.mark(case, change["marked_at"], kept, segment)
        if not deal.left:
            self._end(self._cases_of(deal), deal)

    def settled(self, time: int, contract: str, deal: Deal, peek: Peek) -> None:
        """Kept marks are taken in only now, when it is known whether they were paid for."""
        cases = self._cases_of(deal) if deal.notes or id(deal) in self._cases else []
        for account, role, counterparty, category in deal.kept if deal.spent else ():
            segment = category, self._band_of(deal.spent)
            case = _find(cases, account, role) if cases else None
            if case is None:
                if not self._is_tried_late(time, contract, role):
                    self.learner.count_paid(role, account, time, deal.spent, segment)
                    continue
                cases.append(case := Case(role, account, counterparty, deal.funded))
                self._ask_late(case, time, segment, peek(account, role).record, True)
            self.learner.mark(case, time, True, segment)
            if deal.spent < deal.funded:
                self.learner.reprice(case, deal.spent)
        if cases:
            self._end(cases, deal)

    def note_cases(self) -> None:
        """Put the cases back into their deals, which the tally stores."""
        for deal, cases in self._cases.values():
            deal.notes = [case.to_wire() for case in cases]

    def finish(self) -> dict[bytes, bytes | None]:
        learner = self.learner
        changes: dict[bytes, bytes | None] = {}
        for (role, account), form in learner.forms.items():
            changes[FORM + subject(account, role)] = pack(form.to_wire())
        for role, market in learner.markets.items():
            changes[MARKET + role.encode()] = pack(market.to_wire())
        for (role, one, other), pull in learner.pulls.items():
            changes[PULL + subject(one + other, role)] = pack([*pull.items()])
        return changes

    def _end(self, cases: list[Case], deal: Deal) -> None:
        """Only failures are remembered from here on, since only they can be corrected."""
        for case in cases:
            self.learner.end(case, deal.spent > 0)
        cases[:] = [case for case in cases if case.outcome and not case.outcome.kept]

    def _is_tried_late(self, time: int, contract: str, role: str) -> bool:
        """Nothing announces the other roles and contracts, so they are asked about just before the outcome.

        Trying the buyer and the carrier of every order would triple the work, for forecasts that few ask for.
        """
        if role == "seller":
            return contract != "escrow" and self.learner.markets[role].takes_trial(time)
        market = self.learner.markets[role]
        return market.takes_trial(time) and market.takes_sample()

    def _ask_late(self, case: Case, time: int, segment: Segment, record: Record, kept: bool) -> None:
        """The record has counted the outcome already."""
        n, k = record.counts()
        self.learner.ask(case, time, segment, record.backlog, None, trust(n - 1, k - kept))

    def _case(self, deal: Deal, role: str, account: str, counterparty: str) -> Case:
        cases = self._cases_of(deal)
        case = _find(cases, account, role)
        if case is None:
            cases.append(case := Case(role, account, counterparty, deal.funded))
        return case

    def _cases_of(self, deal: Deal) -> list[Case]:
        known = self._cases.get(id(deal))
        if known is None:
            known = self._cases[id(deal)] = deal, [*map(Case.from_wire, deal.notes or ())]
        return known[1]


def _find(cases: list[Case], account: str, role: str) -> Case | None:
    for case in cases:
        if case.account == account and case.role == role:
            return case
    return None
