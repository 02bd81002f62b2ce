"""Market time, which contracts see. It follows block time, but never passes a timer that has not run."""

from typing import NamedTuple

from keptword.protocol.encoding import unpack
from keptword.protocol.genesis import Genesis
from keptword.rules import slots
from keptword.rules.draft import Read


class Clock(NamedTuple):
    """Only a dev chain's clock is ever moved or pinned."""

    pinned_at: int | None
    offset: int = 0
    moved_to: int = 0
    """The market time that the last move named."""

    def at(self, time_ms: int) -> int:
        """The market time that a block at `time_ms` heads for. It gets there once all due timers have run."""
        return (time_ms // 1000 if self.pinned_at is None else self.pinned_at) + self.offset


def read_clock(genesis: Genesis, read: Read) -> Clock:
    stored = read(slots.CLOCK)
    return Clock(*unpack(stored)) if stored else Clock(genesis.pinned_clock)
