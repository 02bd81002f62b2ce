"""From a file's bytes to its text: unpacking and decoding."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from keptword.errors import Refusal
from keptword_devnet.tools.history.model import MAX_BYTES

# The UTF-32 marks come first, because one of them begins with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh9": "compressed with bzip2",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}
_UTF8_LETTER = re.compile(rb"[\xc3-\xc5][\x80-\xbf]|\xe2[\x80-\x84][\x80-\xbf]")
# Other code pages, read as Windows-1252, show words without a plain letter or symbols inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|[A-Za-z][‚ƒ„†‡ˆ‰‹›˜¡-©«-\xad¯-³µ¶¸¹»-¿×÷][a-z]|[a-z][ŽŒŸŠ]|[A-Z][ŽŸ][a-z]"
)


def too_large(what: str) -> Refusal:
    return Refusal("history_too_large", f"{what}; remove rows or columns, or split it by date")


def load(path: Path) -> bytes:
    """The file's bytes, unpacked if it is gzipped. Its name plays no part."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise Refusal(
            "unreadable_file",
            f"{error.strerror or error}; give the path of a CSV or .xlsx file (`keptword sample` writes one)",
        ) from None
    if len(data) <= MAX_BYTES and data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise Refusal("bad_history", "its gzip data is damaged or cut short; copy it again") from None
    if len(data) > MAX_BYTES:
        raise too_large(f"it holds more than {MAX_BYTES >> 20} MiB")
    for magic, description in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise Refusal("bad_history", f"it is {description}; save it as CSV or as a plain .xlsx workbook")
    return data


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """A byte-order mark outranks `encoding`. With neither, the text is UTF-16, UTF-8 or Windows-1252."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(chosen or "utf-8")
    except UnicodeDecodeError as error:
        if chosen or _UTF8_LETTER.search(data):
            line = data[: error.start].decode(chosen or "utf-8", "replace").count("\n") + 1
            raise _ask_for_encoding(f"line {line} is not valid {chosen or 'utf-8'}") from None
        text = _western(data)
        notes.append("The file is not UTF-8 and was read as Windows-1252; --encoding names another encoding.")
    except (LookupError, ValueError):
        raise Refusal("bad_option", f"--encoding {encoding!r} is unknown; try utf-8 or cp1252") from None
    # DOS tools end a file with Ctrl-Z, and files joined end to end keep a mark each.
    text = text.rstrip("\x1a\x00").replace("\ufeff", "")
    if "\x00" in text:
        raise Refusal("bad_history", "it is not text; save it as CSV or as an .xlsx workbook")
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) // 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _western(data: bytes) -> str:
    text = data.decode("cp1252", "replace")
    odd = re.search("\ufffd", text) or _NOT_WESTERN.search(text)
    if odd and "\x00" not in text:
        line = text.count("\n", 0, odd.start()) + 1
        raise _ask_for_encoding(f"line {line} is not UTF-8 and does not look like Windows-1252")
    return text


def _ask_for_encoding(problem: str) -> Refusal:
    return Refusal(
        "ambiguous_history",
        f"{problem}; name the encoding with --encoding (such as cp1250, cp1251, cp850, mac-roman or "
        "shift-jis), or save the file as CSV UTF-8",
    )
