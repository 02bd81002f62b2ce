"""The probability that an account's next order is fulfilled.

It starts from the market's rate, and moves towards what the account has done recently, over months, and in the
segment. How far it moves is learned from the market's own outcomes, in `market.py`.

The signals are added as probabilities and not as log-odds. That way no dial can move a forecast by much more than
it is turned itself, which is what bounds the influence of accomplices. A signal that is good news has another
weight than the same signal when it is bad news, so that a failure can only ever lower forecasts.
"""

import math

from keptword.trust.form import LASTING_HALF_LIFE_SECONDS, RECENT_HALF_LIFE_SECONDS, Form
from keptword.trust.market import (
    BACKLOG,
    LASTING_ABOVE,
    LASTING_BELOW,
    LASTING_RATE,
    LONG_LEAD,
    MARKET_ABOVE,
    MARKET_BELOW,
    RECENT_ABOVE,
    RECENT_BELOW,
    RECENT_RATE,
    SEGMENT_ABOVE,
    SEGMENT_BELOW,
    SHORT_LEAD,
    Market,
    Slopes,
)

# Each of an account's rates starts from this many imaginary orders.
_RECENT_PRIOR_ORDERS = 0.3
_LASTING_PRIOR_ORDERS = 1.0
_SEGMENT_PRIOR_ORDERS = 5.0
_HABIT_PRIOR_ORDERS = 3.0

_PASSING_SWING = 0.5
"""The market's recent rate r may stray this many times r(1 - r) from its lasting one before the market has changed."""
_HOPE, _COMEBACK = 2, 5
_WORST_BACKLOG = math.log(20)
_EXTREME_LEAD = math.log(4)
_LEAST_DOUBT = 0.01


def forecast(
    form: Form,
    market: Market,
    now: int,
    backlog: int = 0,
    category: str | None = None,
    band: int | None = None,
    lead_seconds: int | None = None,
    slopes: Slopes | None = None,
) -> float:
    """The probability for an order placed at `now`, with `backlog` other orders open or overdue.

    `slopes` is filled in if it is given, for learning from the outcome.
    """
    dials = market.dials
    recent_rate = dials[RECENT_RATE]
    swing = _PASSING_SWING * recent_rate * (1 - recent_rate)
    swing = max(-swing, min(swing, recent_rate - dials[LASTING_RATE]))
    swing_dial = MARKET_ABOVE if swing > 0 else MARKET_BELOW
    base = max(1e-4, min(1 - 1e-4, recent_rate - swing * (1 - dials[swing_dial])))

    age = min(form.time - now, 0)
    fading = math.exp2(age / RECENT_HALF_LIFE_SECONDS)
    recent_orders = form.recent_orders * fading
    recent_kept = form.recent_kept * fading
    recent = (recent_kept - recent_orders * base) / (recent_orders + _RECENT_PRIOR_ORDERS)
    fading = math.exp2(age / LASTING_HALF_LIFE_SECONDS)
    lasting_orders = form.lasting_orders * fading
    lasting = _lift(
        base,
        lasting_orders,
        form.lasting_kept * fading,
        form.lasting_expected * fading,
        _LASTING_PRIOR_ORDERS,
    )
    orders, kept, expected = _in_segment(form, category, band)
    segment_doubt = _SEGMENT_PRIOR_ORDERS / (orders + _SEGMENT_PRIOR_ORDERS)
    segment = _lift(base, orders, kept, expected, _SEGMENT_PRIOR_ORDERS) + lasting * segment_doubt
    recent_dial = RECENT_ABOVE if recent > 0 else RECENT_BELOW
    lasting_dial = LASTING_ABOVE if lasting > 0 else LASTING_BELOW
    segment_dial = SEGMENT_ABOVE if segment > 0 else SEGMENT_BELOW
    unhurried = (
        base + dials[recent_dial] * recent + dials[lasting_dial] * lasting + dials[segment_dial] * segment
    )

    strain = _strain(form, fading, backlog) if backlog else 0.0
    ease = 1 - dials[BACKLOG] * strain
    # Weights that suit ordinary accounts would leave too much hope for one that fails nearly always.
    hope = 2 * (form.lasting_kept * fading + _COMEBACK * recent_kept + _HOPE) / (lasting_orders + 2 * _HOPE)
    chance = bounded(market, min(unhurried * ease, hope))
    if slopes is not None and unhurried * ease < hope:
        left_to_market = (
            1
            - dials[recent_dial] * recent_orders / (recent_orders + _RECENT_PRIOR_ORDERS)
            - dials[lasting_dial] * lasting_orders / (lasting_orders + _LASTING_PRIOR_ORDERS)
            - dials[segment_dial] * (1 - segment_doubt)
        )
        slopes += (
            (swing_dial, swing * left_to_market * ease),
            (recent_dial, recent * ease),
            (lasting_dial, lasting * ease),
            (segment_dial, segment * ease),
            (BACKLOG, -unhurried * strain),
        )
    if lead_seconds is None:
        return chance
    lead_dial, slope = lead_slope(form, chance, lead_seconds)
    return bounded(market, chance + dials[lead_dial] * slope)


def lead_slope(form: Form, chance: float, lead_seconds: int) -> tuple[int, float]:
    """More time than the account usually has removes part of the risk, and less time part of the chance."""
    lead = (math.log(max(lead_seconds, 1)) - form.usual_log_lead()) / _EXTREME_LEAD
    return (LONG_LEAD, (1 - chance) * min(lead, 1)) if lead > 0 else (SHORT_LEAD, chance * max(lead, -1))


def bounded(market: Market, chance: float) -> float:
    """Nothing is surer than 99 to 1, except in a market that is itself nearly as sure."""
    if 2 * _LEAST_DOUBT <= chance <= 1 - 2 * _LEAST_DOUBT:
        return chance
    rate = market.dials[LASTING_RATE]
    floor = max(min(_LEAST_DOUBT, (1 - rate) / 2 if chance > 0.5 else rate / 2), 1e-6)
    doubt = max(min(chance, 1 - chance), 0.0)
    # Bent and not cut off, so that the surest accounts keep their order.
    doubt = max(doubt, floor + doubt / 2)
    return 1 - doubt if chance > 0.5 else doubt


def _lift(base: float, orders: float, kept: float, expected: float, prior_orders: float) -> float:
    """The share of the expected failures that were avoided, or of the expected successes that were missed."""
    surplus = kept - expected
    if surplus > 0:
        return (1 - base) * surplus / (orders - expected + prior_orders * (1 - base))
    return base * surplus / (expected + prior_orders * base)


def _in_segment(form: Form, category: str | None, band: int | None) -> tuple[float, float, float]:
    if category is not None and band is not None:
        orders, kept, expected = form.segments.get((category, band), (0.0, 0.0, 0.0))
        return orders, kept, expected
    orders = kept = expected = 0.0
    for (its_category, its_band), sums in form.segments.items():
        if category in (None, its_category) and band in (None, its_band):
            orders += sums[0]
            kept += sums[1]
            expected += sums[2]
    return orders, kept, expected


def _strain(form: Form, fading: float, backlog: int) -> float:
    """From 0 to 1, how far the backlog exceeds the account's usual one, as far as that is known.

    Overdue orders stay in the backlog, or missing a deadline would look like catching up.
    """
    habits = form.habits * fading + 1
    excess = (math.log1p(backlog) - form.log_backlogs * fading / habits) / _WORST_BACKLOG
    return min(excess, 1.0) ** 2 * habits / (habits + _HABIT_PRIOR_ORDERS) if excess > 0 else 0.0
