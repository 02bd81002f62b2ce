"""Finds dates that a spreadsheet has rewritten.

A spreadsheet that expects another order of day, month and year converts the cells that it can make sense of,
wrongly, and leaves the others as text. The wrong dates are valid, so only the mixture gives them away. They
are reported and never repaired, because a file joined from two sources can hold the same mixture.
"""

import re
from collections.abc import Mapping
from datetime import date, timedelta

from keptword_devnet.tools.history.model import DAY, Column
from keptword_devnet.tools.history.problems import Unreadable, quoted, row_list
from keptword_devnet.tools.history.stamps import Stamp

_AS_TYPED = re.compile(r"(\d\d?)[/.-]\d\d?[/.-](\d\d|\d{4})(?!\d)")


def note_mangled(column: Column, stamps: Mapping[str, Stamp | Unreadable], notes: list[str]) -> None:
    texts = set(column.cells)
    if not any(map(_AS_TYPED.match, texts)):
        return
    days = {text: _day(stamp) for text in texts if isinstance(stamp := stamps.get(text), Stamp)}
    typed = sorted(day for text, day in days.items() if _AS_TYPED.match(text))
    converted = {text: day for text, day in days.items() if not _AS_TYPED.match(text)}
    if not typed or not converted:
        return
    # Day and month can have been swapped only if no converted day is too large to be a month.
    swapped = all(day.day <= 12 for day in converted.values())
    doubtful = {
        text
        for text, day in converted.items()
        if (swapped and day.day != day.month) or _had_its_year_last(day, typed[0], typed[-1])
    }
    found = [(row, text) for row, text in zip(column.rows, column.cells, strict=True) if text in doubtful]
    if found:
        example = next(text for text in column.cells if text in days and _AS_TYPED.match(text))
        notes.append(
            f"Warning: a spreadsheet may have mangled the dates of column {quoted(column.header)} in "
            f"{row_list([row for row, _ in found])}: {quoted(found[0][1])} stands among dates like "
            f"{quoted(example)}. They were read as written; export the file again, and do not save it "
            "from a spreadsheet."
        )


def _day(stamp: Stamp) -> date:
    return date(1970, 1, 1) + timedelta(days=stamp.wall_seconds // DAY)


def _had_its_year_last(day: date, first: date, last: date) -> bool:
    """Whether `day` fits the column better as 9/4/13 than as 2009-04-13."""

    def distance(other: date) -> timedelta:
        return max(first - other, other - last, timedelta())

    for month, number in ((day.year % 100, day.month), (day.month, day.year % 100)):
        try:
            if distance(date(2000 + day.day, month, number)) < distance(day):
                return True
        except ValueError:
            continue
    return False
