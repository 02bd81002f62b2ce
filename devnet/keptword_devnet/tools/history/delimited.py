"""Rows of CSV text, whichever separator it uses."""

import csv
import re
from collections.abc import Iterator

from keptword.errors import Refusal
from keptword_devnet.tools.history.model import Row

SEPARATORS = ",;\t|"
MAX_LINE_CHARACTERS = 1024 * 1024

# StringIO would copy the whole text at four bytes a character, and splitlines breaks at more than line ends.
_LINE = re.compile(rf"(?=[\s\S])[^\r\n]{{0,{MAX_LINE_CHARACTERS}}}(?:\r\n?|\n)?")


def rows(text: str, separator: str) -> Iterator[Row]:
    # Strict, because otherwise one stray quote swallows the rows after it without a word.
    reader = csv.reader(_lines(text, separator), delimiter=separator, skipinitialspace=True, strict=True)
    number = 0
    try:
        for number, cells in enumerate(reader, 1):
            yield number, cells
    except csv.Error:
        raise Refusal(
            "bad_history",
            f"row {number + 1} has a stray quote or a cell of over {csv.field_size_limit():,} characters; "
            'close the quote, and write a quote inside a quoted cell as ""',
        ) from None


def _lines(text: str, separator: str) -> Iterator[str]:
    padding_after_quote = re.compile(rf'(?<=[^{separator} ]") +(?=[{separator}\r\n]|$)')
    for match in _LINE.finditer(text):
        line = match[0]
        if len(line) >= MAX_LINE_CHARACTERS:
            raise Refusal(
                "bad_history", f"a line has over {MAX_LINE_CHARACTERS:,} characters; save the file as CSV"
            )
        yield padding_after_quote.sub("", line) if '" ' in line else line
