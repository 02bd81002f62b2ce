"""How long a validator waits. Safety never depends on these.

The paper lets timeouts grow for ever, because it knows no bound on a message's delay. Ours stop growing, because a
bound is assumed anyway: a link that takes over 6 s for a frame is closed, and a proposal that takes over 10 s is
refused for its time. Termination needs a proposal to arrive within `MAX_PROPOSE_MS`, and a vote to make a few hops
within `MAX_VOTE_MS`.
"""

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
SLOWEST_LINK_BYTES_PER_MS = 625
"""5 Mbit/s. On a slower link, the largest messages do not arrive before it is closed for silence."""


def timeout_ms(step: int, round: int, pace_ms: int) -> int:
    """`pace_ms` is how long the last block kept us busy: on a starved machine, the others are slow too."""
    pace_ms = min(pace_ms, MAX_PACE_MS)
    if step == PROPOSE:
        return min(PROPOSE_MS * (2 + round) // 2, MAX_PROPOSE_MS) + 2 * pace_ms
    return min(VOTE_MS * (2 + round) // 2, MAX_VOTE_MS) + pace_ms


def absent_timeout_ms(round: int) -> int:
    """For a proposer that we have no link to, or that says it cannot propose.

    The paper waits as long for every proposer. Termination survives because this wait grows to the same cap, in case
    only a relay by others can reach us, and because a liar can shorten it only for its own turn.
    """
    return min(ABSENT_PROPOSER_MS * round, MAX_PROPOSE_MS)


def transfer_ms(size_bytes: int) -> int:
    """How long a message may be on its way. Sending it again any sooner would only lengthen the queue."""
    return size_bytes // SLOWEST_LINK_BYTES_PER_MS
