"""Walk through a history in time order, asking each model about each order at the moment it is placed.

The scores come from the code that nodes run, which is told of each step when an escrow with the default windows and
silent buyers would tell a node. Nothing that is asked can depend on a later step, or on one of the same second.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from keptword.rules.record import Record, Segment
from keptword.rules.supplement import SEASON, Experience, Supplement
from keptword.trust.forecast import forecast
from keptword.trust.form import Form
from keptword.trust.guarded import guarded
from keptword.trust.laplace import trust
from keptword.trust.learning import Case, Learner
from keptword.trust.market import Market
from keptword_devnet.tools.history import OrderRow
from keptword_devnet.tools.history.model import DAY

BAND_EDGES = (5000, 15000, 50000)
MODELS = ("market", "laplace", "segmented_laplace", "forecast", "forecast_with_lead", "guarded")

_REPORT_SECONDS = DAY
_REVIEW_SECONDS = 3 * DAY
_GRACE_SECONDS = 14 * DAY


class Trial(NamedTuple):
    """One order: what each model said beforehand, and what happened."""

    seller: str
    kept: bool
    answers: tuple[float, ...]
    """In the order of MODELS."""


class Walk(NamedTuple):
    trials: list[Trial]
    """One for each order, by time of placing."""
    market: Market
    """What `forecast` had learned by the end."""


class _Step(IntEnum):
    """Within one second every question comes first, so that nothing of that second can inform it."""

    ASK = 0
    OPEN = 1
    KNOWN = 2
    SCORED = 3
    NO_LONGER_OVERDUE = 4


@dataclass(slots=True)
class _Seller:
    record: Record = field(default_factory=Record)
    supplement: Supplement = field(default_factory=Supplement)
    experiences: dict[str, Experience] = field(default_factory=lambda: defaultdict(list))
    # The baselines learn an outcome as early as `forecast` does, and not only once the escrow has scored it.
    known: list[int] = field(default_factory=lambda: [0, 0])
    known_by_segment: dict[Segment, list[int]] = field(default_factory=lambda: defaultdict(lambda: [0, 0]))


def walk(
    orders: Sequence[OrderRow], band_edges: Sequence[int] = BAND_EDGES, teachers: set[str] | None = None
) -> Walk:
    """If `teachers` are given, the market learns from the orders of those sellers alone."""
    walker = _Walker()
    # One buyer for all who are unnamed would be held to the influence of one accomplice, and teach the market nothing.
    cases = [
        Case("seller", order.seller, order.buyer or f"\0{index}", max(order.price, 1))
        for index, order in enumerate(orders)
    ]
    trials = []
    steps = sorted((time, step, index) for index, order in enumerate(orders) for time, step in _steps(order))
    for now, step, index in steps:
        order, case = orders[index], cases[index]
        segment = (order.category, bisect_right(band_edges, order.price))
        if step is _Step.ASK:
            trials.append(walker.ask(order, case, segment))
            if not walker.market.takes_trial(now) or (teachers is not None and order.seller not in teachers):
                case.trial = None
        elif step is _Step.OPEN:
            walker.sellers[order.seller].record.move_obligation(order.price, None, "open")
        elif step is _Step.KNOWN:
            walker.learn(order, case, segment, now)
        elif step is _Step.SCORED:
            walker.score(order, case, segment, now)
        else:
            walker.sellers[order.seller].record.move_obligation(order.price, "overdue", "closed")
    return Walk(trials, walker.market)


class _Walker:
    def __init__(self) -> None:
        self.sellers: dict[str, _Seller] = defaultdict(_Seller)
        self.market = Market()
        self._learner = Learner(defaultdict(Form), {"seller": self.market}, defaultdict(dict))
        self._known = [0, 0]
        self._last_references: dict[str, int] = {}

    def ask(self, order: OrderRow, case: Case, segment: Segment) -> Trial:
        seller, now = self.sellers[order.seller], order.ordered_at
        laplace, backlog, lead_seconds = trust(*seller.known), seller.record.backlog, order.deadline - now
        form = self._learner.forms["seller", order.seller]
        answers = (
            trust(*self._known),
            laplace,
            trust(*seller.known_by_segment[segment]),
            self._learner.ask(case, now, segment, backlog, lead_seconds, laplace),
            forecast(form, self.market, now, backlog, *segment, lead_seconds),
            guarded(seller.record, seller.supplement, *segment),
        )
        return Trial(order.seller, _kept(order), answers)

    def learn(self, order: OrderRow, case: Case, segment: Segment, now: int) -> None:
        seller, kept = self.sellers[order.seller], _kept(order)
        seller.record.move_obligation(order.price, "open", "met" if kept else "overdue")
        if kept and order.ship_by is None:
            seller.supplement.add_unsettled(order.price, 1)
        self._learner.observe(case, now, kept)
        for counts in (self._known, seller.known, seller.known_by_segment[segment]):
            counts[0] += 1
            counts[1] += kept

    def score(self, order: OrderRow, case: Case, segment: Segment, now: int) -> None:
        seller, kept = self.sellers[order.seller], _kept(order)
        supplement, paid = seller.supplement, kept and not _is_lost(order)
        self._learner.mark(case, now, kept, segment)
        self._learner.end(case, paid)
        if kept and order.ship_by is None:
            supplement.add_unsettled(order.price, -1)
        if paid or not kept:
            experience = seller.experiences[case.counterparty]
            supplement.add_experience(experience, *segment, case.price * paid, case.price * (not kept))
        if (
            paid
            and supplement.takes_reference(now)
            and self._last_references.get(case.counterparty) != now // SEASON
        ):
            self._last_references[case.counterparty] = now // SEASON
            supplement.add_reference(now)


def _kept(order: OrderRow) -> bool:
    return order.performed_at is not None and order.performed_at <= order.deadline


def _steps(order: OrderRow) -> Iterator[tuple[int, _Step]]:
    """When the chain would learn each thing. Untidy rows cannot bring that before the order itself."""
    known = order.deadline if order.performed_at is None else min(order.performed_at, order.deadline)
    known = max(known, order.ordered_at)
    yield order.ordered_at, _Step.ASK
    yield order.ordered_at, _Step.OPEN
    yield known, _Step.KNOWN
    yield max(known, _scored_at(order)), _Step.SCORED
    if not _kept(order):
        refunded = order.deadline + _GRACE_SECONDS
        ended = refunded if order.performed_at is None else min(order.performed_at, refunded)
        yield max(known, ended), _Step.NO_LONGER_OVERDUE


def _given_up_at(order: OrderRow) -> int:
    return max(order.deadline, order.promised_at or 0) + _GRACE_SECONDS


def _is_lost(order: OrderRow) -> bool:
    """A file that promises no arrival says nothing about arrivals, and its parcels are taken to have come."""
    if order.delivered_at is None:
        return order.promised_at is not None
    return order.delivered_at > _given_up_at(order)


def _scored_at(order: OrderRow) -> int:
    """When the escrow would mark the seller."""
    if _kept(order):
        if order.delivered_at is None or _is_lost(order):
            return _given_up_at(order)
        return order.delivered_at + _REVIEW_SECONDS
    if order.ship_by is None:
        return order.deadline
    unreported = order.ship_by + _REPORT_SECONDS
    return unreported if order.shipped_at is None else min(order.shipped_at, unreported)
