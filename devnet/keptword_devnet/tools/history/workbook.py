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
from keptword_devnet.tools.history.model import MAX_BYTES, MAX_COLUMNS, Row
from keptword_devnet.tools.history.text import too_large

MAX_PARTS = 1000
MAX_TAGS = 12_000_000
"""Parsed XML takes many times its size in memory. This is about 200,000 rows of a dozen columns."""
MAX_CELLS = 50_000_000
"""Counting the empty ones before a row's last cell, which cost time but no bytes."""

_DOCUMENT_TYPE = (b"<!DOCTYPE", "<!DOCTYPE".encode("utf-16-le")[:-1])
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
        tags = 0
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile
            with archive.open(part) as file:
                content = file.read(part.file_size)
            # A workbook has no use for a document type, and its entities could expand past any bound.
            if any(mark in content for mark in _DOCUMENT_TYPE) and not part.filename.startswith("xl/media/"):
                raise zipfile.BadZipFile
            tags += content.count(b"<")
        if tags > MAX_TAGS:
            raise _too_many_cells()


def _too_many_cells() -> Refusal:
    return Refusal("history_too_large", "it has too many cells for a workbook; save the orders as CSV")


def _rows(sheet: Any) -> Iterator[Row]:
    with _as_refusal():
        # Some programs declare a wrong extent, and openpyxl would stop at it.
        sheet.reset_dimensions()
        cells = 0
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if (cells := cells + len(values)) > MAX_CELLS:
                raise _too_many_cells()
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
