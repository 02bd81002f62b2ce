"""The record of what we have signed, which lets a restarted validator keep its word.

It lives in two files. Each new record is written to one and synced, and then copied to the other, which takes
the next record. So a torn write leaves the last synced record whole, and damage to either file loses nothing.
"""

import os
import struct
import sys
import zlib
from pathlib import Path
from typing import NamedTuple, Protocol

import msgpack

from keptword.engines.embedded.core import State
from keptword.engines.embedded.messages import Block
from keptword.engines.embedded.shapes import reader
from keptword.errors import Halt
from keptword.protocol.certificate import Vote
from keptword.protocol.encoding import pack

FORMAT = 1
UNKNOWN = -1

_CHECKSUM = struct.Struct(">I")
_FRAME = struct.Struct(">HQI")
"""Format, sequence number and length."""


class Progress(NamedTuple):
    """Where we stood in the latest height at which we signed."""

    height: int
    state: State
    proposed_round: int
    valid_block: Block | None
    votes: tuple[Vote, ...]
    """Others' too: they are what brings a slower validator to our round."""


class Life(NamedTuple):
    address: str
    life: bytes


class Record(NamedTuple):
    genesis_hash: bytes
    own: Life
    horizon: int = UNKNOWN
    """Up to this height we may have signed things that we do not remember."""
    first_lives: tuple[Life, ...] = ()
    progress: Progress | None = None


class Disk(Protocol):
    """Two slots, 0 and 1. A write replaces the start of a slot, and is safe only once it is synced."""

    def read(self, slot: int) -> bytes: ...

    def write(self, slot: int, data: bytes) -> None: ...

    def sync(self, slot: int) -> None: ...


class Journal:
    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._sequence = 0
        self._next_slot = 0

    def load(self) -> Record | None:
        copies = [(copy, slot) for slot in (0, 1) if (copy := _unframe(self._disk.read(slot)))]
        if not copies:
            return None
        (self._sequence, body), slot = max(copies)
        # The process may have died between the write and the sync, and we are about to act on this record.
        self._disk.sync(slot)
        self._next_slot = 1 - slot
        self._disk.write(self._next_slot, _frame(self._sequence, body))
        record: Record = reader(Record)(msgpack.unpackb(body, use_list=False))
        return record

    def save(self, record: Record) -> None:
        self._sequence += 1
        data = _frame(self._sequence, pack(record))
        self._disk.write(self._next_slot, data)
        self._disk.sync(self._next_slot)
        self._next_slot = 1 - self._next_slot
        self._disk.write(self._next_slot, data)

    def jot(self, record: Record) -> None:
        """Write without waiting for the disk. After a power failure, the last saved record may be back."""
        self._sequence += 1
        self._disk.write(self._next_slot, _frame(self._sequence, pack(record)))


def _frame(sequence: int, body: bytes) -> bytes:
    framed = _FRAME.pack(FORMAT, sequence, len(body)) + body
    return _CHECKSUM.pack(zlib.crc32(framed)) + framed


def _unframe(data: bytes) -> tuple[int, bytes] | None:
    if len(data) < _CHECKSUM.size + _FRAME.size:
        return None
    version, sequence, length = _FRAME.unpack_from(data, _CHECKSUM.size)
    framed = data[_CHECKSUM.size : _CHECKSUM.size + _FRAME.size + length]
    if _CHECKSUM.unpack_from(data)[0] != zlib.crc32(framed):
        return None
    if version != FORMAT:
        raise Halt("newer_format", f"the record of our votes has format {version}; upgrade keptword")
    return sequence, framed[_FRAME.size :]


class FileDisk:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._files = [
                os.open(folder / f"votes.{slot}", os.O_RDWR | os.O_CREAT, 0o600) for slot in (0, 1)
            ]
            for directory in (folder, folder.parent):
                descriptor = os.open(directory, os.O_RDONLY)
                os.fsync(descriptor)
                os.close(descriptor)
        except OSError as error:
            raise self._halt(error) from None

    def read(self, slot: int) -> bytes:
        try:
            return os.pread(self._files[slot], os.fstat(self._files[slot]).st_size, 0)
        except OSError as error:
            raise self._halt(error) from None

    def write(self, slot: int, data: bytes) -> None:
        try:
            written = 0
            while written < len(data):
                written += os.pwrite(self._files[slot], data[written:], written)
        except OSError as error:
            raise self._halt(error) from None

    def sync(self, slot: int) -> None:
        try:
            if sys.platform == "darwin":
                import fcntl

                fcntl.fcntl(self._files[slot], fcntl.F_FULLFSYNC)
            else:
                os.fdatasync(self._files[slot])
        except OSError as error:
            raise self._halt(error) from None

    def close(self) -> None:
        for descriptor in self._files:
            os.close(descriptor)

    def _halt(self, error: OSError) -> Halt:
        return Halt(
            "disk_failed",
            f"cannot keep the record of our votes in {self._folder}: {error.strerror}. "
            "Free some space or repair the disk, then start the node again",
        )
