"""Keeps a resting CometBFT from using the processor.

It has a timer that fires every 100 µs, which no setting changes. Linux can let a process's timers fire late, so that
they wake it together and less often. Traffic still wakes it at once. Its own pauses between messages are shortened in
return, so that a vote waits about as long as it would otherwise.
"""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

TIMER_SLACK_MS = 15 if sys.platform == "linux" else 0
_PR_SET_TIMERSLACK, _PR_GET_TIMERSLACK = 29, 30


class Pauses(NamedTuple):
    flush_ms: int
    """Before a message is written to a peer."""
    gossip_ms: int
    """Between two looks for something to send. At 0 it would spin."""


def pauses(managed: bool) -> Pauses:
    """We cannot slacken a process that we do not start."""
    return Pauses(0, 5) if managed and TIMER_SLACK_MS else Pauses(5, 20)


@contextmanager
def slack_timers() -> Iterator[None]:
    """A process that this thread starts meanwhile inherits the slack. We could not set it afterwards."""
    if not TIMER_SLACK_MS:
        yield
        return
    prctl = ctypes.CDLL(None).prctl
    prctl.argtypes = [ctypes.c_int, *[ctypes.c_ulong] * 4]
    usual_ns = prctl(_PR_GET_TIMERSLACK, 0, 0, 0, 0)
    prctl(_PR_SET_TIMERSLACK, TIMER_SLACK_MS * 10**6, 0, 0, 0)
    try:
        yield
    finally:
        prctl(_PR_SET_TIMERSLACK, max(usual_ns, 0), 0, 0, 0)
