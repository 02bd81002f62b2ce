"""Frees what a contract leaves behind.

A contract can make a list hold itself, and counting references never frees that. Python's collector would, but it
moves whatever is alive during a run to an older generation, which a busy node hardly ever visits. So it is held off
while a contract runs, and then run on the young generation, in which all of the contract's values still lie.
"""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class _Thread(threading.local):
    is_sweeping = False


_thread = _Thread()


@contextmanager
def swept() -> Iterator[None]:
    """Surround the running or compiling of a stranger's code.

    Handle its failure inside, because an exception keeps the contract's variables alive.
    """
    if _thread.is_sweeping:
        yield
        return
    was_enabled = gc.isenabled()
    _thread.is_sweeping = True
    gc.disable()
    try:
        yield
    finally:
        _thread.is_sweeping = False
        gc.collect(0)
        if was_enabled:
            gc.enable()
