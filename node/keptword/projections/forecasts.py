"""Folds orders into the state of `forecast`, with the code in `keptword.trust.learning`.

Everything is stored as exact floats at the end of each block, so a node that restarts, or folds the chain again,
goes on from the same numbers. Every outcome shapes its account's form. In a crowded block only a sample of the orders
is also put on trial to teach the market, which keeps the cost of a block down.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

from keptword.protocol.encoding import pack, unpack
from keptword.protocol.genesis import Genesis
from keptword.rules.deals import Deal
from keptword.rules.draft import Read
from keptword.rules.events import Correction, Feedback, Obligation
from keptword.rules.record import Record
from keptword.rules.subjects import subject
from keptword.rules.tally import Opened, Peek
from keptword.trust.form import Form
from keptword.trust.laplace import trust
from keptword.trust.learning import Case, Learner
from keptword.trust.market import Market, Pull

FORECAST = b"zf"
"""Every key under which floats are stored starts with this."""
FORM, MARKET, PULL, CASES = (FORECAST + kind for kind in (b"a", b"m", b"p", b"c"))

TRIED_FIRST, THEN_EVERY = 16, 64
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
        self._cases: dict[tuple[str, str], list[Case]] = _Loaded(self._load_cases)
        """By contract and pot."""
        self._stored_cases: set[tuple[str, str]] = set()
        self._seen: Counter[str] = Counter()

    def opened(self, time: int, order: Opened, peek: Peek) -> None:
        """An escrow's seller is tried from the moment of ordering, which is when a buyer asks about it."""
        if self._is_tried("seller"):
            case = Case("seller", order["seller"], order["buyer"], order["price"])
            lead_seconds = (order["ship_by"] or order["deliver_by"]) - time
            record = peek(order["seller"], "seller").record
            segment = order["category"], self._band_of(order["price"])
            self.learner.ask(case, time, segment, record.backlog, lead_seconds, trust(*record.counts()))
            self._cases["escrow", order["order"]].append(case)

    def obliged(self, time: int, contract: str, change: Obligation, deal: Deal) -> None:
        """The obligation has signalled its outcome, which may be days before the mark."""
        cases = self._cases[contract, change["pot"]]
        case = _find(cases, change["seller"], "seller")
        if case is None:
            cases.append(case := Case("seller", change["seller"], deal.payer, change["amount"]))
        self.learner.observe(case, time, bool(change["signal"]))

    def marked(self, time: int, contract: str, mark: Feedback, record: Record) -> None:
        account, role, kept = mark["account"], mark["role"], mark["kept"]
        cases, segment = self._cases[contract, mark["pot"]], (mark["category"], mark["band"])
        case = _find(cases, account, role)
        if case is None:
            cases.append(case := Case(role, account, mark["counterparty"], mark["amount"]))
        # Nothing announces the other roles and contracts, so they are asked about just before the outcome.
        if (role != "seller" or contract != "escrow") and case.outcome is None and self._is_tried(role):
            n, k = record.counts()
            self.learner.ask(case, time, segment, record.backlog, None, trust(n - 1, k - kept))
        self.learner.mark(case, time, kept, segment)

    def corrected(self, contract: str, change: Correction, deal: Deal) -> None:
        cases = self._cases[contract, change["pot"]]
        case = _find(cases, change["account"], change["role"])
        if case is None:
            case = Case(change["role"], change["account"], change["counterparty"], change["amount"])
            cases.append(case)
        if change["to"] == "excused":
            self.learner.forget(case)
        else:
            segment = change["category"], change["band"]
            self.learner.mark(case, change["marked_at"], change["to"] == "kept", segment)
        if not deal.left:
            self.settled(contract, change["pot"], deal)

    def reused(self, contract: str, pot: str) -> None:
        """A deployed contract may hold money under a name that it has used before."""
        self._cases[contract, pot].clear()

    def settled(self, contract: str, pot: str, deal: Deal) -> None:
        """Only failures are remembered from here on, since only they can be corrected."""
        cases = self._cases[contract, pot]
        for case in cases:
            self.learner.end(case, deal.spent > 0)
        cases[:] = [case for case in cases if case.outcome and not case.outcome.kept]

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
            if cases or key in self._stored_cases:
                changes[_cases_key(key)] = pack([case.to_wire() for case in cases]) if cases else None
        return changes

    def _is_tried(self, role: str) -> bool:
        seen = self._seen[role] = self._seen[role] + 1
        return seen <= TRIED_FIRST or not seen % THEN_EVERY

    def _load_pull(self, key: tuple[str, str, str]) -> Pull:
        stored = self._read(PULL + subject(key[1] + key[2], key[0]))
        return {} if stored is None else dict(unpack(stored))

    def _load_cases(self, key: tuple[str, str]) -> list[Case]:
        stored = self._read(_cases_key(key))
        if stored is None:
            return []
        self._stored_cases.add(key)
        wires: list[Any] = unpack(stored)
        return [*map(Case.from_wire, wires)]


def _cases_key(key: tuple[str, str]) -> bytes:
    return CASES + "\0".join(key).encode()


def _find(cases: list[Case], account: str, role: str) -> Case | None:
    for case in cases:
        if case.account == account and case.role == role:
            return case
    return None
