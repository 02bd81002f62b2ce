"""What a seed stands for: who takes part, who lies, and which faults are switched on.

Each seed switches on only some kinds of fault, because rare bugs hide when everything fails at once.
"""

from dataclasses import dataclass, fields
from random import Random

from keptword.rules.versions import NEWEST

FAULTS = ("crash", "torn_write", "blackout", "partition", "cut", "pause", "skew", "step", "rot", "wipe")
BEHAVIOURS = ("twin", "equivocator", "forger", "false_clock", "liar", "mute", "staller")
POWERS = (
    *[(1, 1, 1, 1)] * 6,
    *[(10, 10, 10, 10)] * 6,
    (1,),
    (1,),
    (1, 1),
    (1, 1, 1),
    (2, 3, 3, 2),
    (1, 1, 1, 1, 1),
    (3, 2, 2, 1, 1),
    (1, 1, 1, 1, 1, 1, 1),
)
CROWD = (100, 100, 100, *[1] * 12)
"""Twelve silent validators with next to no power, whose keys follow one another."""
CROWD_SHARE = 0.004


@dataclass(frozen=True)
class Scenario:
    """The defaults are a calm: no fault, no liar, and a quick network."""

    powers: tuple[int, ...] = (1, 1, 1, 1)
    """In the order of the validators' keys."""
    byzantine: tuple[tuple[int, str], ...] = ()
    """Which validators misbehave, and how. Together they always hold less than a third of the power."""
    spare: str | None = None
    """One more node, which admins make an `observer`, or a `validator` that may replace another."""
    rules: int = NEWEST.version
    """Those that the chain is founded on."""
    upgrade: bool = False
    """Whether the admins move it to the newest rules during the faults."""
    faults: tuple[str, ...] = ()
    fault_gap_ms: int = 1000
    loss: float = 0
    duplication: float = 0
    delay_ms: int = 2
    mbit: int = 0
    """Each link's bandwidth, if it is limited. Clients then send a few very large batches."""
    censorship: float = 0
    """The share of (sender, receiver, round, step) whose every copy is lost for a while."""
    ambush: float = 0
    """The share of heights at which one node is left to decide alone, and the others must find its block again."""
    short_lives: float = 0
    """The share of payments that expire within seconds."""
    trade_gap_ms: int = 1000
    work_ms: int = 1
    reaction_ms: int = 1
    """How long a machine gathers what arrives before it acts."""
    chaos_ms: int = 0

    def describe(self) -> str:
        return ", ".join(f"{field.name} {getattr(self, field.name)}" for field in fields(self))


def draw_scenario(random: Random) -> Scenario:
    if random.random() < CROWD_SHARE:
        mutes = tuple((seat, "mute") for seat, power in enumerate(CROWD) if power == 1)
        return Scenario(CROWD, mutes, chaos_ms=2000)
    powers = random.choice(POWERS)
    byzantine, lying_power = [], 0
    for seat in random.sample(range(len(powers)), len(powers)):
        if 3 * (lying_power + powers[seat]) >= sum(powers) or random.random() < 0.5:
            break
        byzantine.append((seat, random.choice((*BEHAVIOURS, "staller"))))
        lying_power += powers[seat]
    spare = random.choice((None, None, None, "observer", "validator" if len(set(powers)) == 1 else None))
    faults = [fault for fault in FAULTS if random.random() < 0.33]
    if powers == (1,):
        spare = random.choice((spare, "validator"))
    # A wiped validator votes again only once the others have decided two blocks without it.
    elif 3 * (lying_power + max(powers)) >= sum(powers) and "wipe" in faults:
        faults.remove("wipe")
    chaos_ms = random.choice((3000, 3000, 6000, 6000, 12_000))
    rules = random.choice((1, NEWEST.version))
    return Scenario(
        powers=powers,
        byzantine=tuple(byzantine),
        spare=spare,
        rules=rules,
        upgrade=rules < NEWEST.version and random.random() < 0.7,
        faults=tuple(faults),
        fault_gap_ms=random.choice((300, 1000, 3000)),
        loss=random.choice((0, 0, 0, 0.02, 0.1, 0.3)),
        duplication=random.choice((0, 0, 0.1)),
        delay_ms=random.choice((2, 2, 20, 100, 600)),
        mbit=random.choice((5, 10)) if random.random() < 0.03 else 0,
        censorship=random.choice((0, 0, 0, 0.1, 0.3)),
        ambush=random.choice((0, 0, 0.2, 0.7)),
        short_lives=random.choice((0, 0, 0.5)),
        trade_gap_ms=2 * chaos_ms // random.choice((4, 8, 24)),
        work_ms=random.choice((1, 1, 20, 200)),
        reaction_ms=random.choice((1, 10, 10, 25)),
        chaos_ms=chaos_ms,
    )
