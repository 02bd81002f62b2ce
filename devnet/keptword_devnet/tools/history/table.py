"""From a file to the cells of the columns that matter."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

from keptword.errors import Refusal
from keptword_devnet.tools.history import delimited, workbook
from keptword_devnet.tools.history.advice import missing_columns, missing_pair
from keptword_devnet.tools.history.columns import (
    ARRIVAL,
    DISPATCH,
    FIELDS,
    REQUIRED,
    Header,
    bare_letters,
    find_header,
    likeness,
)
from keptword_devnet.tools.history.layouts import Layout
from keptword_devnet.tools.history.model import MAX_CELL_CHARACTERS, MAX_ROWS, Column, ReadOptions, Row
from keptword_devnet.tools.history.problems import Problems, Unreadable, counted, quoted, row_list
from keptword_devnet.tools.history.remarks import Remarks
from keptword_devnet.tools.history.text import decode, load, too_large
from keptword_devnet.tools.history.times import is_blank


@dataclass(frozen=True)
class Table:
    rows: list[int]
    columns: dict[str, Column]
    """Each field's cells, trimmed, with one for each of `rows`."""
    layout: Layout
    repeats_total: bool
    """Whether a price is that of the whole order, on however many lines it stands."""


def read_table(path: Path, options: ReadOptions, notes: list[str], problems: Problems) -> Table:
    data = load(path)
    is_workbook = workbook.is_zip(data)
    if is_workbook:
        header, rows = _choose_sheet(workbook.sheets(data), options)
    else:
        header, rows = _choose_separator(decode(data, options.encoding, notes), options)
    places, values = _choose_columns(header, options, notes)
    numbers, cells, remarks = _body(rows, header, places, is_workbook, notes, problems)
    columns = {name: Column(header.titles[place], numbers, cells[name]) for name, place in places.items()}
    for column in columns.values():
        _tidy(column, problems)
    if "seller" not in columns and "seller" not in values:
        values["seller"] = _seller_in_footer(header, remarks, options)
        notes.append(f"The seller is {quoted(values['seller'])}, as the footer says.")
    for name, text in values.items():
        if name in columns:
            _fill(name, columns[name], text, notes)
        else:
            columns[name] = Column(f"--value {name}", numbers, [text] * len(numbers))
    is_total = header.layout.repeats_total and "order" in bare_letters(columns["price"].header)
    return Table(numbers, columns, header.layout, is_total or "price" not in places)


def _choose_columns(
    header: Header, options: ReadOptions, notes: list[str]
) -> tuple[dict[str, int], dict[str, str]]:
    """The column of each field that will be read, and the constants that will be used."""
    known = {*header.places, *options.values}
    if header.layout.seller_in_footer:
        known.add("seller")
    missing = [name for name in REQUIRED if name not in known]
    missing += [it for it in FIELDS if options.columns.get(it) and it not in (*header.places, *missing)]
    if options.due_in is not None:
        known.add("ship_by" if "shipped_at" in known else "promised_at")
    if not (known.issuperset(DISPATCH) or known.issuperset(ARRIVAL)):
        deadlines = {"ship_by", "promised_at"} if options.due_in is not None else set()
        missing += [name for name in missing_pair(header, known | deadlines) if name not in missing]
    if missing:
        raise missing_columns(header, missing, options)
    for name, (first, *others) in header.places.items():
        if others:
            titles = header.titles
            choice = f", or choose with --column {shlex.quote(f'{name}={titles[first]}')}"
            raise Refusal(
                "ambiguous_history",
                f"row {header.row}: columns {first + 1} and {others[0] + 1} both name {name}; "
                f"rename one{choice if titles.count(titles[first]) == 1 else ''}",
            )
    for pair in (DISPATCH, ARRIVAL):
        for present, absent in (pair, pair[::-1]):
            if present in known and absent not in known and absent not in options.columns:
                notes.append(
                    f"There is a {present} column but no {absent}; --column {absent}=HEADER names it."
                )
    unused = () if known.issuperset(DISPATCH) else DISPATCH
    places = {name: found[0] for name, found in header.places.items() if name not in unused}
    if header.layout.name:
        sources = "".join(
            f", {name} from {quoted(header.titles[place])}"
            for name, place in places.items()
            if header.titles[place] != name
        )
        buyers = "" if "buyer" in known else " Buyers are read only with --column buyer=HEADER."
        notes.append(f"Read as {header.layout.name}{sources}.{buyers}")
    return places, {name: text for name, text in options.values.items() if name not in unused}


