"""The wall clock as an engine may trust it.

Block time never goes back, so one block made while the clock is days ahead would stay in the chain's way for days.
`ClockWatch` therefore compares the wall clock with the time that has really elapsed. When the two part, it doubts the
wall clock and keeps to the earlier time, until the step is taken back or has lasted for `SETTLE_MS`. A step that lasts
is believed, because a correction or a resumed virtual machine looks just the same.

A clock that is already wrong when the process starts shows no step. `chain_ahead` names the result.
"""

import logging
import sys
import time
from collections.abc import Callable

log = logging.getLogger(__name__)

MAX_STEP_MS = 30_000
"""A smaller step is believed at once."""
SETTLE_MS = 20_000
MAX_CHAIN_LEAD_MS = 60_000


def wall_ms() -> int:
    return time.time_ns() // 10**6


def elapsed_ms() -> int:
    """Unlike `time.monotonic`, it counts the time asleep, so a laptop that wakes up has made no step."""
    if sys.platform == "linux":
        return time.clock_gettime_ns(time.CLOCK_BOOTTIME) // 10**6
    return time.clock_gettime_ns(time.CLOCK_MONOTONIC) // 10**6


class ClockWatch:
    """Each reading also checks the clock, so read it every second or so: a step counts from when it is first seen."""

    def __init__(self, wall: Callable[[], int] = wall_ms, elapsed: Callable[[], int] = elapsed_ms) -> None:
        self._wall = wall
        self._elapsed = elapsed
        self._offset_ms = wall() - elapsed()
        self._step_ms = 0
        self._settles_ms = 0

    def now_ms(self) -> int:
        """Unix time. While a step is in doubt, it is the time that the clock would show without it."""
        elapsed = self._elapsed()
        wall = self._wall()
        step_ms = wall - elapsed - self._offset_ms
        if abs(step_ms) > MAX_STEP_MS:
            if not self._step_ms or abs(step_ms - self._step_ms) > MAX_STEP_MS:
                self._step_ms, self._settles_ms = step_ms, elapsed + SETTLE_MS
                log.warning("%s", self._describe(), extra={"code": "clock_stepped"})
            if elapsed < self._settles_ms:
                return elapsed + self._offset_ms
            log.warning("this machine's clock has kept its new time, so the node now believes it")
        elif self._step_ms:
            log.info("this machine's clock is back where it was")
        self._offset_ms, self._step_ms = wall - elapsed, 0
        return wall

    def doubt(self) -> str | None:
        """For the operator: why the wall clock is not believed just now. No block should be started meanwhile."""
        self.now_ms()
        return self._describe() if self._step_ms else None

    def _describe(self) -> str:
        return (
            f"this machine's clock has jumped {_span(abs(self._step_ms))} {'ahead' if self._step_ms > 0 else 'back'}. "
            f"The node starts no block until the clock is corrected, or has kept its new time for {SETTLE_MS // 1000} s"
        )


def chain_ahead(block_time_ms: int, now_ms: int) -> str | None:
    """For the operator, if the newest block is dated well after the present."""
    if block_time_ms - now_ms <= MAX_CHAIN_LEAD_MS:
        return None
    return (
        f"the newest block is dated {_span(block_time_ms - now_ms)} ahead of this machine's clock. If the clock is "
        "behind, correct it. Otherwise that block was made while a clock was wrong, and block time stands still until "
        "the present reaches it: sign transactions that expire within 24 hours after the block's time"
    )


def _span(duration_ms: int) -> str:
    for unit, seconds in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if duration_ms >= 1950 * seconds:
            return f"{round(duration_ms / 1000 / seconds)} {unit}"
    return f"{round(duration_ms / 1000)} s"
