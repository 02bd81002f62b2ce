"""What all machines of one simulation share: the genesis, the time, the network, the dice and the checker."""

from collections.abc import Callable
from functools import cache
from random import Random
from typing import TYPE_CHECKING

from keptword.protocol.genesis import Admin, Genesis
from keptword.protocol.keys import Key
from keptword.protocol.validators import Validator
from keptword.testing.chain import dev_genesis, named_key
from keptword_devnet.research.simulator.checks import Checker
from keptword_devnet.research.simulator.network import Network
from keptword_devnet.research.simulator.scenario import Scenario
from keptword_devnet.research.simulator.schedule import START_MS, Schedule

if TYPE_CHECKING:
    from keptword_devnet.research.simulator.machine import Machine

ROLES = ("buyer", "seller", "arbiter")
"""Each is an admin of the genesis, and so a member from the start."""

key_of = cache(named_key)


@cache
def validator_keys(count: int) -> list[Key]:
    """In key order, so that a validator's name shows when its turn comes."""
    return sorted((key_of(f"validator{at}") for at in range(count)), key=lambda key: key.address)


@cache
def _genesis(powers: tuple[int, ...], rules: int) -> Genesis:
    seats = enumerate(zip(validator_keys(len(powers)), powers, strict=True))
    return dev_genesis(
        rules,
        chain_id="simulation",
        created_at=START_MS // 1000 - 60,
        validators=tuple(Validator(key.address, f"node{at}", power) for at, (key, power) in seats),
        admins=tuple(Admin(key_of(role).address, role) for role in ROLES),
        pinned_clock=None,
    )


class Stage:
    def __init__(
        self, scenario: Scenario, random: Random, trace: Callable[[str], None] | None = None
    ) -> None:
        self.scenario = scenario
        self.random = random
        self.genesis = _genesis(scenario.powers, scenario.rules)
        self.schedule = Schedule(trace)
        self.network = Network(self.schedule, random, scenario)
        self.checker = Checker(self.schedule, self.genesis)
        self.honest: set[str] = set()
        self.on_decided: list[Callable[[Machine], None]] = []
        """Told of the first honest machine to commit each block."""
