"""Gathers what is wrong with a file, so that one run shows it all."""

from collections import Counter

from keptword.errors import Refusal

MAX_SHOWN = 10
MAX_SHOWN_OF_A_KIND = 3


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


class Problems:
    def __init__(self) -> None:
        self._shown: list[tuple[int, str]] = []
        self._kinds: Counter[tuple[str, str]] = Counter()

    def add(self, row: int, header: str, text: str, error: Unreadable) -> None:
        self._kinds[header, error.code] += 1
        if self._kinds[header, error.code] <= MAX_SHOWN_OF_A_KIND:
            place = f"row {row}, column {quoted(header)}" if header else f"row {row}"
            subject = quoted(text) if text else "the cell" if header else "it"
            self._shown.append((row, f"{place}: {subject} {error}"))

    def refuse_if_any(self) -> None:
        total = self._kinds.total()
        if not total:
            return
        codes = {code for _, code in self._kinds}
        code = codes.pop() if len(codes) == 1 else "bad_history"
        lines = [line for _, line in sorted(self._shown)[:MAX_SHOWN]]
        if total == 1:
            raise Refusal(code, lines[0])
        if total > len(lines):
            lines.append(f"and {total - len(lines):,} more")
        raise Refusal(code, "\n  ".join([counted(total, "problem"), *lines]))
