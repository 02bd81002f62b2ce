"""From deals and the state of a chain to everything that is left to send. No I/O.

The chain is the only record of progress. A first run, a resumed run and a repeated one are planned alike.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from keptword.errors import Refusal
from keptword.protocol.names import MAX_AMOUNT
from keptword_devnet.tools.history.model import DAY
from keptword_devnet.tools.history.problems import counted, quoted
from keptword_devnet.tools.replay import cast
from keptword_devnet.tools.replay.cast import AdminCall, Keys, Member
from keptword_devnet.tools.replay.deals import Deal
from keptword_devnet.tools.replay.schedule import Call, Step, calls_for, ended_by, is_unfinished, schedule

WEEK = 7 * DAY
MAX_CATEGORIES = 1000
FRESH_START = "run `keptword devnet reset` (it deletes this devnet), or set KEPTWORD_HOME to a new folder"


class Placed(NamedTuple):
    """An order that an earlier replay opened."""

    id: str
    state: str
    price: int
    deadline: int


@dataclass(frozen=True)
class ChainState:
    now: int
    windows: Mapping[str, int]
    categories: frozenset[str] = frozenset()
    minted: int = 0
    members: Mapping[str, Member] = field(default_factory=dict)
    """By address."""
    orders: Mapping[str, Placed] = field(default_factory=dict)
    """By reference."""


@dataclass(frozen=True)
class Plan:
    setup: list[AdminCall]
    """Must be final before the steps are sent, because only a member's transaction is admitted."""
    steps: list[Step]
    order_ids: dict[str, str]
    """Of the deals that are on the chain already, by reference."""
    shift_seconds: int
    notes: list[str]


def make_plan(deals: Sequence[Deal], chain: ChainState, keys: Keys, may_shift: bool) -> Plan:
    placed = {
        deal.reference: chain.orders[deal.reference] for deal in deals if deal.reference in chain.orders
    }
    states = {reference: order.state for reference, order in placed.items()}
    fresh = [deal for deal in deals if deal.reference not in placed]
    shift_seconds = _earlier_shift(deals, placed)
    unfinished = [deal for deal in deals if is_unfinished(states.get(deal.reference))]
    calls = _calls(unfinished, states, shift_seconds, chain)
    if missed := [call for call in calls if call.latest < chain.now]:
        _check_may_shift(missed, len(unfinished) > len(fresh), may_shift, chain.now)
        shift_seconds += -((min(call.earliest for call in missed) - chain.now) // WEEK) * WEEK
        calls = _calls(unfinished, states, shift_seconds, chain)
    steps = []
    if unfinished:
        until = max(ended_by(deal, chain.windows) for deal in unfinished) + shift_seconds
        steps = schedule(calls, chain.now, until)
    notes = _notes_on_progress(deals, states, shift_seconds, chain.windows["grace"])
    setup = _setup(fresh, chain, keys, notes)
    return Plan(
        setup, steps, {reference: order.id for reference, order in placed.items()}, shift_seconds, notes
    )


def check_fits(deals: Sequence[Deal], chain: ChainState, minting: int) -> None:
    """Refuse what would run into a limit of the chain halfway."""
    categories = chain.categories | {deal.category for deal in deals}
    if len(categories) > MAX_CATEGORIES:
        raise Refusal(
            "too_many_categories",
            f"the devnet would have {len(categories):,} categories and takes {MAX_CATEGORIES:,}; merge some, "
            "or leave the column out with --column category=",
        )
    if chain.minted + minting > MAX_AMOUNT:
        dearest = max(deals, key=lambda deal: deal.price)
        raise Refusal(
            "too_much_money",
            f"the prices add up to more than a chain holds ({MAX_AMOUNT:,} cents); check row {dearest.row}",
        )


def day(moment: int) -> str:
    return f"{datetime.fromtimestamp(moment, UTC):%Y-%m-%d}"


def _calls(deals: list[Deal], states: Mapping[str, str], shift_seconds: int, chain: ChainState) -> list[Call]:
    return [
        call
        for deal in deals
        for call in calls_for(deal.shifted(shift_seconds), states.get(deal.reference), chain.windows)
    ]


def _earlier_shift(deals: Sequence[Deal], placed: Mapping[str, Placed]) -> int:
    """The shift of the newest replay of these deals. It is the largest, as the clock only goes forward."""
    known = [(deal, placed[deal.reference]) for deal in deals if deal.reference in placed]
    newest = max((order.deadline - deal.deadline for deal, order in known), default=0)
    for deal, order in known:
        shift = order.deadline - deal.deadline
        if (
            order.price != deal.price
            or shift < 0
            or shift % WEEK
            or (is_unfinished(order.state) and shift != newest)
        ):
            raise Refusal(
                "order_differs",
                f"row {deal.row} is on this devnet already, as order {order.id}, with another price or "
                "deadline. Read the file with the same options as before, give a new order a new id, "
                f"or {FRESH_START}",
            )
    return newest


def _check_may_shift(missed: list[Call], resuming: bool, may_shift: bool, now: int) -> None:
    first = min(missed, key=lambda call: call.earliest)
    late = (
        f"market time is {day(now)}, too late to {first.method} row {first.deal.row} on {day(first.earliest)}"
    )
    if resuming:
        raise Refusal(
            "clock_moved",
            f"{late}: the clock or the file changed while a replay was unfinished. "
            f"To start over, {FRESH_START}",
        )
    if not may_shift:
        raise Refusal(
            "clock_too_late",
            f"{late}, and it never goes back. Add --shift to move the history forward by whole weeks, "
            f"or {FRESH_START}",
        )


def _notes_on_progress(
    deals: Sequence[Deal], states: Mapping[str, str], shift_seconds: int, grace_seconds: int
) -> list[str]:
    notes = []
    if shift_seconds:
        notes.append(f"The history's times are moved forward by {counted(shift_seconds // WEEK, 'week')}.")
    if states:
        notes.append(f"Found {counted(len(states), 'order')} on the devnet already; none is counted twice.")
    if rows := [deal.row for deal in deals if _ended_early(deal, states.get(deal.reference), grace_seconds)]:
        notes.append(
            f"The devnet ended {counted(len(rows), 'order')} (first: row {min(rows)}) without hearing what "
            f"this file says of them, and an outcome is final. To start over, {FRESH_START}."
        )
    return notes


def _ended_early(deal: Deal, state: str | None, grace_seconds: int) -> bool:
    performed_at = deal.delivered_at if deal.ship_by is None else deal.shipped_at
    in_grace = performed_at is not None and performed_at <= deal.deadline + grace_seconds
    return state == "expired" or (state == "defaulted" and in_grace)


def _setup(deals: list[Deal], chain: ChainState, keys: Keys, notes: list[str]) -> list[AdminCall]:
    amounts = cast.shortfalls(deals, keys, chain.members)
    check_fits(deals, chain, sum(amounts.values()))
    roles = cast.roles_needed(deals)
    names = cast.choose_names(roles, keys, chain.members)
    if renamed := [(party.name, name) for party, name in names.items() if name != party.name]:
        notes.append(
            f"Renamed {counted(len(renamed), 'member')} whose name is taken or not allowed: "
            f"{quoted(renamed[0][0])} is {renamed[0][1]!r}."
        )
    categories = sorted({deal.category for deal in deals} - chain.categories)
    return [
        *(AdminCall("market", "add_category", {"name": name}) for name in categories),
        *cast.admissions(roles, names, keys, chain.members),
        *cast.mintings(amounts),
    ]
