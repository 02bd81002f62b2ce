"""Orders every call in time, and moves the clock as seldom as the outcomes allow.

Each call has a span of market time in which the contract treats it as it would at its true moment. A carrier
may report up to `report` later, so many calls can share one stop of the clock. A seller's own word counts
from when it is given, so the clock stops on that very second. Nothing here asks whether a deadline was met.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from operator import attrgetter
from typing import Literal, NamedTuple

from keptword_devnet.tools.replay.deals import Deal

Method = Literal["open", "accept", "ship", "deliver"]

_AFTER: dict[str | None, tuple[Method, ...]] = {
    None: ("open", "accept", "ship", "deliver"),
    "opened": ("accept", "ship", "deliver"),
    "accepted": ("ship", "deliver"),
    "shipped": ("deliver",),
    "delivered": (),
}
# Each default fires a second after its deadline, and one may lead to the next.
_TIMER_MARGIN_SECONDS = 10


class Call(NamedTuple):
    method: Method
    deal: Deal
    earliest: int
    latest: int


class Advance(NamedTuple):
    seconds: int
    to: int


Step = Call | Advance


def is_unfinished(state: str | None) -> bool:
    """Whether an order in this state (None: not opened) still needs a call or a timer."""
    return state in _AFTER


def calls_for(deal: Deal, state: str | None, windows: Mapping[str, int]) -> Iterator[Call]:
    """What is left to send for an order that has reached `state`."""
    report, grace = windows["report"], windows["grace"]
    for method in _AFTER.get(state, ()):
        if method in ("open", "accept"):
            yield Call(method, deal, deal.opened_at, min(deal.opened_at + report, deal.deadline))
        elif method == "ship" and (at := deal.shipped_at) is not None:
            # After deliver_by, the carrier's grace runs from this report, so it may not be put off.
            yield Call(method, deal, at, _before(at, report, max(at, deal.deliver_by), deal.deadline + grace))
        elif method == "deliver" and (at := deal.delivered_at) is not None:
            slack = 0 if deal.shipped_at is None else report
            closings = (deal.deliver_by + grace, (deal.shipped_at or 0) + grace, _arrive_by(deal) + grace)
            yield Call(method, deal, at, _before(at, slack, *closings))


def schedule(calls: Sequence[Call], now: int, until: int) -> list[Step]:
    """Every call within its span, each order's in their given order, and then the clock at `until`.

    No span may have ended before `now`.
    """
    waiting = sorted(calls, key=attrgetter("earliest"))
    # How far the clock may go while a call and all those after it are still to be sent.
    limits = [*accumulate((call.latest for call in reversed(waiting)), min)][::-1]
    steps: list[Step] = []
    for call, limit in zip(waiting, limits, strict=True):
        if call.earliest > now:
            steps.append(Advance(limit - now, limit))
            now = limit
        steps.append(call)
    if until > now:
        steps.append(Advance(until - now, until))
        now = until
    # Timers may spill into later blocks, but no transaction overtakes them. So this one marks the end.
    return [*steps, Advance(0, now)]


def ended_by(deal: Deal, windows: Mapping[str, int]) -> int:
    """A time by which the contract's timers have closed the order, whatever its outcome."""
    report, wait = windows["report"], max(windows["grace"], windows["report"])
    if deal.delivered_at is not None:
        end = deal.delivered_at + report + windows["review"]
    elif deal.shipped_at is not None:
        end = _arrive_by(deal) + wait
    else:
        end = deal.deadline + wait
    return end + _TIMER_MARGIN_SECONDS


def _arrive_by(deal: Deal) -> int:
    """From rules 2 on, a carrier that gets the goods late has its transit time from the handover."""
    return deal.deliver_by + max(0, (deal.shipped_at or 0) - deal.deadline)


def _before(at: int, slack_seconds: int, *closings: int) -> int:
    """The latest moment for a report of `at` that lets no closing time pass in between."""
    return min([at + slack_seconds, *(closing for closing in closings if closing >= at)])
