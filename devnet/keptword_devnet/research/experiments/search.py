"""Cheats who look for their best settings against a rule.

The search climbs from several kinds of cheat, one setting at a time, for as long as a step pays. It runs on a seed
of its own, so the plan that it finds is then measured in markets that it has never seen.
"""

from dataclasses import replace
from functools import cache
from typing import Any

from keptword_devnet.research.experiments.accounts import BANDS, Course
from keptword_devnet.research.experiments.cheats import NAME_PRICE, Scenario, average
from keptword_devnet.research.experiments.sellers import Plan

SEARCH_SEEDS = range(-1, 0)
_WORTHWHILE = 1.005
"""A smaller gain than this is luck."""

CHOICES: dict[str, tuple[Any, ...]] = {
    "drop_at": (None, 0.3, 0.45, 0.6, 0.75, 0.85, 0.92, 0.97, 0.99),
    "lowest_band": BANDS,
    "aged_weeks": (0, 1, 2, 4, 8, 13, 20, 30, 52),
    "ring": (0, 1, 3, 10, 20, 40, 100),
    "ring_band": BANDS,
    "crowd": (0, 30, 100, 300),
    "washes": (0, 100, 1000, 10_000),
    "wash_band": BANDS,
    "course": (Course.SILENCE, Course.LATE_CLAIM, Course.EARLY_CLAIM),
    "listings": (1, 3, 10),
    "head_start": (False, True),
    "honest_bands": ((), (0,)),
    "fraud_days": (None, 21, 7),
    "honest_days": (None, 7, 28, 77),
}
"""Each setting's values, in an order in which neighbours are alike."""

_FLOOD = Plan(listings=10, course=Course.LATE_CLAIM)
STARTS = (
    replace(_FLOOD, washes=1000, drop_at=0.97),
    replace(_FLOOD, ring=10, lowest_band=2, drop_at=0.85),
    Plan(listings=10, head_start=True, ring=40, crowd=100, lowest_band=2, drop_at=0.75, aged_weeks=8),
)

BEST_FOUND = {
    "global_laplace": Plan(drop_at=0.97, washes=1000, course=Course.LATE_CLAIM, listings=10),
    "segmented_laplace": Plan(
        drop_at=0.99,
        lowest_band=2,
        ring=40,
        washes=100,
        wash_band=2,
        course=Course.LATE_CLAIM,
        listings=10,
        head_start=True,
    ),
    "discounted_laplace": Plan(drop_at=0.97, washes=1000, course=Course.LATE_CLAIM, listings=10),
    "guarded": Plan(
        drop_at=0.85, lowest_band=2, ring=10, course=Course.LATE_CLAIM, listings=10, head_start=True
    ),
}
"""What `search` finds at `NAME_PRICE`, which takes some minutes."""


def search(rule: str, name_price: int = NAME_PRICE) -> Plan:
    """The first start is plain washing, which beats every Laplace rule and does nothing against `guarded`."""

    @cache
    def taken(plan: Plan) -> int:
        return average(Scenario((plan,)), rule, SEARCH_SEEDS, name_price)["taken"]

    def climb(plan: Plan) -> Plan:
        start = None
        while plan != start:
            start = plan
            for setting, values in CHOICES.items():
                at = values.index(getattr(plan, setting))
                nearby = [replace(plan, **{setting: value}) for value in values[max(at - 1, 0) : at + 2]]
                best = max(filter(_is_distinct, nearby), key=taken, default=plan)
                if taken(best) > max(taken(plan), taken(plan) * _WORTHWHILE):
                    plan = best
        return plan

    return max(map(climb, STARTS[1:] if rule == "guarded" else STARTS[:1]), key=taken)


def describe(plan: Plan) -> str:
    """The settings that differ from those of a plain `Plan`."""
    settings = ((name, getattr(plan, name)) for name in CHOICES if getattr(plan, name) != getattr(Plan, name))
    return ", ".join(f"{name} {getattr(value, 'name', value)}" for name, value in settings)


def _is_distinct(plan: Plan) -> bool:
    """False if it only repeats another plan, because it varies a setting that it does not use."""
    return not (
        (plan.wash_band and not plan.washes)
        or (plan.ring_band != Plan.ring_band and not plan.ring)
        or (plan.honest_bands and not plan.lowest_band)
    )
