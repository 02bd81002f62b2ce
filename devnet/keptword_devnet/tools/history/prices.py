"""Prices as people write them. The column as a whole shows which mark is the decimal one."""

import re
import struct
import unicodedata
from decimal import Decimal

from keptword.protocol.names import MAX_AMOUNT
from keptword_devnet.tools.history.model import Column
from keptword_devnet.tools.history.problems import Ambiguous, Problems, Unreadable, quoted, row_list
from keptword_devnet.tools.history.times import is_blank

_PLAIN = re.compile(r"[0-9]{1,12}\.[0-9][0-9]")
_EXPONENT = re.compile(r"[0-9](?:[.,][0-9]+)?[eE][+-]?[0-9]{1,2}")
_SIGN = (
    r"[A-Z]{0,3} ?[$¢-¥\u20a0-\u20c0฿]|[A-Z]{3}|(?i:eur|usd|brl|gbp|chf|kr|zł|kč|ft|fr|rs|lei|руб)\.?|R|円|元"
)
_PRICE = re.compile(rf"\+?({_SIGN})? ?([0-9.,][0-9.,' ]*?)(?:[.,][-–]+)? ?({_SIGN})?")
# Thousands, or lakhs and crores.
_GROUPED = re.compile(r"[0-9]*|[1-9][0-9]{0,2}([.,' ])(?:[0-9]{2,3}\1)*[0-9]{3}")
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_QUANTITY = re.compile(r"([0-9]{1,9})(?:[.,]0{1,2})?")
_MARKS = {"point": ".", "comma": ","}
_NOT_A_PRICE = "is not a price; write it like 1234.50"


def read_prices(
    column: Column, decimal: str | None, notes: list[str], problems: Problems
) -> list[int | None]:
    """Each cell in cents, or None if it is blank or was reported to `problems`."""
    parts = {text: _split(text) for text in set(column.cells)}
    shown = {_own_mark(number) for number, _ in parts.values()} - {None}
    mark = _MARKS[decimal] if decimal else shown.pop() if len(shown) == 1 else None
    signs = sorted({sign for _, sign in parts.values() if sign})
    if len(signs) > 1:
        notes.append(
            f"Prices carry different currency signs ({', '.join(signs[:5])}) and were not converted."
        )
    cents: dict[str, int] = {}
    rounded: set[str] = set()
    for row, text in zip(column.rows, column.cells, strict=True):
        if text not in cents and not is_blank(text):
            number = parts[text][0]
            try:
                exact = _exact_cents(text, number, mark if decimal else _own_mark(number) or mark)
                # A spreadsheet's floating point writes 21.9 as 21.899999999999999.
                if abs(exact - round(exact)) > Decimal("0.001"):
                    _check_single_precision(exact, number)
                    rounded.add(text)
                cents[text] = round(exact)
            except Unreadable as error:
                problems.add(row, column.header, text, error)
    if found := {row: text for row, text in zip(column.rows, column.cells, strict=True) if text in rounded}:
        example = found[min(found)]
        notes.append(
            f"Rounded away floating-point noise in the price of {row_list(found)}: "
            f"{quoted(example)} is {Decimal(cents[example]) / 100:.2f}."
        )
    return [cents.get(text) for text in column.cells]


def times_quantities(prices: list[int | None], column: Column, problems: Problems) -> list[int | None]:
    """Each line's total, from the price of one unit. A blank quantity is one."""
    totals = []
    for row, price, text in zip(column.rows, prices, column.cells, strict=True):
        match = _QUANTITY.fullmatch(text)
        if match is None and not is_blank(text):
            problems.add(row, column.header, text, Unreadable("is not a quantity; write a whole number"))
        totals.append(price and price * (int(match[1]) if match else 1))
    return totals


def is_price(text: str) -> bool:
    return len(text) < 100 and bool(_split(text)[0])


def _split(text: str) -> tuple[str, str]:
    """The number and the currency sign. The number is empty if `text` is not a price."""
    if _PLAIN.fullmatch(text) or _EXPONENT.fullmatch(text):
        return text, ""
    tidy = " ".join(unicodedata.normalize("NFKC", text).replace("’", "'").lstrip("'").split())
    match = _PRICE.fullmatch(tidy)
    if match is None or not any(map(str.isdigit, match[2])):
        return "", ""
    return match[2].strip(), match[1] or match[3] or ""


def _own_mark(number: str) -> str | None:
    """The decimal mark that `number` shows by itself."""
    marks = [character for character in number if character in ".,"]
    if not marks or _EITHER.fullmatch(number) or _EXPONENT.fullmatch(number):
        return None
    if marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return marks[-1]


def _exact_cents(text: str, number: str, mark: str | None) -> Decimal:
    if not number:
        negative = re.match(r"\D{0,4}[-−(]\D{0,4}\d", text)
        raise Unreadable("is negative; a refund is not an order, so remove it" if negative else _NOT_A_PRICE)
    if _EXPONENT.fullmatch(number):
        exact = Decimal(number.replace(",", ".")) * 100
    elif mark is None and _EITHER.fullmatch(number):
        raise Ambiguous(
            "may have a decimal mark or a thousands separator; say which mark is the decimal one with "
            "--decimal point or --decimal comma"
        )
    else:
        whole, _, fraction = number.partition(mark or ".")
        if not _GROUPED.fullmatch(whole) or not re.fullmatch("[0-9]*", fraction):
            name = "comma" if mark == "," else "point"
            raise Unreadable(f"is not a price with a decimal {name}; correct it, or check --decimal")
        exact = Decimal(f"0{re.sub('[^0-9]', '', whole)}.{fraction}") * 100
    if round(exact) > MAX_AMOUNT:
        raise Unreadable(f"is more than the largest amount, {MAX_AMOUNT:,} cents")
    return exact


def _check_single_precision(exact: Decimal, number: str) -> None:
    """A fraction of a cent is noise only if a 32-bit float cannot tell it from the whole cent."""
    if struct.pack("f", float(exact) / 100) != struct.pack("f", round(exact) / 100):
        hint = ", or check --decimal" if _EITHER.fullmatch(number) else ""
        raise Unreadable(f"has a fraction of a cent; round it to two decimals{hint}")
