"""The Store on LevelDB. Every read verifies a checksum, so that damage stops the node and is never served."""

import sys
from collections.abc import Callable, Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any

import zstandard

from keptword.errors import Halt, KeptwordError, Refusal
from keptword.ledger.store import Changes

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
            self._db = plyvel.DB(
                str(path),
                create_if_missing=True,
                paranoid_checks=True,
                bloom_filter_bits=10,
                compression=None,
                # Each time that the buffer fills, compaction rewrites about 100 MB.
                write_buffer_size=40 * MEGABYTE,
            )
        except (plyvel.Error, OSError) as error:
            raise self._explain(error) from None
        self.get: Callable[[bytes], bytes | None] = self._get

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
        except plyvel.Error as error:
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
