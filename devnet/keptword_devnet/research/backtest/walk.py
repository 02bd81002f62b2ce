"""Walk through a history in time order, asking each model about each order at the moment it is placed."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from keptword.rules.record import Record, Segment
from keptword.trust.forecast import WEIGHTS, Form, Signals, evidence, probability
from keptword.trust.laplace import trust
from keptword_devnet.tools.history import OrderRow
from keptword_devnet.tools.history.model import DAY

BAND_EDGES = (5000, 15000, 50000)
MODELS = ("market", "laplace", "segmented_laplace", "forecast", "forecast_with_lead")

_REPORT_SECONDS = DAY
_REVIEW_SECONDS = 3 * DAY
_GRACE_SECONDS = 14 * DAY


class Trial(NamedTuple):
    """One order: what each model said beforehand, and what happened."""

    seller: str
    kept: bool
    answers: tuple[float, ...]
    """In the order of MODELS."""
    start: float
    signals: Signals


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
    form: Form = field(default_factory=Form)
    # The baselines learn an outcome as early as `forecast` does, and not only once the escrow has scored it.
    known: list[int] = field(default_factory=lambda: [0, 0])
    known_by_segment: dict[Segment, list[int]] = field(default_factory=lambda: defaultdict(lambda: [0, 0]))


def walk(orders: Sequence[OrderRow], band_edges: Sequence[int] = BAND_EDGES) -> list[Trial]:
    """One trial for each order, by time of placing."""
    sellers: dict[str, _Seller] = defaultdict(_Seller)
    market, market_known = Form(), [0, 0]
    trials = []
    steps = sorted((time, step, index) for index, order in enumerate(orders) for time, step in _steps(order))
    for now, step, index in steps:
        order = orders[index]
        seller = sellers[order.seller]
        segment = (order.category, bisect_right(band_edges, order.price))
        kept = _kept(order)
        if step is _Step.ASK:
            lead_seconds = order.deadline - now
            start, signals = evidence(seller.record, seller.form, market, now, *segment, lead_seconds)
            answers = (
                trust(*market_known),
                trust(*seller.known),
                trust(*seller.known_by_segment[segment]),
                probability(start, signals._replace(lead=0.0), WEIGHTS),
                probability(start, signals, WEIGHTS),
            )
            trials.append(Trial(order.seller, kept, answers, start, signals))
        elif step is _Step.OPEN:
            seller.record.move_obligation(order.price, None, "open")
        elif step is _Step.KNOWN:
            seller.record.move_obligation(order.price, "open", "met" if kept else "overdue")
            seller.form.observe(now, kept, seller.record.open_orders)
            market.observe(now, kept)
            for counts in (market_known, seller.known, seller.known_by_segment[segment]):
                counts[0] += 1
                counts[1] += kept
        elif step is _Step.SCORED:
            seller.record.add_outcome(*segment, kept, None)
        else:
            seller.record.move_obligation(order.price, "overdue", "closed")
    return trials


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


def _scored_at(order: OrderRow) -> int:
    """When an escrow with the default windows and a silent buyer would emit the seller's feedback."""
    if _kept(order):
        given_up = max(order.deadline, order.promised_at or 0) + _GRACE_SECONDS
        if order.delivered_at is None or order.delivered_at > given_up:
            return given_up
        return order.delivered_at + _REVIEW_SECONDS
    if order.ship_by is None:
        return order.deadline
    unreported = order.ship_by + _REPORT_SECONDS
    return unreported if order.shipped_at is None else min(order.shipped_at, unreported)
