"""However a spreadsheet saves a history, the orders are the same."""

import csv
import gzip
import io
import random
import unicodedata
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from keptword_devnet.tools.history import ReadOptions, read_history
from keptword_devnet.tools.history.sample import sample_orders, sample_rows
from tests.shared_data import shared

ORDERS = sample_orders(80, seed=3, carrier=True)
ORDERS[5] = replace(ORDERS[5], price=123_456_789)
ORDERS[6] = replace(ORDERS[6], price=123_400)
HEADER, *ROWS = sample_rows(ORDERS, carrier=True)


def text(rows=ROWS, header=HEADER, **dialect):
    out = io.StringIO()
    csv.writer(out, **dialect).writerows([header, *rows])
    return out.getvalue()


def changed(columns, change):
    return [
        [change(cell) if cell and place in columns else cell for place, cell in enumerate(row)]
        for row in ROWS
    ]


def prices(change):
    return text(changed({4}, lambda cell: change(float(cell)))).encode()


def times(change):
    return text(
        changed(range(5, 10), lambda cell: change(datetime.fromisoformat(cell).replace(tzinfo=UTC)))
    ).encode()


def spelled(pattern):
    return times(lambda moment: moment.strftime(pattern))


def continental(price):
    return f"{price:,.2f}".translate(str.maketrans(",.", ".,"))


def workbook(typed=True, above=(), cover=False):
    book = openpyxl.Workbook()
    if cover:
        book.active.append(["About this export"])
    sheet = book.create_sheet("Orders") if cover else book.active
    for row in [*above, HEADER]:
        sheet.append(row)
    for row in ROWS:
        moments = [datetime.fromisoformat(cell) if cell else None for cell in row[5:]]
        sheet.append([*row[:4], float(row[4]), *moments] if typed else row)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


VARIANTS = {
    "clean": lambda: text().encode(),
    "gzip": lambda: gzip.compress(text().encode()),
    **{
        encoding: lambda encoding=encoding: text().encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "unix line ends": lambda: text(lineterminator="\n").encode(),
    "old mac line ends": lambda: text(lineterminator="\r").encode(),
    "semicolons": lambda: text(delimiter=";").encode(),
    "sep line": lambda: ("sep=;\r\n" + text(delimiter=";")).encode(),
    "unicode text": lambda: text(delimiter="\t").encode("utf-16"),
    "pipes": lambda: text(delimiter="|").encode(),
    "quoted and padded": lambda: text(quoting=csv.QUOTE_ALL).replace('","', '" , "').encode(),
    "padded cells": lambda: text(changed(range(10), lambda cell: f" {cell}\xa0")).encode(),
    "headers in words": lambda: text(
        header=[f" {name.replace('_', ' ').title()} " for name in HEADER]
    ).encode(),
    "unit in header": lambda: text().replace("price", "PRICE (EUR)").encode(),
    "columns reversed": lambda: text([row[::-1] for row in ROWS], HEADER[::-1]).encode(),
    "category case": lambda: text(changed({3}, str.upper)).encode(),
    "title": lambda: ("Orders, first half; by seller\r\n\r\n" + text()).encode(),
    "empty rows": lambda: text([[], *ROWS[:9], [""] * 10, [" "], *ROWS[9:], []]).encode(),
    "header again": lambda: text([*ROWS[:9], HEADER, *ROWS[9:]]).encode(),
    "total": lambda: text([*ROWS, ["Total", "", "", "", "4053.70"]]).encode(),
    "trailing cells left out": lambda: "\n".join(line.rstrip(",") for line in text().splitlines()).encode(),
    "unsorted": lambda: text(random.Random(1).sample(ROWS, len(ROWS))).encode(),
    "decomposed accents": lambda: unicodedata.normalize("NFD", text()).encode(),
    "protected text": lambda: text(changed({0}, lambda cell: f'="{cell}"')).encode(),
    "null for blank": lambda: text([[cell or "NULL" for cell in row] for row in ROWS]).encode(),
    "decimal comma": lambda: prices(lambda price: f"{price:.2f}".replace(".", ",")),
    "dollars": lambda: prices(lambda price: f"${price:,.2f}"),
    "reais": lambda: prices(lambda price: f"R$\xa0{continental(price)}"),
    "euros": lambda: prices(lambda price: f"{price:,.2f} €".replace(",", "\u202f").replace(".", ",")),
    "francs": lambda: prices(lambda price: f"CHF {price:,.2f}".replace(",", "’")),
    "whole thousands": lambda: prices(lambda price: f"{price:,.2f}".removesuffix(".00")),
    "float noise": lambda: prices(lambda price: f"{price:.15f}"),
    "exponent": lambda: prices(lambda price: f"{price:.10E}"),
    **{
        pattern: lambda pattern=pattern: spelled(pattern)
        for pattern in (
            "%Y-%m-%dT%H:%M:%SZ",
            "%Y-%m-%d %H:%M:%S.000 UTC",
            "%Y/%m/%d %H:%M:%S",
            "%Y%m%dT%H%M%S",
            "%d/%m/%Y %H:%M:%S",
            "%d.%m.%y %H:%M:%S",
            "%m/%d/%Y %I:%M:%S %p",
            "%d-%b-%y %H:%M:%S",
            "%B %d, %Y at %I:%M:%S %p",
            "%a, %d %b %Y %H:%M:%S GMT",
            "%a %b %d %H:%M:%S %Y",
        )
    },
    "another offset": lambda: times(lambda at: at.astimezone(timezone(timedelta(hours=5.5))).isoformat()),
    "summer time": lambda: times(lambda at: at.astimezone(ZoneInfo("Europe/Berlin")).isoformat()),
    "unix seconds": lambda: times(lambda at: str(int(at.timestamp()))),
    "unix milliseconds": lambda: times(lambda at: str(int(at.timestamp()) * 1000)),
    "day serials": lambda: times(lambda at: f"{at.timestamp() / 86400 + 25569:.10f}"),
    "xlsx": workbook,
    "xlsx of text": lambda: workbook(typed=False),
    "xlsx with title and cover": lambda: workbook(above=[["Orders"], []], cover=True),
}


def content(orders):
    return [replace(order, row=0) for order in orders]


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_reads_like_the_clean_file(variant, tmp_path):
    (tmp_path / "orders").write_bytes(VARIANTS[variant]())
    assert content(read_history(tmp_path / "orders").orders) == content(ORDERS)


def test_local_times_are_read_in_the_named_zone(tmp_path):
    (tmp_path / "orders").write_text(text(), "utf-8")
    orders = read_history(tmp_path / "orders", ReadOptions(timezone="America/Sao_Paulo")).orders
    assert [(it.ordered_at, it.promised_at) for it in orders] == [
        (it.ordered_at + 3 * 3600, it.promised_at + 3 * 3600) for it in ORDERS
    ]


def test_other_headers_are_mapped(tmp_path):
    (tmp_path / "orders").write_text(
        text().replace("seller,", "Verkäufer,").replace("price", "Preis"), "utf-8"
    )
    options = ReadOptions(columns={"seller": "verkäufer", "price": "Preis"})
    assert list(read_history(tmp_path / "orders", options).orders) == ORDERS


def test_the_real_orders_give_the_known_totals():
    orders = read_history(shared("data/olist-orders.csv.gz")).orders
    kept = [
        order for order in orders if order.performed_at is not None and order.performed_at <= order.deadline
    ]
    assert (len(orders), len(kept), len({order.seller for order in orders})) == (51_238, 46_298, 1528)
    assert {order.promised_at % 86400 for order in orders} == {86399}
