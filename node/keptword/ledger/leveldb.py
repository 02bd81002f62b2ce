"""The Store on LevelDB. Every read verifies a checksum, so that damage stops the node and is never served."""

import logging
import os
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import takewhile
from operator import index
from pathlib import Path
from typing import Any
from zlib import crc32

import zstandard

from keptword.errors import Halt, KeptwordError, Refusal
from keptword.ledger import layout
from keptword.ledger.store import Changes
from keptword.protocol.encoding import unpack

try:
    import plyvel
except ImportError:
    import plyvel_next as plyvel

MEGABYTE = 1024 * 1024
# LevelDB rewrites a value several times as it compacts, and its own compression doubles that work for little gain.
# So large values are stored as Zstandard frames, as is any small one that would be mistaken for a frame.
COMPRESS_FROM_BYTES = 2048
_FRAME = zstandard.FRAME_HEADER
_RESTORE = "restore a backup, or move the node's data folder away so that it syncs again from its peers"
MARK_FORMAT = 1
_MARK = struct.Struct(">IQ")
"""The format and the height. A CRC-32 follows."""

log = logging.getLogger(__name__)


class LevelStore:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._failure: KeptwordError | None = None
        self._compress = zstandard.ZstdCompressor(level=1).compress
        if not (path / "CURRENT").exists() and (any(path.glob("*.ldb")) or any(path.glob("*.log"))):
            # LevelDB would take this for a new database, and delete the files.
            raise Halt("database_damaged", f"the database in {path} has lost its CURRENT file; {_RESTORE}")
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._keep_logs()
            self._db = plyvel.DB(
                str(path),
                create_if_missing=True,
                paranoid_checks=True,
                bloom_filter_bits=10,
                compression=None,
                # Each time that the buffer fills, compaction rewrites about 100 MB.
                write_buffer_size=40 * MEGABYTE,
            )
            self._mark = _HeightMark(path)
            self._notice_loss()
        except (plyvel.Error, OSError) as error:
            raise self._explain(error) from None
        self.get: Callable[[bytes], bytes | None] = self._get

    @property
    def acknowledged_height(self) -> int:
        """The highest block that this database is known to have held. Above its tip, it has lost blocks."""
        return self._mark.height

    def _keep_logs(self) -> None:
        """Opening deletes the logs, and a damaged one may hold the only copy of some blocks."""
        for path in self.path.glob("*.log"):
            with suppress(OSError):
                path.with_suffix(".kept").hardlink_to(path)

    def _notice_loss(self) -> None:
        height = _height_of(self._get(layout.TIP))
        if height < self._mark.height:
            log.warning(
                "the database in %s held block %d, and now ends at %d: its log was damaged, and is kept as *.kept",
                *(self.path, self._mark.height, max(height, 0)),
                extra={"code": "blocks_lost"},
            )
            return
        self._mark.raise_to(height)
        for path in self.path.glob("*.kept"):
            path.unlink()

    def _get(self, key: bytes) -> bytes | None:
        try:
            value: bytes | None = self._db.get(key, verify_checksums=True)
        except plyvel.Error as error:
            raise self._explain(error) from None
        return zstandard.decompress(value) if value and value[:4] == _FRAME else value

    def scan(self, start: bytes, stop: bytes, reverse: bool = False) -> Iterator[tuple[bytes, bytes]]:
        if not reverse:
            return self._entries(start=start, stop=stop)
        # Given `start`, plyvel's reverse iterator loses a range's only entry if that is `start` itself.
        return takewhile(lambda entry: entry[0] >= start, self._entries(stop=stop, reverse=True))

    def snapshot(self) -> Iterator[tuple[bytes, bytes]]:
        """Every entry as of now, for a backup. Another thread may read it while blocks are committed."""
        return self._entries(fill_cache=False)

    def _entries(self, **options: Any) -> Iterator[tuple[bytes, bytes]]:
        def read(iterator: Any) -> Iterator[tuple[bytes, bytes]]:
            try:
                with iterator:
                    for key, value in iterator:
                        yield key, zstandard.decompress(value) if value[:4] == _FRAME else value
            except plyvel.Error as error:
                raise self._explain(error) from None

        try:
            return read(self._db.iterator(verify_checksums=True, **options))
        except plyvel.Error as error:
            raise self._explain(error) from None

    def write(self, *changes: Changes, sync: bool = True) -> None:
        if self._failure:
            # After a failed write nobody knows what the log holds. Only reopening it can tell.
            raise self._failure
        batch = self._db.write_batch(sync=sync)
        put, delete = batch.put, batch.delete
        for part in changes:
            for key, value in part.items():
                if value is None:
                    delete(key)
                elif len(value) < COMPRESS_FROM_BYTES and value[:4] != _FRAME:
                    put(key, value)
                else:
                    put(key, self._compress(value))
        try:
            batch.write()
            if sync:
                self._mark.raise_to(max((_height_of(part.get(layout.TIP)) for part in changes), default=-1))
        except (plyvel.Error, OSError) as error:
            self._failure = self._explain(error)
            raise self._failure from None

    def close(self) -> None:
        self._db.close()

    def _explain(self, error: Exception) -> KeptwordError:
        cause = error.args[0] if error.args else None
        text = (
            cause.decode(sys.getfilesystemencoding(), "replace") if isinstance(cause, bytes) else str(error)
        )
        if "/LOCK: " in text and ("already held" in text or "temporarily unavailable" in text):
            return Refusal("database_in_use", f"another process has {self.path} open; stop that node first")
        if any(sign in text for sign in ("No space left", "quota exceeded", "File too large")):
            return Halt("disk_full", f"the disk under {self.path} is full ({text}); free space and restart")
        if (
            isinstance(error, plyvel.CorruptionError)
            or "No such file" in text
            or ".ldb: Invalid argument" in text
        ):
            return Halt("database_damaged", f"the database in {self.path} is damaged ({text}); {_RESTORE}")
        return Halt("disk_error", f"cannot use {self.path} ({text}); check the disk and its permissions")


class _HeightMark:
    """A second record of the ledger's height, beside LevelDB's files.

    LevelDB takes a log record that seems to run past the end of the file for a write that a crash cut short, and drops
    it without a word. One flipped bit in a record's length looks the same, and takes every later block with it.

    The mark is written after a block is synced and before it is acknowledged, so it is never above what the disk once
    held. It costs no sync of its own. After a process has died it is exact. After a power cut it may be as old as the
    system's delay in writing back (30 s on Linux), and it says nothing about the blocks of those last seconds.
    It lives in the database's folder so that it goes wherever that is moved.
    """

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


def _height_of(tip: bytes | None) -> int:
    try:
        return -1 if tip is None else index(unpack(tip)[0])
    except (ValueError, TypeError, LookupError):
        # It is no ledger of ours, which `check_identity` will say in better words.
        return -1
