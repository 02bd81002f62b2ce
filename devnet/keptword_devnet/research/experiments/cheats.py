"""What each kind of cheat takes from buyers under each rule for choosing a seller."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypedDict

from keptword_devnet.research.experiments.accounts import TOP_BAND, Course
from keptword_devnet.research.experiments.market import RULES, TASTE, run_market
from keptword_devnet.research.experiments.sellers import Cheat, Plan

CHEATS_OF_A_KIND = 2
RUNS = 3
NAME_PRICE = 10_000
"""What it costs, in cents, to get one more name admitted, whether it is to sell or to buy."""


@dataclass(frozen=True)
class Scenario:
    plans: tuple[Plan, ...]
    taste: float = TASTE


class Result(TypedDict):
    """Means over the runs. Money is in cents."""

    traded: int
    defrauded: int
    failed_honestly: int
    wash_fees: int
    names: int
    taken: int
    """What was defrauded, less the fees and the price of the names."""
    newcomer_share: float


_WASHED = Plan(lowest_band=TOP_BAND, washes=1000, wash_band=TOP_BAND)
_VANISH = Plan(head_start=True, listings=10, fraud_days=21)
_REVOUCHED = Plan(lowest_band=TOP_BAND, ring=10, drop_at=0.85)
KNOWN_CHEATS = {
    "cheap_then_dear": Plan(head_start=True, lowest_band=TOP_BAND, honest_bands=(0,)),
    "vanish": _VANISH,
    "rejoin": Plan(drop_at=0.99),
    "one_accomplice": _WASHED,
    "ring_of_10": replace(_WASHED, ring=10),
    "launder": Plan(head_start=True, fraud_days=14, honest_days=77),
}
_ALL = tuple(KNOWN_CHEATS.values())
SCENARIOS = {
    "no_cheats": Scenario(()),
    **{name: Scenario((plan,)) for name, plan in KNOWN_CHEATS.items()},
    "all_six": Scenario(_ALL),
    "all_six_careless_buyers": Scenario(_ALL, taste=2 * TASTE),
    "ring_of_100": Scenario((replace(_WASHED, ring=100),)),
    "vanish_claiming": Scenario((replace(_VANISH, course=Course.EARLY_CLAIM),)),
    "ring_renaming": Scenario((_REVOUCHED,)),
    "ring_renaming_claiming": Scenario((replace(_REVOUCHED, course=Course.EARLY_CLAIM),)),
}


def compare_rules(
    scenario: Scenario, seeds: range, rules: Iterable[str] = RULES, name_price: int = NAME_PRICE
) -> dict[str, Result]:
    return {rule: average(scenario, rule, seeds, name_price) for rule in rules}


def compare_plans(plans: Mapping[str, Plan], seeds: range, name_price: int = NAME_PRICE) -> dict[str, Result]:
    """Each rule against its own cheat."""
    return {rule: average(Scenario((plan,)), rule, seeds, name_price) for rule, plan in plans.items()}


def average(scenario: Scenario, rule: str, seeds: range, name_price: int = NAME_PRICE) -> Result:
    traded = defrauded = failed_honestly = to_newcomers = wash_fees = names = 0
    for seed in seeds:
        cheats = [Cheat(plan, number) for number, plan in enumerate(scenario.plans * CHEATS_OF_A_KIND)]
        totals = run_market(RULES[rule], cheats, seed, scenario.taste)
        traded += totals.traded
        defrauded += totals.defrauded
        failed_honestly += totals.failed_honestly
        to_newcomers += totals.to_newcomers
        wash_fees += sum(cheat.wash_fees for cheat in cheats)
        names += sum(cheat.names for cheat in cheats)
    runs = len(seeds)
    return {
        "traded": traded // runs,
        "defrauded": defrauded // runs,
        "failed_honestly": failed_honestly // runs,
        "wash_fees": wash_fees // runs,
        "names": names // runs,
        "taken": (defrauded - wash_fees - names * name_price) // runs,
        "newcomer_share": to_newcomers / traded,
    }
