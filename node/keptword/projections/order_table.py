"""The escrow's table of steps and states, read from the contract's own constants.

Every view of an order comes from here, so a later escrow needs no change outside its own file.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache

from keptword.answers.orders import Step
from keptword.rules import programs
from keptword.rules.ruleset import Rules
from keptword.rules.versions import VERSIONS
from keptword.vm import Program

_NOT_IN_RULES_1 = ("collection", "naming", "unclaimed")


@dataclass(frozen=True)
class OrderTable:
    steps: Mapping[str, Step]
    states: Mapping[str, tuple[str, str]]
    """Each one's tone and meaning."""
    unruled: Mapping[str, str]
    """What becomes of a dispute without a ruling: `proved`, `unproved` or `other`."""

    def is_open(self, state: str) -> bool:
        return any(step["state"] == state for step in self.steps.values())

    def meaning(self, state: str) -> tuple[str, str]:
        return self.states.get(state) or ("", f"The order is {state.replace('_', ' ')}.")


@lru_cache(maxsize=16)
def table_of(escrow: Program | None) -> OrderTable:
    """An escrow without a table is taken to be that of rules 1, or a variant of it."""
    parts = [escrow and escrow.constant(name) for name in ("STEPS", "STATES", "UNRULED")]
    return OrderTable(*parts) if all(isinstance(part, dict) for part in parts) else _rules_1()  # type: ignore[arg-type]


def table_under(rules: Rules) -> OrderTable:
    return table_of(programs.compiled(rules.contracts["escrow"], rules.dialect))


def known_states() -> tuple[str, ...]:
    """Of every version of the rules that this release has."""
    return tuple(
        {state: None for rules in reversed(VERSIONS.values()) for state in table_under(rules).states}
    )


@cache
def _rules_1() -> OrderTable:
    """Its contract is frozen without a table. Rules 2 kept each of its steps, deadlines and defaults, but not who may
    make which call."""
    later = table_under(VERSIONS[2])
    return OrderTable(
        {name: {**step, "may": {}} for name, step in later.steps.items() if name not in _NOT_IN_RULES_1},
        {name: meaning for name, meaning in later.states.items() if name not in _NOT_IN_RULES_1},
        later.unruled,
    )
