"""One run: a storm of faults, and then a calm in which everything must settle."""

import logging
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from hashlib import sha256
from random import Random
from unittest.mock import patch

from nacl.bindings import crypto_sign_open

from keptword.protocol import keys
from keptword.protocol.genesis import Admin, Genesis
from keptword.protocol.validators import Validator
from keptword.testing.chain import dev_genesis
from keptword_devnet.research.simulator.byzantine import BY_BEHAVIOUR
from keptword_devnet.research.simulator.checks import Checker, ViolationError, require
from keptword_devnet.research.simulator.clients import ROLES, Clients, key_of
from keptword_devnet.research.simulator.faults import Faults
from keptword_devnet.research.simulator.machine import Machine, Stage
from keptword_devnet.research.simulator.network import Network
from keptword_devnet.research.simulator.scenario import Scenario, draw_scenario
from keptword_devnet.research.simulator.schedule import START_MS, Schedule

RESUME_MS = 10_000
RESUME_PER_LIAR_MS = 10_000
"""A Byzantine proposer can waste its round, however late that round is."""
SETTLE_MS = 60_000
POLL_MS = 100


@dataclass(frozen=True)
class Report:
    seed: int
    scenario: str
    check: str | None
    """The promise that was broken, if any."""
    detail: str | None
    blocks: int
    transactions: int
    highest_round: int
    faults: int
    resumed_ms: int
    """From the end of the faults to the next block."""
    fingerprint: str
    """Equal for two runs that went the same way."""


def simulate(seed: int, trace: Callable[[str], None] | None = None) -> Report:
    with _cheap_and_quiet():
        return _Simulation(seed, trace).run()


@contextmanager
def _cheap_and_quiet() -> Iterator[None]:
    """Every node checks the same signatures, and warns of faults that we cause on purpose."""
    logger = logging.getLogger("keptword")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with patch.object(keys, "crypto_sign_open", lru_cache(maxsize=None)(crypto_sign_open)):
            yield
    finally:
        logger.setLevel(level)


@cache
def _genesis(powers: tuple[int, ...]) -> Genesis:
    return dev_genesis(
        chain_id="simulation",
        created_at=START_MS // 1000 - 60,
        validators=tuple(
            Validator(key_of(f"node{at}").address, f"node{at}", power) for at, power in enumerate(powers)
        ),
        admins=tuple(Admin(key_of(role).address, role) for role in ROLES),
        pinned_clock=None,
    )


class _Simulation:
    def __init__(self, seed: int, trace: Callable[[str], None] | None) -> None:
        random = Random(seed)
        self._seed = seed
        self._scenario: Scenario = draw_scenario(random)
        self._schedule = Schedule(trace)
        genesis = _genesis(self._scenario.powers)
        self._checker = Checker(self._schedule, genesis)
        network = Network(self._schedule, random, self._scenario, genesis.validators)
        self._stage = Stage(genesis, self._scenario, random, self._schedule, network, self._checker)
        self._honest = self._cast()
        self._faults = Faults(self._stage, self._honest)
        self._clients = Clients(self._stage, self._honest)
        self._resumed_ms = 0

    def _cast(self) -> list[Machine]:
        stage, scenario = self._stage, self._scenario
        names = [f"node{at}" for at in range(len(scenario.powers))] + ["spare"] * bool(scenario.spare)
        honest = [Machine(stage, name, key_of(name)) for name in names[len(scenario.byzantine) :]]
        stage.honest.update(machine.address for machine in honest)
        for machine in honest:
            self._schedule.after(stage.random.choice((0, 0, 0, 50, 3000)), machine.start)
        for name, behaviour in zip(names, scenario.byzantine, strict=False):
            for kind in BY_BEHAVIOUR[behaviour]:
                self._schedule.after(0, kind(stage, f"{name} ({behaviour})", key_of(name)).start)
        return honest

    def run(self) -> Report:
        check = detail = None
        self._schedule.note(self._scenario.describe())
        try:
            self._schedule.run_for(self._scenario.chaos_ms)
            self._faults.end()
            self._settle()
        except ViolationError as violation:
            check, detail = violation.check, violation.detail
        except Exception:
            check, detail = "crash", traceback.format_exc(limit=-4)
        checker = self._checker
        course = repr((checker.chain, self._schedule.events, self._schedule.now_ms))
        return Report(
            seed=self._seed,
            scenario=self._scenario.describe(),
            check=check,
            detail=detail,
            blocks=len(checker.chain),
            transactions=len(checker.heights),
            highest_round=checker.highest_round,
            faults=self._faults.count,
            resumed_ms=self._resumed_ms,
            fingerprint=sha256(course.encode()).hexdigest()[:16],
        )

    def _settle(self) -> None:
        chain = self._checker.chain
        blocks = len(chain)
        self._clients.probe()
        limit_ms = RESUME_MS + RESUME_PER_LIAR_MS * len(self._scenario.byzantine)
        self._resumed_ms = self._wait(lambda: len(chain) > blocks, limit_ms, "no block was made")
        self._wait(lambda: not self._clients.pending, SETTLE_MS, "some transactions were not final")
        self._wait(self._all_level, SETTLE_MS, "some nodes had not caught up, or did not vote")
        for machine in self._honest:
            self._clients.check_receipts(machine)
            self._checker.check_money(machine.name, machine.ledger)
            assert machine.driver
            accused = {key.hex() for key in machine.driver.evidence}
            require(not accused & self._stage.honest, "double_sign", f"{machine.name} accuses an honest node")

    def _all_level(self) -> bool:
        return all(
            machine.driver
            and machine.ledger.tip.height == len(self._checker.chain)
            and (machine.driver.height or machine.address not in machine.driver.peers.powers)
            for machine in self._honest
        )

    def _wait(self, condition: Callable[[], bool], limit_ms: int, problem: str) -> int:
        for waited_ms in range(0, limit_ms + 1, POLL_MS):
            if condition():
                return waited_ms
            self._schedule.run_for(POLL_MS)
        raise ViolationError("progress", f"{problem} within {limit_ms // 1000} s, with all faults over")
