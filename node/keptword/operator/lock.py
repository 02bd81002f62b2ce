"""One process at a time in a home, and a way to learn which one that cannot be fooled by a reused pid.

The kernel drops a process's locks however it dies, and its children do not inherit them. Byte 0 of the file is
locked by whoever uses the home. A node then writes its pid and locks byte 1, so whenever byte 1 is locked, the
pid in the file is that of a living node.
"""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from keptword.errors import Refusal
from keptword.operator.files import writing

_FILE = "node.lock"
_IN_USE, _PID_IS_TRUE = 0, 1


@contextmanager
def hold(home: Path, *, as_node: bool = False) -> Iterator[None]:
    with writing(home):
        descriptor = os.open(home / _FILE, os.O_RDWR | os.O_CREAT, 0o644)
    try:
        try:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, _IN_USE)
        except OSError:
            pid = running_pid(home)
            user = f"a running node (pid {pid}); stop it first" if pid else "another command; let it finish"
            raise Refusal("in_use", f"{home} is in use by {user}") from None
        if as_node:
            with writing(home):
                # Overwriting in place needs no new disk block, so a node can restart on a full disk.
                os.pwrite(descriptor, f"{os.getpid():<10}\n".encode(), 0)
            fcntl.lockf(descriptor, fcntl.LOCK_EX, 1, _PID_IS_TRUE)
        yield
    finally:
        os.close(descriptor)


def running_pid(home: Path) -> int | None:
    """The node that runs in `home`. Not to be called while holding it: closing the file drops our locks."""
    try:
        descriptor = os.open(home / _FILE, os.O_RDONLY)
    except OSError:
        return None
    try:
        os.lseek(descriptor, _PID_IS_TRUE, os.SEEK_SET)
        os.lockf(descriptor, os.F_TEST, 1)
    except (BlockingIOError, PermissionError):
        return int(os.pread(descriptor, 16, 0))
    finally:
        os.close(descriptor)
    return None
