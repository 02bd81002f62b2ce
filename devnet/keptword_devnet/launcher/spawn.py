"""Starts nodes by importing their code once and forking, since imports cost more than the rest of a start.

Run as `python -m keptword_devnet.launcher.spawn HOME...`. It prints the nodes' pids and exits.
"""

import gc
import os
import sys
from pathlib import Path

from keptword_devnet.launcher.record import LOG


def _detach(home: Path) -> None:
    """Leave the terminal's session, so that neither Ctrl-C nor closing it stops the node."""
    os.setsid()
    log = os.open(home / LOG, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
    os.dup2(log, sys.stdout.fileno())
    os.dup2(log, sys.stderr.fileno())
    os.close(log)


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
            return run.main(home)
        print(pid, flush=True)
    os._exit(0)


if __name__ == "__main__":
    sys.exit(main([Path(argument) for argument in sys.argv[1:]]))
