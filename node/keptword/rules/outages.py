"""How a chain finds that it was down, so that nobody loses the time.

An outage is counted from the last block before it, so the error is always in favour of whoever had a deadline.
"""

from bisect import bisect_right

from keptword.protocol.encoding import pack, unpack
from keptword.protocol.genesis import Genesis
from keptword.protocol.summary import Event
from keptword.rules import slots
from keptword.rules.clock import read_clock
from keptword.rules.draft import Read
from keptword.rules.events import CHAIN_RESUMED, HOST
from keptword.rules.frame import Frame
from keptword.rules.terms import read_terms


class LateTimers:
    """A live chain makes a block when a timer is due, so a much later block shows that the chain was down."""

    def heartbeat_ms(self, genesis: Genesis, read: Read, last_block_ms: int, earliest_due: int) -> int | None:
        """The block time from which the chain needs a block just to show that it is up, if it ever does."""
        return None

    def begin_block(self, frame: Frame, last_block_ms: int, earliest_due: int) -> list[Event] | None:
        """Record an outage, if there was one. Returns the events of the block's first result, if it is to have one."""
        start, end = _gap(frame, last_block_ms)
        if end - max(start, earliest_due) > frame.genesis.outage_seconds:
            _remember(frame, start, end)
        return None


class Heartbeats(LateTimers):
    """While a timer waits, blocks are at most a heartbeat apart, so a longer gap shows an outage too.

    That bounds the error of each outage by one heartbeat, both when it is counted and when it is too short to be seen.
    """

    def heartbeat_ms(self, genesis: Genesis, read: Read, last_block_ms: int, earliest_due: int) -> int | None:
        if earliest_due == slots.NEVER or read_clock(genesis, read).pinned_at is not None:
            return None
        # It is due early by as long as a block may take, so that a slow block is not taken for an outage.
        seconds = read_terms(genesis, read).heartbeat_seconds
        return last_block_ms + 1000 * (seconds - min(genesis.outage_seconds, seconds // 2))

    def begin_block(self, frame: Frame, last_block_ms: int, earliest_due: int) -> list[Event] | None:
        due_ms = self.heartbeat_ms(frame.genesis, frame.state.get, last_block_ms, earliest_due)
        if due_ms is None:
            return None
        start, end = _gap(frame, last_block_ms)
        timer_is_late = end - max(start, earliest_due) > frame.genesis.outage_seconds
        if not (timer_is_late or end - start > frame.terms.heartbeat_seconds):
            return [] if frame.time_ms >= due_ms else None
        _remember(frame, start, end)
        state = frame.state
        number = count(state.get) + 1
        state.writes[_slot(number)] = pack([start, _outage(state.get, number - 1)[1] + end - start])
        state.writes[slots.OUTAGE_COUNT] = pack(number)
        return [Event(HOST, CHAIN_RESUMED, {"outage": number, "from": start, "to": end})]


def count(read: Read) -> int:
    stored = read(slots.OUTAGE_COUNT)
    return 0 if stored is None else int(unpack(stored))


def postponed(read: Read, deadline: int, outages_seen: int) -> int:
    """`deadline`, moved in turn by each outage after the first `outages_seen` that began before it had passed."""
    unseen = range(outages_seen + 1, count(read) + 1)
    if not unseen:
        return deadline
    # Measured in the time that the chain has been up, a deadline stands still and the outages' starts only rise.
    uptime = deadline - _outage(read, outages_seen)[1]
    moving = bisect_right(unseen, uptime, key=lambda n: _outage(read, n)[0] - _outage(read, n - 1)[1])
    return uptime + _outage(read, outages_seen + moving)[1]


def resumed_at(read: Read, number: int) -> int:
    """The market time at which this outage ended."""
    start, lost = _outage(read, number)
    return start + lost - _outage(read, number - 1)[1]


def _outage(read: Read, number: int) -> tuple[int, int]:
    """Its start, and the seconds lost up to its end."""
    start, lost = unpack(read(_slot(number)) or b"") if number else (0, 0)
    return start, lost


def _slot(number: int) -> bytes:
    return slots.OUTAGE + number.to_bytes(8)


def _gap(frame: Frame, last_block_ms: int) -> tuple[int, int]:
    clock = read_clock(frame.genesis, frame.state.get)
    return clock.at(last_block_ms), clock.at(frame.time_ms)


def _remember(frame: Frame, start: int, end: int) -> None:
    """For the host function `outage`."""
    earlier = unpack(frame.state.get(slots.OUTAGES) or pack([]))
    frame.state.writes[slots.OUTAGES] = pack([*earlier, [start, end]][-frame.limits.remembered_outages :])
