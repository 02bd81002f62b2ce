"""A second record of the ledger's height, beside LevelDB's files.

LevelDB takes a log record that seems to run past the end of the file for a write that a crash cut short, and drops
it without a word. One flipped bit in a record's length looks the same, and takes every later block with it.

The mark is written after a block is synced and before it is acknowledged, so it is never above what the disk once
held. It costs no sync of its own. After a process has died it is exact. After a power cut it may be as old as the
system's delay in writing back (30 s on Linux), and it says nothing about the blocks of those last seconds.
It lives in the database's folder so that it goes wherever that is moved.
"""

import logging
import os
import struct
from pathlib import Path
from zlib import crc32

MARK_FORMAT = 1
_MARK = struct.Struct(">IQ")
"""The format and the height. A CRC-32 follows."""

log = logging.getLogger(__name__)


class HeightMark:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "HEIGHT"
        stored = self._path.read_bytes()[: _MARK.size + 4] if self._path.exists() else b""
        self.height = -1
        """The highest block that was ever stored here, or -1 if there is no record."""
        if stored:
            _, height = _MARK.unpack_from(stored.ljust(_MARK.size))
            if stored == _encode_mark(height):
                self.height = height
            else:
                log.warning("%s cannot be read, so it is written anew from the database", self._path)

    def raise_to(self, height: int) -> None:
        """It never falls, so that a loss is still noticed at the next start."""
        if height > self.height:
            # In place and within one sector, so that a power cut leaves the old mark or the new.
            descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o644)
            try:
                os.write(descriptor, _encode_mark(height))
            finally:
                os.close(descriptor)
            self.height = height


def _encode_mark(height: int) -> bytes:
    body = _MARK.pack(MARK_FORMAT, height)
    return body + crc32(body).to_bytes(4)
