"""How long a validator waits. Safety never depends on these."""

from keptword.engines.embedded.core import PROPOSE

PROPOSE_MS = 1000
VOTE_MS = 300
MAX_PROPOSE_MS = 6000
MAX_VOTE_MS = 1500
MAX_PACE_MS = 1500
ABSENT_PROPOSER_MS = 100
RESEND_MS = 400
HEARTBEAT_MS = 1000
CLOCK_TOLERANCE_MS = 10_000


def timeout_ms(step: int, round: int, pace_ms: int) -> int:
    """`pace_ms` is how long the last block kept us busy: on a starved machine, the others are slow too."""
    pace_ms = min(pace_ms, MAX_PACE_MS)
    if step == PROPOSE:
        return min(PROPOSE_MS * (2 + round) // 2, MAX_PROPOSE_MS) + 2 * pace_ms
    return min(VOTE_MS * (2 + round) // 2, MAX_VOTE_MS) + pace_ms


def absent_timeout_ms(round: int) -> int:
    """For a proposer that we have no link to. It grows, in case only a relay by others can reach us."""
    return min(ABSENT_PROPOSER_MS * round, MAX_PROPOSE_MS)
