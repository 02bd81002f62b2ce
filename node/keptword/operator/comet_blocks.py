"""Copies CometBFT's databases as they were at one instant, without pausing it.

A chain whose nodes are all lost cannot start again without them. LevelDB only appends to a file, and an open file
outlives its deletion. So if the names and lengths are the same before and after we open the files, those lengths
are what a crash at that instant would have left, and CometBFT recovers from that.
"""

import os
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

from keptword.errors import Refusal
from keptword.operator.files import allow_open_files

PATIENCE_SECONDS = 60
# Neither its key, nor its record of votes, nor its write-ahead log, which holds votes too.
_DATABASES = ("blockstore.db", "state.db")
_WHOLE = 2**62
_STEP_BYTES = 1024 * 1024


def has_blocks(comet_home: Path) -> bool:
    """A node that is still joining has blocks that CometBFT cannot resume from."""
    return (comet_home / "data" / "state.db").exists() and not (comet_home / "joining").exists()


def copy_blocks(comet_home: Path, target: Path) -> None:
    source, deadline = comet_home / "data", time.monotonic() + PATIENCE_SECONDS
    allow_open_files()
    with ExitStack() as closing:
        files: dict[Path, BinaryIO] = {}
        while time.monotonic() < deadline:
            with suppress(FileNotFoundError):
                lengths = _lengths(source)
                for name in lengths:
                    # CURRENT alone is replaced under its own name.
                    if name not in files or name.name == "CURRENT":
                        files[name] = closing.enter_context((source / name).open("rb", buffering=0))
                if _lengths(source) == lengths:
                    break
            time.sleep(0.01)
        else:
            raise Refusal("backup_failed", f"CometBFT's files in {source} never stood still; try again")
        for name, length in lengths.items():
            _copy(files[name], target / "data" / name, length)


def _lengths(source: Path) -> dict[Path, int]:
    """A table is whole before the database refers to it, so its length does not matter."""
    return {
        Path(database, entry.name): _WHOLE if entry.name.endswith(".ldb") else entry.stat().st_size
        for database in _DATABASES
        for entry in os.scandir(source / database)
        if not entry.name.startswith(("LOG", "LOCK"))
    }


def _copy(file: BinaryIO, target: Path, length: int) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with target.open("wb") as copy:
        while data := file.read(min(_STEP_BYTES, length - copy.tell())):
            copy.write(data)
