"""Writes CSV that is safe to open in a spreadsheet."""

import csv
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from keptword.errors import Refusal

# Also after a separator: a spreadsheet set to split at semicolons ignores our quotes and starts a cell there.
_FORMULA_START = re.compile(r"""(^|[,;|\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


def as_text(cell: str) -> str:
    """`cell`, with an apostrophe wherever a spreadsheet could see a formula begin."""
    return _FORMULA_START.sub(r"\1'", cell)


def check_target(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() in (".xlsx", ".xls", ".gz"):
        raise Refusal("bad_option", f"{path} would hold plain CSV; give it a name that ends in .csv")
    if path.exists() and not overwrite:
        raise Refusal("file_exists", f"{path} exists; choose another name, or add --force to replace it")
    if not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise Refusal(
            "unwritable_file", f"{path} cannot be written; choose a folder that exists and is yours"
        )


def write_csv(path: Path, rows: Iterable[Sequence[str | int | float]], encoding: str) -> None:
    try:
        with path.open("w", encoding=encoding, newline="") as file:
            safe = ([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
            csv.writer(file).writerows(safe)
    except OSError as error:
        raise Refusal("unwritable_file", f"{path} cannot be written: {error.strerror or error}") from None
