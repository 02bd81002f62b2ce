"""From a file to the cells of the columns that matter."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from keptword.errors import Refusal
from keptword_devnet.tools.history import delimited, workbook
from keptword_devnet.tools.history.columns import (
    TIME_FIELDS,
    Header,
    choose_columns,
    find_header,
    is_complete,
    likeness,
)
from keptword_devnet.tools.history.model import MAX_CELL_CHARACTERS, MAX_ROWS, ReadOptions, Row
from keptword_devnet.tools.history.problems import Problems, Unreadable, counted, quoted
from keptword_devnet.tools.history.text import decode, load, too_large

_FOOTER = re.compile(r"(?i)#|(grand |sub-?)?totals?\b|sum\b")


@dataclass(frozen=True)
class Column:
    header: str
    rows: list[int]
    cells: list[str]


def read_table(path: Path, options: ReadOptions, notes: list[str], problems: Problems) -> dict[str, Column]:
    """Each field's column, trimmed. All have the same rows."""
    data = load(path)
    is_workbook = workbook.is_zip(data)
    if is_workbook:
        header, rows = _choose_sheet(workbook.sheets(data), options)
    else:
        header, rows = _choose_separator(decode(data, options.encoding, notes), options)
    places = choose_columns(header, options.columns, notes)
    numbers: list[int] = []
    columns = {name: Column(header.titles[place], numbers, []) for name, place in places.items()}
    targets = [(columns[name].cells.append, place) for name, place in places.items()]
    width, needed = len(header.titles), max(places.values()) + 1
    ordered_at = places["ordered_at"]
    short, remarks = [], []
    for number, cells in rows:
        if number > MAX_ROWS:
            raise too_large(f"it has more than {MAX_ROWS:,} rows")
        given = len(cells)
        cells += [""] * (needed - given)
        if cells[ordered_at].strip() in ("", header.titles[ordered_at]):
            if not "".join(cells).strip():
                continue
            if _is_remark(cells, header, places):
                remarks.append(number)
                continue
        if not is_workbook and given > width and "".join(cells[width:]).strip():
            problem = (
                f"has {given} cells and the header {width}; put quotes round a cell that holds a separator"
            )
            problems.add(number, "", "", Unreadable(problem))
            continue
        if not is_workbook and given < needed:
            short.append(number)
        numbers.append(number)
        for append, place in targets:
            append(cells[place].strip())
    if remarks:
        notes.append(f"Passed over {_some_rows(remarks)} holding a total, a comment or the header again.")
    if short:
        notes.append(f"Took the missing cells as blank in {_some_rows(short)} shorter than the header.")
    for column in columns.values():
        _tidy(column)
    return columns


def _some_rows(numbers: list[int]) -> str:
    return f"{counted(len(numbers), 'row')} (first: row {numbers[0]})"


def _is_remark(cells: list[str], header: Header, places: dict[str, int]) -> bool:
    if all(cells[place].strip() == header.titles[place] for place in places.values()):
        return True
    has_time = any(cells[places[name]].strip() for name in TIME_FIELDS if name in places)
    return not has_time and _FOOTER.match(" ".join(cells).strip()) is not None


def _tidy(column: Column) -> None:
    for index, cell in enumerate(column.cells):
        if len(cell) > MAX_CELL_CHARACTERS:
            raise Refusal(
                "bad_history",
                f"row {column.rows[index]}, column {quoted(column.header)}: the cell has more than "
                f"{MAX_CELL_CHARACTERS:,} characters; shorten it, or look for a stray quote",
            )
        # Exports write ="007" to stop a spreadsheet from turning text into a number.
        if cell.startswith('="') and cell.endswith('"'):
            column.cells[index] = cell[2:-1].strip()


def _choose_separator(text: str, options: ReadOptions) -> tuple[Header, Iterator[Row]]:
    candidates, refusals = [], []
    for separator in delimited.SEPARATORS:
        rows = delimited.rows(text, separator)
        try:
            header = find_header(rows, options.columns)
        except Refusal as refusal:
            refusals.append(refusal)
            continue
        if header is not None and is_complete(header):
            return header, rows
        if header is not None:
            candidates.append((header, rows))
    if not candidates:
        raise refusals[0] if refusals else _empty()
    return max(candidates, key=lambda candidate: likeness(candidate[0]))


def _choose_sheet(sheets: dict[str, Iterator[Row]], options: ReadOptions) -> tuple[Header, Iterator[Row]]:
    if options.sheet is not None:
        named = {name: rows for name, rows in sheets.items() if name.casefold() == options.sheet.casefold()}
        if not named:
            names = ", ".join(map(quoted, sheets))
            raise Refusal("bad_option", f"--sheet {quoted(options.sheet)} is not one of {names}")
        sheets = named
    headers = {
        name: header for name, rows in sheets.items() if (header := find_header(rows, options.columns))
    }
    if not headers:
        raise _empty()
    complete = [name for name, header in headers.items() if is_complete(header)]
    if len(complete) > 1:
        names = ", ".join(map(quoted, complete))
        raise Refusal("ambiguous_history", f"the sheets {names} all hold orders; choose one with --sheet")
    best = max(headers, key=lambda name: likeness(headers[name]))
    return headers[best], sheets[best]


def _empty() -> Refusal:
    return Refusal("empty_history", "it is empty; `keptword sample` writes an example")
