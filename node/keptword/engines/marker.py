"""Tells a validator's first start from a lost disk.

An engine's record of what it has signed lies in `data/`, and is lost with it. So before a key first signs for a chain,
the engine also leaves an empty file beside the key, outside `data/`. An engine that finds this marker and no record has
lost its disk, whatever the genesis says about who else there is to ask.

The converse is weaker: a home that the first release ran has no marker until this release has run it too.
"""

import os
from hashlib import sha256
from pathlib import Path
from typing import Protocol

from keptword.errors import Halt


class Marker(Protocol):
    @property
    def present(self) -> bool:
        """Whether this key may have signed for this chain before."""

    def set(self) -> None:
        """Call this once the record is on disk, and before signing: a crash between the two then looks like no loss."""


class FileMarker:
    """Its name holds its format and stands for the chain and the key, so a home can be reused for another."""

    def __init__(self, home: Path, genesis_hash: bytes, address: str) -> None:
        self.path = home / f"has-signed.1.{sha256(genesis_hash + address.encode()).hexdigest()[:16]}"

    @property
    def present(self) -> bool:
        return self.path.exists()

    def set(self) -> None:
        if self.present:
            return
        try:
            self.path.touch()
            for path in (self.path, self.path.parent):
                descriptor = os.open(path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)
        except OSError as error:
            raise Halt(
                "disk_failed",
                f"cannot write {self.path}: {error.strerror}. Free some space or repair the disk, "
                "then start the node again",
            ) from None
