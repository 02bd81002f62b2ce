"""Starts nodes by importing their code once and forking, since imports cost more than the rest of a start.

Run as `python -m keptword_devnet.launcher.spawn HOME...`. It prints the nodes' pids and exits.
"""

import gc
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from keptword_devnet.launcher.record import LOG

WATCH_SECONDS = 2


def _detach(home: Path) -> None:
    """Leave the terminal's session, so that neither Ctrl-C nor closing it stops the node."""
    os.setsid()
    log = os.open(home / LOG, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
    os.dup2(log, sys.stdout.fileno())
    os.dup2(log, sys.stderr.fileno())
    os.close(log)


def _stop_once_deleted(home: Path) -> None:
    """Without its folder, no command could find this node again in order to stop it."""
    with suppress(OSError):
        first = home.stat()
        while os.path.samestat(first, home.stat()):
            time.sleep(WATCH_SECONDS)
    os.kill(os.getpid(), signal.SIGTERM)


def main(homes: list[Path]) -> int:
    gc.disable()
    from keptword.operator import run

    run.preload(homes[0])
    # The collector would otherwise write to every inherited object, and so copy the pages that nodes can share.
    gc.freeze()
    gc.enable()
    for home in homes:
        pid = os.fork()
        if pid == 0:
            _detach(home)
            threading.Thread(target=_stop_once_deleted, args=[home], daemon=True).start()
            return run.main(home)
        print(pid, flush=True)
    os._exit(0)


if __name__ == "__main__":
    sys.exit(main([Path(argument) for argument in sys.argv[1:]]))
