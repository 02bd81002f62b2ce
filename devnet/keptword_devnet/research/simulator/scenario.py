"""What a seed stands for: who takes part, who lies, and which faults are switched on.

Each seed switches on only some kinds of fault, because rare bugs hide when everything fails at once.
"""

from dataclasses import dataclass
from random import Random

FAULTS = ("crash", "torn_write", "blackout", "partition", "cut", "pause", "skew", "rot", "wipe")
BEHAVIOURS = ("twin", "equivocator", "forger", "false_clock", "liar", "mute")
POWERS = (
    *[(1, 1, 1, 1)] * 12,
    (1,),
    (1, 1),
    (1, 1, 1),
    (2, 3, 3, 2),
    (1, 1, 1, 1, 1),
    (3, 2, 2, 1, 1),
    (1, 1, 1, 1, 1, 1, 1),
)


@dataclass(frozen=True)
class Scenario:
    powers: tuple[int, ...]
    byzantine: tuple[str, ...]
    """How the first validators misbehave. Together they always hold less than a third of the power."""
    spare: str | None
    """One more node, which admins make an `observer`, or a `validator` in place of the last."""
    faults: tuple[str, ...]
    fault_gap_ms: int
    loss: float
    duplication: float
    delay_ms: int
    censorship: float
    """The share of (sender, receiver, round, step) whose every copy is lost for a while."""
    ambush: float
    """The share of heights at which one node is left to decide alone, and the others must find its block again."""
    trade_gap_ms: int
    work_ms: int
    chaos_ms: int

    def describe(self) -> str:
        return (
            f"powers {list(self.powers)}, Byzantine {list(self.byzantine)}, spare {self.spare}, "
            f"faults {list(self.faults)}, loss {self.loss}, duplication {self.duplication}, "
            f"delay {self.delay_ms} ms, censorship {self.censorship}, ambush {self.ambush}, for {self.chaos_ms} ms"
        )


def draw_scenario(random: Random) -> Scenario:
    powers = random.choice(POWERS)
    byzantine: list[str] = []
    while 3 * sum(powers[: len(byzantine) + 1]) < sum(powers) and random.random() < 0.5:
        byzantine.append(random.choice(BEHAVIOURS))
    spare = random.choice((None, None, None, "observer", "validator" if len(set(powers)) == 1 else None))
    faults = [fault for fault in FAULTS if random.random() < 0.35]
    # A wiped validator votes again only once the others have decided two blocks without it.
    if 3 * (sum(powers[: len(byzantine)]) + max(powers)) >= sum(powers) and "wipe" in faults:
        faults.remove("wipe")
    return Scenario(
        powers=powers,
        byzantine=tuple(byzantine),
        spare=spare,
        faults=tuple(faults),
        fault_gap_ms=random.choice((300, 1000, 3000)),
        loss=random.choice((0, 0, 0, 0.02, 0.1, 0.3)),
        duplication=random.choice((0, 0, 0.1)),
        delay_ms=random.choice((2, 2, 20, 100, 600)),
        censorship=random.choice((0, 0, 0, 0.1, 0.3)),
        ambush=random.choice((0, 0, 0.2, 0.7)),
        trade_gap_ms=random.choice((300, 1000, 2000)),
        work_ms=random.choice((1, 1, 20, 200)),
        chaos_ms=random.choice((4000, 8000, 16_000)),
    )
