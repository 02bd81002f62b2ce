"""A signature worker. It answers each framed list of transactions with one byte for each, until its input ends."""

import os
import signal
import sys

from keptword.protocol.encoding import unpack
from keptword.protocol.tx import signature_holds


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    source = sys.stdin.buffer
    while length := int.from_bytes(source.read(4)):
        request = source.read(length)
        if len(request) < length:
            return
        os.write(1, bytes([signature_holds(raw, sender) for raw, sender in unpack(request)]))


if __name__ == "__main__":
    main()
