"""Folds orders into the state of `forecast`, with the code in `keptword.trust.learning`.

Everything is stored as exact floats at the end of each block, so a node that restarts, or folds the chain again,
goes on from the same numbers. Every outcome shapes its account's form. In a crowded block only a sample of the orders
is also put on trial to teach the market, which keeps the cost of a block down.
"""

from collections import Counter
from collections.abc import Callable
from typing import TypeVar

from keptword.protocol.encoding import pack, unpack
from keptword.protocol.genesis import Genesis
from keptword.rules.deals import Deal
from keptword.rules.draft import Read
from keptword.rules.events import Correction, Feedback, Obligation
from keptword.rules.record import Record, Segment
from keptword.rules.subjects import subject
from keptword.rules.tally import Opened, Peek
from keptword.trust.form import Form
from keptword.trust.laplace import trust
from keptword.trust.learning import Case, Learner
from keptword.trust.market import Market, Pull

FORECAST = b"zf"
"""Every key under which floats are stored starts with this."""
FORM, MARKET, PULL, CASES = (FORECAST + kind for kind in (b"a", b"m", b"p", b"c"))

TRIED_FIRST, THEN_EVERY = 16, 128
"""Of one role's orders in a block, the first so many are put on trial, and then one in every so many."""

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def load_form(read: Read, account: str, role: str) -> Form:
    stored = read(FORM + subject(account, role))
    return Form() if stored is None else Form.from_wire(unpack(stored))


def load_market(read: Read, role: str) -> Market:
    stored = read(MARKET + role.encode())
    return Market() if stored is None else Market.from_wire(unpack(stored))


class _Loaded(dict[_Key, _Value]):
    def __init__(self, load: Callable[[_Key], _Value]) -> None:
        self._load = load

    def __missing__(self, key: _Key) -> _Value:
        value = self[key] = self._load(key)
        return value


