"""A statement as CSV, the same from a node and from the command line. No member's text can become a formula in it."""

import csv
import io
import re
from collections.abc import Iterable
from datetime import UTC, datetime

from keptword.answers.money import Statement

COLUMNS = (
    *("time", "kind", "amount", "fee", "balance", "currency", "reference"),
    *("counterparty", "contract", "pot", "tx", "height", "cursor"),
)

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
# Where the comma is the decimal mark, a spreadsheet starts a new cell after each semicolon, even between our quotes.
_FORMULA = re.compile(r"""(?:^|(?<=;))(?=[\s"]*[-=+@\uff1d\uff0b\uff0d\uff20]|')""")


def statement_csv(statement: Statement, header: bool = True) -> str:
    names = statement["names"]
    rows: list[Iterable[object]] = [COLUMNS] if header else []
    rows += (
        (
            datetime.fromtimestamp(each["time"], UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
            each["kind"],
            *map(_decimal, (each["amount"], each["fee"], each["balance"])),
            *map(_text, (statement["currency"], each["reference"], names.get(each["counterparty"] or ""))),
            *map(_text, (each["contract"], each["pot"], each["tx"])),
            each["height"],
            each["cursor"],
        )
        for each in statement["movements"]
    )
    written = io.StringIO()
    csv.writer(written).writerows(rows)
    return written.getvalue()


def _decimal(cents: int) -> str:
    return f"{'-' if cents < 0 else ''}{abs(cents) // 100}.{abs(cents) % 100:02}"


def _text(text: str | None) -> str:
    """An apostrophe that was there gets another, so that a program can always take the first one off."""
    return _FORMULA.sub("'", _CONTROL.sub("\ufffd", text or ""))
