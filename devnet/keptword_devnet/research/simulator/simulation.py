"""One run: a storm of faults, and then a calm in which everything must settle while the liars go on."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from hashlib import sha256
from random import Random

from keptword.engines import clock
from keptword_devnet.research.simulator.byzantine import Equivocator, FalseClock, Forger, Liar, Mute, Twin
from keptword_devnet.research.simulator.checks import ViolationError, require
from keptword_devnet.research.simulator.clients import Clients
from keptword_devnet.research.simulator.economies import economies
from keptword_devnet.research.simulator.faults import Faults
from keptword_devnet.research.simulator.machine import Machine
from keptword_devnet.research.simulator.scenario import draw_scenario
from keptword_devnet.research.simulator.stage import Stage, key_of, validator_keys
from keptword_devnet.research.simulator.staller import Staller

BY_BEHAVIOUR: dict[str, tuple[type[Machine], ...]] = {
    "twin": (Twin, Twin),
    "equivocator": (Equivocator,),
    "forger": (Forger,),
    "false_clock": (FalseClock,),
    "liar": (Liar,),
    "mute": (Mute,),
    "staller": (Staller,),
}
HEIGHT_MS = 10_000
HINDERED_HEIGHT_MS = 30_000
"""With a liar, which can waste its round however late that is, or with large blocks on slow links."""
SETTLE_MS = 60_000
POLL_MS = 100
LONG_STORM_MS = 60_000
LONG_STORM_EVERY = 40
"""Most storms last seconds, so that many seeds can run. Only a long one reaches the caps on timeouts."""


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
    """From the end of the faults, and of any doubt about a clock, to the next block."""
    slowest_height_ms: int
    """The longest that a transaction waited for the next block once the faults had ended."""
    liars: int
    fingerprint: str
    """Equal for two runs that went the same way."""


def simulate(seed: int, trace: Callable[[str], None] | None = None) -> Report:
    with economies():
        return _Simulation(seed, trace).run()


class _Simulation:
    def __init__(self, seed: int, trace: Callable[[str], None] | None) -> None:
        random = Random(seed)
        self._seed = seed
        self._scenario = draw_scenario(random)
        if seed % LONG_STORM_EVERY == LONG_STORM_EVERY - 1:
            self._scenario = replace(self._scenario, chaos_ms=LONG_STORM_MS)
        self._stage = Stage(self._scenario, random, trace)
        self._schedule = self._stage.schedule
        self._checker = self._stage.checker
        self._honest = self._cast()
        self._faults = Faults(self._stage, self._honest)
        self._clients = Clients(self._stage, self._honest)
        self._heights_ms: list[int] = []

    def _cast(self) -> list[Machine]:
        stage, behaviours = self._stage, dict(self._scenario.byzantine)
        honest = []
        for seat, key in enumerate(validator_keys(len(self._scenario.powers))):
            if behaviour := behaviours.get(seat):
                for kind in BY_BEHAVIOUR[behaviour]:
                    self._schedule.after(0, kind(stage, f"node{seat} ({behaviour})", key).start)
            else:
                honest.append(Machine(stage, f"node{seat}", key))
        if self._scenario.spare:
            honest.append(Machine(stage, "spare", key_of("spare")))
        for machine in honest:
            self._schedule.after(stage.random.choice((0, 0, 0, 50, 3000)), machine.start)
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
            resumed_ms=self._heights_ms[0] if self._heights_ms else 0,
            slowest_height_ms=max(self._heights_ms, default=0),
            liars=len(self._scenario.byzantine),
            fingerprint=sha256(course.encode()).hexdigest()[:16],
        )

    def _settle(self) -> None:
        self._wait(self._clocks_are_believed, clock.SETTLE_MS + 2000, "a clock was still in doubt")
        # Every liar must get a turn to propose in the calm, where nothing but the protocol stands in its way.
        turns = min(len(self._scenario.powers), 7) if self._scenario.byzantine else 1
        last_height, end_ms = len(self._checker.chain) + turns, self._schedule.now_ms + SETTLE_MS * turns
        while len(self._checker.chain) < last_height or self._clients.pending:
            require(
                self._schedule.now_ms < end_ms, "progress", "some transactions were neither final nor expired"
            )
            self._time_next_height()
        self._wait(self._all_level, SETTLE_MS, "some nodes had not caught up, did not vote or were not ready")
        for machine in self._members():
            self._clients.check_receipts(machine)
            self._clients.check_rules(machine)
            self._checker.check_money(machine.name, machine.ledger)
            assert machine.driver
            accused = {key.hex() for key in machine.driver.evidence}
            require(not accused & self._stage.honest, "double_sign", f"{machine.name} accuses an honest node")

    def _clocks_are_believed(self) -> bool:
        return not any(machine.clock.doubt() for machine in self._honest)

    def _time_next_height(self) -> None:
        chain, clients, start_ms = self._checker.chain, self._clients, self._schedule.now_ms
        blocks = len(chain)
        if not (self._heights_ms and clients.pending):
            clients.probe()
        limit_ms = HINDERED_HEIGHT_MS if self._scenario.byzantine or self._scenario.mbit else HEIGHT_MS
        self._wait(lambda: len(chain) > blocks or not clients.pending, limit_ms, "no block was made")
        self._heights_ms.append(self._schedule.now_ms - start_ms)

    def _members(self) -> list[Machine]:
        """The spare stays a stranger if the call that admits it has expired."""
        newest = max(self._honest, key=lambda machine: machine.ledger.tip.height)
        assert newest.driver
        return [machine for machine in self._honest if newest.driver.peers.admitted(machine.address)]

    def _all_level(self) -> bool:
        return all(
            machine.driver
            and machine.ledger.tip.height == len(self._checker.chain)
            and (machine.driver.height or machine.address not in machine.driver.peers.powers)
            and machine.ready
            for machine in self._members()
        )

    def _wait(self, condition: Callable[[], bool], limit_ms: int, problem: str) -> None:
        for _ in range(0, limit_ms + 1, POLL_MS):
            if condition():
                return
            self._schedule.run_for(POLL_MS)
        raise ViolationError("progress", f"{problem} within {limit_ms // 1000} s, with all faults over")
