"""Gathers what is wrong with a file, so that one run shows it all."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Protocol

from keptword.errors import Refusal

MAX_SHOWN = 10
MAX_SHOWN_OF_A_KIND = 3
MAX_SKIPPED_SHOWN = 1000


class Unreadable(Exception):
    """A cell cannot be read. The message completes a sentence whose subject is the cell's text."""

    def __init__(self, problem: str, code: str = "bad_history") -> None:
        super().__init__(problem)
        self.code = code


class Ambiguous(Unreadable):
    """A cell has two readings, and an option chooses between them."""

    def __init__(self, problem: str) -> None:
        super().__init__(problem, "ambiguous_history")


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(parts: Sequence[str], most: int, separator: str = ", ") -> str:
    rest = f" and {len(parts) - most:,} more" if len(parts) > most else ""
    return separator.join(parts[:most]) + rest


def row_list(rows: Collection[int], most: int = MAX_SHOWN) -> str:
    """Such as `row 3` or `3 rows (3, 8, 9)`."""
    numbers = listed([str(row) for row in sorted(rows)], most)
    return f"row {numbers}" if len(rows) == 1 else f"{counted(len(rows), 'row')} ({numbers})"


class _InRow(Protocol):
    row: int


class Problems:
    def __init__(self) -> None:
        self.rows: set[int] = set()
        self._shown: list[tuple[int, str]] = []
        self._kinds: Counter[tuple[str, str]] = Counter()

    def add(self, row: int, header: str, text: str, error: Unreadable) -> None:
        self.rows.add(row)
        self._kinds[header, error.code] += 1
        if self._kinds[header, error.code] <= MAX_SHOWN_OF_A_KIND:
            place = f"row {row}, column {quoted(header)}" if header else f"row {row}"
            subject = quoted(text) if text else "the cell" if header else "it"
            self._shown.append((row, f"{place}: {subject} {error}"))

    def touch(self, lines: Iterable[_InRow]) -> bool:
        return bool(self.rows) and any(line.row in self.rows for line in lines)

    def settle(self, skip: bool, any_sound: bool, notes: list[str]) -> None:
        """Refuse the file, or list the rows to skip.

        An ambiguous cell is never skipped: an option reads it, and skipping all such rows would bias the rest.
        """
        total = self._kinds.total()
        if not total:
            return
        codes = {code for _, code in self._kinds}
        skippable = any_sound and "ambiguous_history" not in codes
        lines = [line for _, line in sorted(self._shown)[:MAX_SHOWN]]
        if total > len(lines):
            lines.append(f"and {total - len(lines):,} more")
        if skip and skippable:
            notes.append(f"Left out {row_list(self.rows, MAX_SKIPPED_SHOWN)} that could not be read:")
            notes += [f"  {line}" for line in lines]
            return
        if total > 1:
            lines.insert(0, counted(total, "problem"))
        if skippable:
            lines.append(
                f"--skip-bad-rows leaves out {counted(len(self.rows), 'such row')} and reads the rest."
            )
        raise Refusal(codes.pop() if len(codes) == 1 else "bad_history", "\n  ".join(lines))
