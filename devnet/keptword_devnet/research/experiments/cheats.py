"""What each kind of cheat takes from buyers under each rule for choosing a seller."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TypedDict

from keptword_devnet.research.experiments.market import RULES, TASTE, run_market
from keptword_devnet.research.experiments.sellers import (
    CheapThenDear,
    Cheat,
    Launderer,
    Rejoiner,
    Vanisher,
    Washer,
)

CHEATS_OF_A_KIND = 2
RUNS = 3


@dataclass(frozen=True)
class Scenario:
    kinds: tuple[Callable[[], Cheat], ...]
    taste: float = TASTE


class Result(TypedDict):
    """Means over the runs, in cents."""

    traded: int
    defrauded: int
    failed_honestly: int
    wash_fees: int
    newcomer_share: float


KNOWN_CHEATS: dict[str, Callable[[], Cheat]] = {
    "cheap_then_dear": CheapThenDear,
    "vanish": Vanisher,
    "rejoin": Rejoiner,
    "one_accomplice": partial(Washer, 1),
    "ring_of_10": partial(Washer, 10),
    "launder": Launderer,
}
_ALL = tuple(KNOWN_CHEATS.values())
SCENARIOS = {
    **{name: Scenario((kind,)) for name, kind in KNOWN_CHEATS.items()},
    "all_six": Scenario(_ALL),
    "all_six_careless_buyers": Scenario(_ALL, taste=2 * TASTE),
    "ring_of_100": Scenario((partial(Washer, 100),)),
}


def compare_rules(scenario: Scenario, seeds: range, rules: Iterable[str] = RULES) -> dict[str, Result]:
    return {name: _average(scenario, name, seeds) for name in rules}


def _average(scenario: Scenario, rule: str, seeds: range) -> Result:
    tallies = []
    for seed in seeds:
        cheats = [kind() for kind in scenario.kinds for _ in range(CHEATS_OF_A_KIND)]
        tallies.append(run_market(RULES[rule], cheats, seed, scenario.taste))
    traded = sum(tally.traded for tally in tallies)
    return {
        "traded": traded // len(seeds),
        "defrauded": sum(tally.defrauded for tally in tallies) // len(seeds),
        "failed_honestly": sum(tally.failed_honestly for tally in tallies) // len(seeds),
        "wash_fees": sum(tally.wash_fees for tally in tallies) // len(seeds),
        "newcomer_share": sum(tally.to_newcomers for tally in tallies) / traded,
    }