class ForecastFold:
    """One block's changes."""

    def __init__(self, read: Read, genesis: Genesis) -> None:
        self._read = read
        self._band_of = genesis.band
        self.learner = Learner(
            _Loaded(lambda key: load_form(read, key[1], key[0])),
            _Loaded(lambda role: load_market(read, role)),
            _Loaded(self._load_pull),
        )
        self._cases: dict[tuple[str, str], list[Case]] = {}
        """By contract and pot."""
        self._seen: Counter[str] = Counter()

    def opened(self, time: int, order: Opened, deal: Deal, peek: Peek) -> None:
        """An escrow's seller is tried from the moment of ordering, which is when a buyer asks about it."""
        if self._is_tried("seller"):
            case = self._case("escrow", order["order"], deal, "seller", order["seller"], order["buyer"])
            lead_seconds = (order["ship_by"] or order["deliver_by"]) - time
            record = peek(order["seller"], "seller").record
            segment = order["category"], self._band_of(order["price"])
            self.learner.ask(case, time, segment, record.backlog, lead_seconds, trust(*record.counts()))

    def obliged(self, time: int, contract: str, change: Obligation, deal: Deal) -> None:
        """An obligation tells the outcome days before the mark does. Once there is a mark, only that counts."""
        case = self._case(contract, change["pot"], deal, "seller", change["seller"], deal.payer)
        if case.segment is not None:
            return
        if change["to"] == "open":
            self.learner.forget(case)
        else:
            self.learner.observe(case, time, change["to"] == "met")

    def failed(self, time: int, contract: str, mark: Feedback, deal: Deal, record: Record) -> None:
        case = self._case(contract, mark["pot"], deal, mark["role"], mark["account"], mark["counterparty"])
        segment = mark["category"], mark["band"]
        if case.outcome is None and self._is_tried_late(contract, case.role):
            self._ask_late(case, time, segment, record, False)
        self.learner.mark(case, time, False, segment)

    def corrected(self, contract: str, change: Correction, deal: Deal) -> None:
        pot = change["pot"]
        case = self._case(contract, pot, deal, change["role"], change["account"], change["counterparty"])
        if change["to"] == "excused":
            self.learner.forget(case)
        else:
            segment = change["category"], change["band"]
            self.learner.mark(case, change["marked_at"], change["to"] == "kept", segment)
        if not deal.left:
            self._end(self._cases_of(contract, pot, deal), deal)

    def settled(self, time: int, contract: str, pot: str, deal: Deal, peek: Peek) -> None:
        """Kept marks are taken in only now, when it is known whether they were paid for."""
        cases = self._cases_of(contract, pot, deal) if deal.has_cases else []
        for account, role, counterparty, category in deal.kept if deal.spent else ():
            segment = category, self._band_of(deal.funded)
            case = _find(cases, account, role) if cases else None
            if case is None:
                if not self._is_tried_late(contract, role):
                    self.learner.count_paid(role, account, time, deal.funded, segment)
                    continue
                cases.append(case := Case(role, account, counterparty, deal.funded))
                self._ask_late(case, time, segment, peek(account, role).record, True)
            self.learner.mark(case, time, True, segment)
        if cases:
            self._end(cases, deal)

    def finish(self) -> dict[bytes, bytes | None]:
        learner = self.learner
        changes: dict[bytes, bytes | None] = {}
        for (role, account), form in learner.forms.items():
            changes[FORM + subject(account, role)] = pack(form.to_wire())
        for role, market in learner.markets.items():
            changes[MARKET + role.encode()] = pack(market.to_wire())
        for (role, one, other), pull in learner.pulls.items():
            changes[PULL + subject(one + other, role)] = pack([*pull.items()])
        for key, cases in self._cases.items():
            changes[_cases_key(key)] = pack([case.to_wire() for case in cases]) if cases else None
        return changes

    def _end(self, cases: list[Case], deal: Deal) -> None:
        """Only failures are remembered from here on, since only they can be corrected."""
        for case in cases:
            self.learner.end(case, deal.spent > 0)
        cases[:] = [case for case in cases if case.outcome and not case.outcome.kept]

    def _is_tried_late(self, contract: str, role: str) -> bool:
        """Nothing announces the other roles and contracts, so they are asked about just before the outcome."""
        return (role != "seller" or contract != "escrow") and self._is_tried(role)

    def _ask_late(self, case: Case, time: int, segment: Segment, record: Record, kept: bool) -> None:
        """The record has counted the outcome already."""
        n, k = record.counts()
        self.learner.ask(case, time, segment, record.backlog, None, trust(n - 1, k - kept))

    def _is_tried(self, role: str) -> bool:
        seen = self._seen[role] = self._seen[role] + 1
        return seen <= TRIED_FIRST or not seen % THEN_EVERY

    def _load_pull(self, key: tuple[str, str, str]) -> Pull:
        stored = self._read(PULL + subject(key[1] + key[2], key[0]))
        return {} if stored is None else dict(unpack(stored))

    def _case(self, contract: str, pot: str, deal: Deal, role: str, account: str, counterparty: str) -> Case:
        cases = self._cases_of(contract, pot, deal)
        case = _find(cases, account, role)
        if case is None:
            cases.append(case := Case(role, account, counterparty, deal.funded))
        return case

    def _cases_of(self, contract: str, pot: str, deal: Deal) -> list[Case]:
        """A deployed contract may use a pot's name again, and the new deal then starts without cases."""
        key = contract, pot
        if not deal.has_cases:
            deal.has_cases, self._cases[key] = True, []
        elif key not in self._cases:
            stored = self._read(_cases_key(key))
            self._cases[key] = [] if stored is None else [*map(Case.from_wire, unpack(stored))]
        return self._cases[key]


def _cases_key(key: tuple[str, str]) -> bytes:
    return CASES + "\0".join(key).encode()


def _find(cases: list[Case], account: str, role: str) -> Case | None:
    for case in cases:
        if case.account == account and case.role == role:
            return case
    return None
