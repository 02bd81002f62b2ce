"""Gives a contract a stretch of Python's frame stack that it cannot run off.

CPython keeps frames in 16 KB chunks, and maps and unmaps a chunk whenever a call crosses the end of one. A
contract that padded its frames to put a loop right there would run 50 times slower than its gas pays for.
A frame that claims just over half a megabyte gets a chunk of a whole one, and leaves the rest to its callees.
"""

from collections.abc import Callable
from typing import Any

from keptword.vm.meter import Meter

# The bounds on call depth, variables and the size of a statement keep all of a transaction's frames below this.
ROOM_SLOTS = 64 * 1024


def _in_new_chunk(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return function(*arguments)


_in_new_chunk.__code__ = _in_new_chunk.__code__.replace(co_stacksize=ROOM_SLOTS)


def with_room(meter: Meter, function: Callable[..., Any], *arguments: Any) -> Any:
    if meter.has_room:
        return function(*arguments)
    meter.has_room = True
    try:
        return _in_new_chunk(function, arguments)
    finally:
        meter.has_room = False