def _body(
    rows: Iterator[Row],
    header: Header,
    places: dict[str, int],
    is_workbook: bool,
    notes: list[str],
    problems: Problems,
) -> tuple[list[int], dict[str, list[str]], list[str]]:
    """The numbers of the rows that hold orders, each field's cells in them, and the text of the remarks."""
    numbers: list[int] = []
    columns: dict[str, list[str]] = {name: [] for name in places}
    targets = [(columns[name].append, place) for name, place in places.items()]
    width, needed = len(header.titles), max(places.values(), default=0) + 1
    remarks, passed = Remarks(places), {}
    used = list(places.values())
    titles = [header.titles[place] for place in used]
    short, long = [], {}
    for number, cells in rows:
        if number > MAX_ROWS:
            raise too_large(f"it has more than {MAX_ROWS:,} rows")
        if not any(map(str.strip, cells)):
            continue
        given = len(cells)
        cells += [""] * (needed - given)
        if [cells[place].strip() for place in used] == titles:
            passed[number] = "the header"
            continue
        remarks.see(number, cells)
        if not is_workbook and given > width and "".join(cells[width:]).strip():
            long[number] = given
        elif not is_workbook and given < needed:
            short.append(number)
        numbers.append(number)
        for append, place in targets:
            append("" if number in long else cells[place].strip())
    passed |= remarks.found()
    for number in sorted(long.keys() - passed.keys()):
        problem = (
            f"has {long[number]} cells and the header {width}; put quotes round a cell that holds a separator"
        )
        problems.add(number, "", "", Unreadable(problem))
    if passed:
        notes.append(
            f"Passed over {row_list(passed)} holding a total, a footer, a comment or the header again."
        )
        keep = [number not in passed for number in numbers]
        numbers = list(compress(numbers, keep))
        columns = {name: list(compress(cells, keep)) for name, cells in columns.items()}
    if short := [number for number in short if number not in passed]:
        notes.append(f"Took the missing cells as blank in {row_list(short)}, shorter than the header.")
    return numbers, columns, list(passed.values())


def _seller_in_footer(header: Header, remarks: list[str], options: ReadOptions) -> str:
    pattern = header.layout.seller_in_footer
    sellers = {
        match[1] for text in remarks if pattern and (match := pattern.match(text[:MAX_CELL_CHARACTERS]))
    }
    if len(sellers) != 1:
        raise missing_columns(header, ["seller"], options)
    return sellers.pop()


def _fill(name: str, column: Column, text: str, notes: list[str]) -> None:
    # A seller may be called "Nil" or "NA", so only an empty name is blank.
    blanks = [at for at, cell in enumerate(column.cells) if not cell or (name != "seller" and is_blank(cell))]
    for index in blanks:
        column.cells[index] = text
    notes.append(
        f"--value filled {counted(len(blanks), 'blank cell')} of column {quoted(column.header)}. "
        f"With --column {name}= it replaces the whole column."
    )


def _tidy(column: Column, problems: Problems) -> None:
    for index, cell in enumerate(column.cells):
        if len(cell) > MAX_CELL_CHARACTERS:
            problem = (
                f"has more than {MAX_CELL_CHARACTERS:,} characters; shorten it, or look for a stray quote"
            )
            problems.add(column.rows[index], column.header, cell, Unreadable(problem))
            column.cells[index] = ""
        # Exports write ="007" to stop a spreadsheet from turning text into a number.
        elif cell.startswith('="') and cell.endswith('"'):
            column.cells[index] = cell[2:-1].strip()


def _choose_separator(text: str, options: ReadOptions) -> tuple[Header, Iterator[Row]]:
    candidates, refusals = [], []
    for separator in delimited.SEPARATORS:
        rows = delimited.rows(text, separator)
        try:
            header = find_header(rows, options)
        except Refusal as refusal:
            refusals.append(refusal)
            continue
        if header is not None and header.is_complete:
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
    headers = {name: header for name, rows in sheets.items() if (header := find_header(rows, options))}
    if not headers:
        raise _empty()
    complete = [name for name, header in headers.items() if header.is_complete]
    if len(complete) > 1:
        names = ", ".join(map(quoted, complete))
        raise Refusal("ambiguous_history", f"the sheets {names} all hold orders; choose one with --sheet")
    best = max(headers, key=lambda name: likeness(headers[name]))
    return headers[best], sheets[best]


def _empty() -> Refusal:
    return Refusal("empty_history", "it is empty; `keptword sample` writes an example")
