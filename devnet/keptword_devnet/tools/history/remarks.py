"""Tells totals, footers and headings from orders.

Passing over an order would change a score, so a row that could be a damaged order is never a remark: it goes
on to be read, and is refused there.
"""

import re
from collections.abc import Mapping

from keptword_devnet.tools.history.columns import TIME_FIELDS
from keptword_devnet.tools.history.prices import is_price
from keptword_devnet.tools.history.problems import Unreadable
from keptword_devnet.tools.history.stamps import parse_stamp

_SUM = r"(?:grand |sub-? ?)?(?:totals?|totale|totaal|totales)|sum|summe|gesamt\w*|soma|average|count"
_TOTAL = re.compile(rf"(?i)^(?:#(?!\d)|(?:{_SUM})\b)|\b(?:{_SUM}):?$")
_SIGN_OFF = re.compile(r"(?i)#(?!\d)|(?:report )?(?:generated|exported|printed|downloaded|created)\b")
_DATE_LIKE = re.compile(r"\d\D+\d|\d{5}")


class Remarks:
    """Sees each row once, in the file's order, and then judges those that raised a doubt."""

    def __init__(self, places: Mapping[str, int]) -> None:
        self._places = places
        self._names = [places[name] for name in ("seller", "order_id") if name in places]
        self._times = [places[name] for name in TIME_FIELDS if name in places]
        self._known: set[str] = set()
        self._last_order = 0
        self._doubtful: dict[int, list[str]] = {}

    def see(self, number: int, cells: list[str]) -> None:
        if self._is_dated(cells):
            self._last_order = number
            self._known.update(cells[place].strip() for place in self._names)
        else:
            self._doubtful[number] = cells

    def found(self) -> dict[int, str]:
        """The text of each remark, by its row."""
        return {
            number: " ".join(" ".join(cells).split())
            for number, cells in self._doubtful.items()
            if self._is_remark(number, cells)
        }

    def _cell(self, cells: list[str], name: str) -> str:
        return cells[self._places[name]].strip() if name in self._places else ""

    def _is_dated(self, cells: list[str]) -> bool:
        if _SIGN_OFF.match(cells[0].strip()) and self._is_sparse(cells):
            return False
        # Most rows pass here, which saves parsing their dates twice.
        if _DATE_LIKE.search(self._cell(cells, "ordered_at")) and is_price(self._cell(cells, "price")):
            return True
        return any(_is_date(cells[place].strip()) for place in self._times)

    def _is_sparse(self, cells: list[str]) -> bool:
        return sum(bool(cell.strip()) for cell in cells) <= 2 and not is_price(self._cell(cells, "price"))

    def _is_remark(self, number: int, cells: list[str]) -> bool:
        filled = [text for cell in cells if (text := cell.strip())]
        seller, order_id = self._cell(cells, "seller"), self._cell(cells, "order_id")
        priced = is_price(self._cell(cells, "price"))
        if priced and order_id and order_id in self._known:
            return False
        if any(_TOTAL.search(text) and text not in self._known for text in filled[:2]):
            return True
        if seller and seller in self._known:
            return False
        if len(filled) == 1 or not (seller or order_id or priced):
            return True
        return number > self._last_order > 0 and not (priced and (seller or order_id))


def _is_date(text: str) -> bool:
    if not _DATE_LIKE.search(text) or len(text) > 100:
        return False
    try:
        parse_stamp(text)
    except Unreadable:
        return False
    return True
