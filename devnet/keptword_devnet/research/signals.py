"""Temporary nodes are detached, so they would outlive a process that a signal ends without unwinding it."""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """Meanwhile a plain kill or a closed terminal ends this process as Ctrl-C does, through every `finally`."""
    with ExitStack() as restore:
        for number in (signal.SIGTERM, signal.SIGHUP):
            # Under nohup, for one, the signal is ignored and must stay so.
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, lambda received, _: sys.exit(128 + received))
                restore.callback(signal.signal, number, signal.SIG_DFL)
        yield
