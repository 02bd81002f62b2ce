"""Reading files as people save them, and writing files that survive a crash."""

import codecs
import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from keptword.errors import Refusal

MAX_TEXT_BYTES = 1024 * 1024
OPEN_FILES = 65_536


def read_text(path: Path, code: str) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark, with any line ends. Refusals carry `code`."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise Refusal(code, f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_TEXT_BYTES:
        raise Refusal(code, f"{path} is larger than {MAX_TEXT_BYTES} bytes; is it the right file?")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise Refusal(code, f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    if data.startswith(codecs.BOM_UTF16_LE) or data[1:2] == b"\0":
        return "utf-16-le"
    if data.startswith((codecs.BOM_UTF16_BE, b"\0")):
        return "utf-16-be"
    return "utf-8"


def write_text(path: Path, text: str) -> None:
    """Replace `path` at one stroke: a reader sees the old text or the new, and never a part."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    with writing(path):
        try:
            with draft.open("w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def sync(path: Path) -> None:
    """Put a file's contents, or a folder's names, on disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write under `path` into ours."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise Refusal(
            "cannot_write", f"cannot write {path}: {cause}; check the path, its owner and the free space"
        ) from None


def allow_open_files() -> None:
    """The usual limit, 1024 or less, is too few for a large database's tables."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, OPEN_FILES)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
