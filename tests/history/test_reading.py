"""What single cells mean, and what is refused rather than guessed."""

import gzip
import io
import zipfile
from datetime import datetime

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from keptword.errors import Refusal
from keptword_devnet.tools.history import ReadOptions, read_history, table, text, workbook

HEADER = "seller;price;ordered_at;promised_at;delivered_at"
ROW = "Ana;10.00;2024-03-01 10:00:00;2024-03-05;2024-03-04 10:00:00"


@pytest.fixture
def read(tmp_path):
    def read(*lines, header=HEADER, data=None, **options):
        (tmp_path / "orders").write_bytes("\n".join([header, *lines]).encode() if data is None else data)
        return read_history(tmp_path / "orders", ReadOptions(**options))

    return read


@pytest.fixture
def refusal(read):
    def refusal(*lines, **options):
        with pytest.raises(Refusal) as caught:
            read(*lines, **options)
        return caught.value

    return refusal


def priced(price):
    return ROW.replace("10.00", price)


def ordered(moment):
    return ROW.replace("2024-03-01 10:00:00", moment)


def at(moment):
    return int(datetime.fromisoformat(moment + "Z").timestamp())


def saved(*sheets):
    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Part {number}")
        for row in rows:
            sheet.append(row.split(";") if isinstance(row, str) else row)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def with_part(data, name, content):
    out = io.BytesIO(data)
    with zipfile.ZipFile(out, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return out.getvalue()


@pytest.mark.parametrize(
    ("cell", "cents"),
    [("12", 1200), ("12,5", 1250), (".5", 50), ("0,500", 50), ("1.234.567", 123456700), ("12,-", 1200),
     ("₹1,23,456.70", 12345670), ("1 234 kr", 123400), ("US$ 5", 500), ("0", 0)],
)  # fmt: skip
def test_a_price_that_has_one_reading(read, cell, cents):
    assert read(priced(cell)).orders[0].price == cents


@pytest.mark.parametrize(
    "cell",
    ["", "-5", "(5.00)", "NaN", "1,2,3", "12.3456", "1.2.3,4", "5k", "1 2", "9e99", "9" * 900, "١٢", "5%"],
)
def test_a_bad_price_is_refused_with_its_place(refusal, cell):
    assert "row 3, column 'price'" in refusal(ROW, priced(cell)).detail


def test_a_lone_separator_before_three_digits_needs_evidence_or_the_option(read, refusal):
    error = refusal(priced("5"), priced("1,230"))
    assert error.code == "ambiguous_history"
    assert all(part in error.detail for part in ("row 3", "'price'", "'1,230'", "--decimal"))
    assert read(priced("1,230"), decimal="point").orders[0].price == 123_000
    assert read(priced("1,230"), decimal="comma").orders[0].price == 123
    assert read(priced("5.50"), priced("1,230")).orders[1].price == 123_000
    assert refusal(priced("5.50"), priced("5,50"), priced("1,230")).code == "ambiguous_history"
    assert "--decimal" in refusal(priced("5.50"), decimal="comma").detail


@pytest.mark.parametrize(
    ("cell", "moment"),
    [("1st March 2024", "2024-03-01T00:00"), ("3 de fev. de 2024 14h30", "2024-02-03T14:30"),
     ("1. März 2024, 9:05 Uhr", "2024-03-01T09:05"), ("3/3/24 12:10\u202fAM", "2024-03-03T00:10"),
     ("Mar 1, 2024 3 p.m.", "2024-03-01T15:00"), ("2024-02-29 24:00:00", "2024-02-29T23:59:59"),
     ("2024年3月1日 10:00", "2024-03-01T10:00"), ("20240301", "2024-03-01T00:00"),
     ("2024-03-01 10:00:00-03", "2024-03-01T13:00"), ("2024-03-01 10:00 CET", "2024-03-01T09:00"),
     ("Fri Mar 01 2024 10:00:00 GMT+0530 (India Standard Time)", "2024-03-01T04:30")],
)  # fmt: skip
def test_a_time_that_has_one_reading(read, cell, moment):
    assert read(ordered(cell), timezone="UTC").orders[0].ordered_at == at(moment)


@pytest.mark.parametrize(
    "cell",
    ["", "soon", "2024-02-30", "2024-03-01 25:00", "2024-03-01 10:61:00", "10:00", "2024-03", "########", "0",
     "2024-03-01 10:00 CST", "2024-03-01 10:00+99:00", "1899-12-30", "9999-12-31", "13/13/2024", "1.5e99"],
)  # fmt: skip
def test_a_bad_time_is_refused_with_its_place(refusal, cell):
    assert "row 3, column 'ordered_at'" in refusal(ROW, ordered(cell)).detail


def test_day_or_month_first_needs_evidence_or_the_option(read, refusal):
    error = refusal(ordered("01/02/2024"))
    assert error.code == "ambiguous_history"
    assert all(part in error.detail for part in ("row 2", "'ordered_at'", "'01/02/2024'", "--date-order dmy"))
    assert read(ordered("01/02/2024"), date_order="dmy").orders[0].ordered_at == at("2024-02-01T00:00")
    assert read(ordered("01/02/2024"), date_order="mdy").orders[0].ordered_at == at("2024-01-02T00:00")
    assert read(ordered("01/02/2024"), ordered("02/13/2024")).orders[0].ordered_at == at("2024-01-02T00:00")
    assert "--date-order" in refusal(ordered("13/02/2024"), ordered("02/13/2024")).detail
    assert "--date-order" in refusal(ordered("13/02/2024"), date_order="mdy").detail
    assert "--date-order ymd" in refusal(ordered("24-02-13")).detail
    assert read(ordered("24-02-13"), date_order="ymd").orders[0].ordered_at == at("2024-02-13T00:00")


def test_times_without_a_zone_beside_times_with_one(read, refusal):
    mixed = ordered("2024-03-01T10:00:00-03:00")
    assert "--timezone" in refusal(mixed).detail
    assert read(mixed, timezone="-03:00").orders[0].delivered_at == at("2024-03-04T13:00")
    [order] = read("Ana;1;2024-03-01T10:00-03:00;2024-03-05;2024-03-05T23:30-03:00").orders
    assert order.deadline == at("2024-03-06T02:59:59")


def test_a_promised_day_ends_by_the_local_clock_when_summer_time_starts(read):
    [order] = read("Ana;1;2024-03-01;2024-03-31;", timezone="Europe/Berlin").orders
    assert order.deadline == at("2024-03-31T21:59:59")


def test_midnight_names_a_day_only_where_its_column_does(read):
    def deadline(*others, **options):
        rows = [f"Ana;1;2024-03-01;2024-03-05 {time};" for time in ("00:00:00", *others)]
        return next(order.deadline for order in read(*rows, **options).orders if order.row == 2)

    assert deadline() == deadline("09:00", midnight="day") == at("2024-03-05T23:59:59")
    assert deadline("09:00") == deadline(midnight="instant") == at("2024-03-05T00:00")


def test_a_row_without_ship_by_has_no_carrier(read):
    first, second = read(f"{ROW};2024-03-02 10:00;", f"{ROW};;", header=f"{HEADER};ship_by;shipped_at").orders
    assert (first.deadline, first.performed_at) == (at("2024-03-05T23:59:59"), at("2024-03-04T10:00"))
    assert (second.deadline, second.performed_at) == (at("2024-03-02T10:00"), None)


def test_what_was_assumed_is_said(read):
    rows = [f"{ROW};;7;", f"{ROW};;7;", f"{ROW.replace('Ana', 'ANA')};books;8;"]
    notes = " ".join(read(*rows, header=f"{HEADER};category;order_id;ship_by").notes)
    for part in (
        "No category in 2 rows",
        "again in 1 row",
        "'ANA' and 'Ana'",
        "no shipped_at",
        "names a day",
    ):
        assert part in notes


def test_all_problems_come_at_once_with_the_rows_that_a_spreadsheet_shows(refusal):
    detail = refusal(
        "", ROW.replace("Ana", '"A\nna"'), priced("x"), ROW.replace("Ana", ""), *[ordered("?")] * 50
    ).detail
    assert "52 problems" in detail and "and 47 more" in detail
    assert "row 4, column 'price'" in detail and "row 5, column 'seller'" in detail


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ([], {}, "no orders"),
        ([], {"data": b""}, "empty"),
        ([ROW], {"header": HEADER.replace("seller", "Seller ID")}, "--column 'seller=Seller ID'"),
        ([ROW], {"header": HEADER.replace("delivered_at", "x")}, "no column for delivered_at"),
        ([ROW], {"header": HEADER + ";Price"}, "columns 2 and 6 both name price"),
        ([ROW], {"columns": {"buyer": "Kunde"}}, "no column for buyer ('Kunde')"),
        ([ROW], {"columns": {"vendor": "x"}}, "'vendor' is not one of"),
        ([ROW], {"timezone": "Mars/Olympus"}, "--timezone"),
        ([ROW], {"encoding": "klingon"}, "--encoding"),
        ([ROW], {"encoding": "zlib"}, "--encoding"),
        ([ROW.replace("2024-03-05", "")], {}, "needs a deadline"),
        ([ROW.replace("Ana", "Ana; Ltd")], {}, "row 2: it has 6 cells"),
        ([ROW, f'{ROW};"note', ROW], {}, "row 3 has a stray quote"),
        ([ROW.replace("Ana", "A" * 1001)], {}, "more than 1,000 characters"),
        ([";" * 2_000_000], {}, "a line has over"),
        ([], {"data": gzip.compress(f"{HEADER}\n{ROW}".encode())[:-9]}, "cut short"),
        ([], {"data": b"\xd0\xcf\x11\xe0"}, "old or password-protected"),
        ([], {"data": b"PK\x03\x04 not really"}, "damaged workbook"),
        ([], {"data": f"{HEADER}\nJosé{ROW}\n".encode() + b"Jos\xe9"}, "line 3 is not valid utf-8"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(refusal, lines, options, message):
    assert message in refusal(*lines, **options).detail


@pytest.mark.parametrize(
    ("name", "encoding"), [("Наталья", "cp1251"), ("Müller", "mac-roman"), ("Michał Wąs", "cp1250")]
)
def test_another_code_page_needs_the_option(read, refusal, name, encoding):
    data = f"{HEADER}\n{ROW.replace('Ana', name)}".encode(encoding)
    assert "--encoding" in refusal(data=data).detail
    assert read(data=data, encoding=encoding).orders[0].seller == name


def test_a_workbook_with_orders_on_two_sheets_needs_the_option(read, refusal):
    data = saved([HEADER, ROW], [HEADER, priced("7")])
    assert "--sheet" in refusal(data=data).detail
    assert read(data=data, sheet="part 1").orders[0].price == 700
    assert "'Part 0'" in refusal(data=data, sheet="x").detail


def test_a_number_in_a_workbook_is_never_ambiguous(read, refusal):
    def holding(price):
        return saved([HEADER, [1001, price, "2024-03-01", "2024-03-05"]])

    [order] = read(data=holding(21.9), decimal="comma").orders
    assert (order.seller, order.price) == ("1001", 2190)
    assert "fraction of a cent" in refusal(data=holding(1.234), decimal="comma").detail


def test_a_formula_without_a_result_is_not_taken_for_a_blank(refusal):
    assert "cell E2" in refusal(data=saved([HEADER, "Ana;1;2024-03-01;2024-03-05;=C2+1"])).detail


def test_size_is_bounded_before_and_after_unpacking(refusal, monkeypatch):
    for module in (text, workbook):
        monkeypatch.setattr(module, "MAX_BYTES", 1 << 20)
    monkeypatch.setattr(table, "MAX_ROWS", 1000)
    large, book = b" " * (2 << 20), saved([HEADER, ROW])
    for data in (large, gzip.compress(large), with_part(book, "xl/worksheets/x.xml", large)):
        assert refusal(data=data).code == "history_too_large"
    assert refusal(*[ROW] * 1000).code == "history_too_large"
    assert "damaged" in refusal(data=with_part(book, "xl/x.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a/>')).detail


def test_a_workbook_is_bounded_in_tags_and_in_empty_cells(read, refusal, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_TAGS", 5000)
    monkeypatch.setattr(workbook, "MAX_CELLS", 5000)
    book = saved([HEADER, ROW])
    assert len(read(data=book).orders) == 1
    assert "too many cells" in refusal(data=with_part(book, "xl/x.bin", "<c/>" * 5000)).detail
    assert "too many cells" in refusal(data=saved([HEADER, ROW, {"XFD": "far"}])).detail


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(Refusal, match=r"nothing\.csv: No such file"):
        read_history(tmp_path / "nothing.csv")


@settings(derandomize=True, deadline=None, max_examples=300, suppress_health_check=list(HealthCheck))
@given(st.integers(0, 4), st.text('0123456789-/.,:; "TZ+eapm\n$²٣', max_size=24) | st.text(max_size=8))
def test_any_cell_is_read_or_refused_and_no_row_is_lost(read, place, cell):
    cells = ROW.split(";")
    cells[place] = '"' + cell.replace('"', '""') + '"'
    try:
        orders = read(ROW, ";".join(cells), ROW).orders
    except Refusal as refusal:
        assert "row " in refusal.detail or "not text" in refusal.detail
    else:
        assert sorted(order.row for order in orders) == [2, 3, 4]
