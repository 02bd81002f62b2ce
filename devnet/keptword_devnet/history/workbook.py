"""Rows of an .xlsx workbook, as text that has only one reading."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any

from keptword.errors import Refusal
from keptword_devnet.history.model import MAX_BYTES, MAX_COLUMNS, Row
from keptword_devnet.history.text import too_large

MAX_PARTS = 1000
MAX_STYLE_BYTES = 16 * 1024 * 1024
"""For each part other than cells and their texts: those are parsed whole, at many times their size."""

_STREAMED = re.compile(r"xl/(worksheets/[^/]+\.xml|sharedStrings\.xml|calcChain\.xml|media/.*|pivotCache/.*)")
_UNCALCULATED = re.compile(rb'<c r="([A-Z]+\d+)"(?: s="\d+")?><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def is_zip(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def sheets(data: bytes) -> dict[str, Iterator[Row]]:
    import openpyxl

    with _as_refusal():
        _check_archive(data)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        return {sheet.title: _rows(sheet) for sheet in book.worksheets}


@contextmanager
def _as_refusal() -> Iterator[None]:
    try:
        yield
    except Refusal:
        raise
    except Exception:  # openpyxl passes on whatever its zip, XML and number parsers raise.
        raise Refusal(
            "bad_history", "it is a damaged workbook or another kind of archive; save it as CSV or .xlsx"
        ) from None


def _check_archive(data: bytes) -> None:
    """Declared sizes can be trusted, because zipfile never returns more than they say."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if len(parts) > MAX_PARTS or sum(part.file_size for part in parts) > MAX_BYTES:
            raise too_large(f"it unpacks to more than {MAX_BYTES >> 20} MiB or {MAX_PARTS} parts")
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile
            if part.file_size > MAX_STYLE_BYTES and not _STREAMED.fullmatch(part.filename):
                raise too_large(f"its part {part.filename!r} holds more than {MAX_STYLE_BYTES >> 20} MiB")
            with archive.open(part) as file:
                # A workbook has no use for a document type, and its entities could expand past any bound.
                if part.filename.endswith((".xml", ".rels")) and b"<!DOCTYPE" in file.read(part.file_size):
                    raise zipfile.BadZipFile


def _rows(sheet: Any) -> Iterator[Row]:
    with _as_refusal():
        # Some programs declare a wrong extent, and openpyxl would stop at it.
        sheet.reset_dimensions()
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, [_text(value) for value in values[:MAX_COLUMNS]]
        with sheet._get_source() as source:
            formula = _UNCALCULATED.search(source.read(MAX_BYTES))
    if formula:
        raise Refusal(
            "bad_history",
            f"cell {formula[1].decode()} has a formula that was never calculated; "
            "open the workbook in a spreadsheet program and save it",
        )


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime):
        # Times are stored as fractions of a day, so a whole second may come back a hair short.
        return (value + timedelta(milliseconds=2)).isoformat(" ", "seconds")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float):
        # With an exponent, the point cannot be taken for a thousands separator.
        return str(int(value)) if value.is_integer() else f"{Decimal(repr(value)):E}"
    return str(value)
