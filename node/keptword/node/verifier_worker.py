"""A signature worker. It answers each `[transaction, sender]` on its input with one byte, until that ends."""

import os
import signal
from contextlib import suppress

import msgpack

from keptword.protocol.tx import signature_holds


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    if hasattr(os, "SCHED_BATCH"):
        # Otherwise each request would wake this process on the node's core, in the node's place.
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    requests = msgpack.Unpacker()
    with suppress(ConnectionError):
        while data := os.read(0, 1 << 16):
            requests.feed(data)
            os.write(1, bytes([signature_holds(raw, sender) for raw, sender in requests]))


if __name__ == "__main__":
    main()
