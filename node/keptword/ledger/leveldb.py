"""The Store on LevelDB. Every read verifies a checksum, so that damage stops the node and is never served.

The blocks serve as a write-ahead log. Each is synced at once, while what is derived from it is written behind: it
gathers in memory, where a key that changes in every block takes one place, and a thread writes it in one batch.
"""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import zstandard

from keptword.errors import Halt, KeptwordError, Refusal
from keptword.ledger import layout
from keptword.ledger.height_mark import HeightMark
from keptword.ledger.store import Changes, after

try:
    import plyvel
except ImportError:
    import plyvel_next as plyvel

MEGABYTE = 1024 * 1024
# LevelDB's own compression suits the indexes' short entries, and misses most of what repeats within a block.
# So large values are stored as Zstandard frames, as is any small one that would be mistaken for a frame.
COMPRESS_FROM_BYTES = 2048
BEHIND_BYTES = 16 * MEGABYTE
"""The size of the blocks whose derived entries may wait. It bounds their memory, and the work after a crash."""
BLOCK_OVERHEAD_BYTES = BEHIND_BYTES // 128
_FRAME = zstandard.FRAME_HEADER
_RESTORE = "restore a backup, or move the node's data folder away so that it syncs again from its peers"

log = logging.getLogger(__name__)


class LevelStore:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._failure: KeptwordError | None = None
        self._compress = zstandard.ZstdCompressor(level=2).compress
        self._behind: dict[bytes, bytes | None] = {}
        self._behind_bytes = 0
        self._handed_over: Changes = {}
        """What the thread was last given. `_behind` is newer, and LevelDB is no newer."""
        self._writer = ThreadPoolExecutor(1, "keptword-writer")
        self._writing: Future[None] | None = None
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
                # Each time that the buffer fills, compaction rewrites about 100 MB.
                write_buffer_size=40 * MEGABYTE,
            )
            self._mark = HeightMark(path)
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
        newest = next(self.scan(layout.BLOCK, after(layout.BLOCK), reverse=True), None)
        height = -1 if newest is None else int.from_bytes(newest[0][1:9])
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
        if key in self._behind:
            return self._behind[key]
        if key in self._handed_over:
            return self._handed_over[key]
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

        self._catch_up()
        try:
            return read(self._db.iterator(verify_checksums=True, **options))
        except plyvel.Error as error:
            raise self._explain(error) from None

    def write(self, *changes: Changes, sync: bool = True) -> None:
        if any(key in self._behind or key in self._handed_over for part in changes for key in part):
            self._catch_up()
            self._handed_over = {}
        # A record that followed one which the thread left torn would be lost with it.
        self._await_writer()
        with self._failing_for_good():
            self._batch(changes, sync).write()

    def append(self, height: int, block: Changes, *derived: Changes) -> None:
        self.write(block)
        with self._failing_for_good():
            self._mark.raise_to(height)
        for part in derived:
            self._behind.update(part)
        self._behind_bytes += BLOCK_OVERHEAD_BYTES + sum(len(value or b"") for value in block.values())
        if self._behind_bytes >= BEHIND_BYTES:
            self._writing = self._writer.submit(self._hand_over().write)

    def close(self) -> None:
        # Whatever cannot be written now is derived again at the next start.
        with suppress(KeptwordError):
            self._catch_up()
        self._writer.shutdown()
        self._db.close()

    def _catch_up(self) -> None:
        """Bring LevelDB itself up to date."""
        self._await_writer()
        if self._behind:
            with self._failing_for_good():
                self._hand_over().write()

    def _hand_over(self) -> Any:
        self._handed_over, self._behind, self._behind_bytes = self._behind, {}, 0
        # LevelDB leaves a full log unsynced when it starts the next. A power cut could then take this batch and keep
        # a later one, and the tip would claim a state that has a hole.
        return self._batch([self._handed_over], sync=True)

    def _await_writer(self) -> None:
        with self._failing_for_good():
            if self._writing:
                self._writing.result()
        self._writing = None

    def _batch(self, changes: Iterable[Changes], sync: bool) -> Any:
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
        return batch

    @contextmanager
    def _failing_for_good(self) -> Iterator[None]:
        """After a failed write nobody knows what the log holds. Only reopening it can tell."""
        if self._failure:
            raise self._failure
        try:
            yield
        except (plyvel.Error, OSError) as error:
            self._failure = self._explain(error)
            raise self._failure from None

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
