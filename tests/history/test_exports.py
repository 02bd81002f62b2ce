"""Exports as they come: shops' layouts, spread orders, footers, gaps, and advice that is followed."""

import csv
import io
import json
import random
import re
import shlex
import struct
from dataclasses import replace

import click
import pytest
from click.testing import CliRunner

from keptword.errors import Refusal
from keptword_devnet.commands.backtest import backtest
from keptword_devnet.tools.history import history_options, read_history
from keptword_devnet.tools.history.sample import sample_orders, sample_rows
from tests.history.test_reading import at, saved

PLAIN = "seller,price,ordered_at,promised_at,delivered_at\n"
GOOD = "Fern,10.00,2025-05-01,2025-05-06,2025-05-04\n"

SHOPIFY = """\
Name,Email,Paid at,Fulfilled at,Total,Created at,Lineitem quantity,Lineitem price,Lineitem fulfillment status,\
Cancelled at,Vendor
#21,x@example.org,,2025-03-10 09:00:00 -0400,60.00,2025-03-08 10:00:00 -0500,2,7.50,fulfilled,,Fern
#21,x@example.org,,,,2025-03-08 10:00:00 -0500,1,20.00,fulfilled,,Fern
#21,x@example.org,,,,2025-03-08 10:00:00 -0500,1,5.00,fulfilled,,Moss
#21,x@example.org,,,,2025-03-08 10:00:00 -0500,1,20.00,pending,,Reed
#22,y@example.org,,2025-03-20 09:00:00 -0400,9.00,2025-03-12 10:00:00 -0400,1,9.00,fulfilled,,Moss
#23,z@example.org,,,8.00,2025-03-13 10:00:00 -0400,1,4.00,pending,2025-03-13 11:00:00 -0400,Fern
#23,z@example.org,,,,2025-03-13 10:00:00 -0400,1,4.00,pending,,Moss
#24,z@example.org,,,8.00,2025-03-14 10:00:00 -0400,1,3.00,fulfilled,,Fern
"""
WOOCOMMERCE = """\
Order Number,Order Status,Order Date,Completed Date,Order Total Amount,Item Name,Item Cost
71,Completed,2025-05-01 10:00,2025-05-02 10:00,30.00,Pot,10
71,Completed,2025-05-01 10:00,2025-05-02 10:00,30.00,Pan,20
72,Processing,2025-05-02 10:00,,12.00,Lid,5
,,,,,Cup,7
73,Pending payment,2025-05-03 10:00,,12.00,Lid,12
"""
WOOCOMMERCE_SUITE = """\
order_id,order_number,order_date,status,shipping_total,order_total,completed_date
71,71,2025-05-01 10:00:00,wc-completed,0,30.00,2025-05-02 10:00:00
72,72,2025-05-02 10:00:00,wc-failed,0,12.00,
"""
ETSY = """\
Sale Date,Order ID,Buyer User ID,Number of Items,Date Shipped,Order Value,Order Total,Status,Buyer
05/01/25,801,u1,2,05/04/25,18.00,22.00,,A Name
05/02/25,802,u2,1,05/09/25,6.00,9.00,,B Name
"""
ETSY_ITEMS = """\
Sale Date,Item Name,Buyer,Quantity,Price,Item Total,Date Shipped,Order ID
05/01/25,Card,A Name,2,4.00,8.00,05/04/25,801
05/01/25,Print,A Name,1,10.00,10.00,05/04/25,801
05/02/25,Pin,B Name,1,6.00,6.00,05/09/25,802
"""
EBAY = """\
,,,,,,,
Sales Record Number,Order Number,Item Number,Quantity,Sold For,Sale Date,Ship By Date,Shipped On Date
"","","","","","","",""
5,01-1,,3,$25.00,May-01-25,May-05-25,May-05-25
5,01-1,901,2,$10.00,May-01-25,,
5,01-1,902,1,$5.00,May-01-25,,
6,01-2,903,2,$4.00,May-02-25,May-05-25,May-06-25

2,record(s) downloaded,from May-01-25 to May-31-25
Seller ID : Fern
"""
AMAZON = """\
amazon-order-id\tpurchase-date\tshipment-date\tquantity-shipped\titem-price
111-1\t2025-05-01T10:00:00+00:00\t2025-05-02T10:00:00+00:00\t2\t20.00
111-1\t2025-05-01T10:00:00+00:00\t2025-05-08T10:00:00+00:00\t1\t5.00
111-2\t2025-05-02T10:00:00+00:00\t2025-05-03T10:00:00+00:00\t3\t9.00
"""
ONE_SHOP = "--value seller=Fern --due-in 3d"
SHOPS = {
    "Shopify": (
        SHOPIFY,
        "--due-in 3d",
        [("Fern", 3500, True), ("Moss", 500, True), ("Reed", 2000, False), ("Moss", 900, False)],
    ),
    "WooCommerce": (WOOCOMMERCE, ONE_SHOP, [("Fern", 3000, True), ("Fern", 1200, False)]),
    "WooCommerce order": (WOOCOMMERCE_SUITE, ONE_SHOP, [("Fern", 3000, True)]),
    "Etsy's sold orders": (ETSY, ONE_SHOP, [("Fern", 1800, True), ("Fern", 600, False)]),
    "Etsy's sold order items": (ETSY_ITEMS, ONE_SHOP, [("Fern", 1800, True), ("Fern", 600, False)]),
    "eBay": (EBAY, "", [("Fern", 2500, True), ("Fern", 800, False)]),
    "eBay's": (
        EBAY.replace("Ship By Date", "Post by date").replace("Shipped On Date", "Dispatched on date"),
        "",
        [("Fern", 2500, True), ("Fern", 800, False)],
    ),
    "Amazon": (AMAZON, ONE_SHOP, [("Fern", 2500, False), ("Fern", 900, True)]),
}


@pytest.fixture
def read(tmp_path):
    """Reads with options as a shell would pass them."""

    @click.command()
    @history_options
    def command(options):
        return read_history(tmp_path / "orders", options)

    def read(content, flags=""):
        (tmp_path / "orders").write_bytes(content.encode() if isinstance(content, str) else content)
        return command.main(shlex.split(flags), standalone_mode=False)

    return read


@pytest.fixture
def refusal(read):
    def refusal(content, flags=""):
        with pytest.raises(Refusal) as caught:
            read(content, flags)
        return caught.value.detail

    return refusal


def outcomes(history):
    return [
        (it.seller, it.price, it.performed_at is not None and it.performed_at <= it.deadline)
        for it in history.orders
    ]


def said(history):
    return "\n".join(history.notes)


@pytest.mark.parametrize("shop", SHOPS)
def test_a_shop_is_recognised_and_its_buyers_stay_unread(read, shop):
    content, flags, expected = SHOPS[shop]
    history = read(content, flags)
    assert outcomes(history) == expected
    assert shop in said(history)
    assert {order.buyer for order in history.orders} == {""}
    rows = list(csv.reader(io.StringIO(content), delimiter="\t" if shop == "Amazon" else ","))
    assert outcomes(read(saved(rows), flags)) == expected


@pytest.mark.parametrize("shop", [shop for shop in SHOPS if SHOPS[shop][1]])
def test_the_advice_for_a_shop_reads_it(read, refusal, shop):
    content, _, expected = SHOPS[shop]
    advice = refusal(content).rpartition("Try: ")[2]
    assert outcomes(read(content, advice.replace("NAME", "Fern"))) == expected


def test_the_order_of_a_shops_lines_does_not_matter(read):
    header, *rows = SHOPIFY.splitlines()
    for seed in range(20):
        random.Random(seed).shuffle(rows)
        assert outcomes(read("\n".join([header, *rows]), "--due-in 3d")) == SHOPS["Shopify"][2]


def test_lines_without_an_outcome_are_listed_and_can_be_counted(read):
    history = read(SHOPIFY, "--due-in 3d")
    assert (history.skipped_rows, history.blank_failures) == ((7, 8, 9), 1)
    assert "2 rows (7, 8): cancelled" in said(history) and "row 9: marked as fulfilled" in said(history)
    advice = re.search("With (--column status=.*?) they count", said(history))[1]
    counted = read(SHOPIFY, f"--due-in 3d {advice}")
    assert (counted.skipped_rows, outcomes(counted)[4:]) == (
        (),
        [("Fern", 400, False), ("Moss", 400, False), ("Fern", 300, False)],
    )


@pytest.mark.parametrize(
    ("payment", "cancelled_at", "counts"),
    [("refunded", "2025-05-09 10:00", True), ("paid", "", True), ("authorized", "", True),
     ("refunded", "2025-05-04 10:00", False), ("refunded", "yes", False), ("voided", "2025-05-09 10:00", False),
     ("pending", "", False), ("expired", "", False)],
)  # fmt: skip
def test_an_unshipped_order_fails_if_it_was_paid_and_stood_at_its_deadline(
    read, payment, cancelled_at, counts
):
    content = f"""\
Name,Financial Status,Fulfilled at,Created at,Lineitem price,Lineitem fulfillment status,Cancelled at,Vendor
#1,pending,2025-05-02 10:00,2025-05-01 09:00,5.00,fulfilled,,Fern
#2,{payment},,2025-05-01 10:00,7.00,pending,{cancelled_at},Fern
#2,,,2025-05-01 10:00,3.00,pending,,Moss
"""
    everything = [("Fern", 500, True), ("Fern", 700, False), ("Moss", 300, False)]
    history = read(content, "--due-in 3d")
    assert outcomes(history) == (everything if counts else everything[:1])
    if not counts:
        advice = re.search("With (--column status=.*?) they count", said(history))[1]
        assert outcomes(read(content, f"--due-in 3d {advice}")) == everything


def test_an_order_that_awaits_payment_fails_nobody(read):
    ebay = """\
Sales Record Number,Sold For,Sale Date,Paid On Date,Ship By Date,Shipped On Date
5,$5.00,May-01-25,May-01-25,May-05-25,
6,$4.00,May-02-25,,,
Seller ID : Fern
"""
    assert (outcomes(read(ebay)), read(ebay).skipped_rows) == ([("Fern", 500, False)], (3,))
    assert outcomes(read(WOOCOMMERCE.replace("Processing", "On hold"), ONE_SHOP)) == [("Fern", 3000, True)]


def test_tips_removed_items_and_items_without_a_vendor_fail_nobody(read):
    content = """\
Name,Fulfillment Status,Fulfilled at,Created at,Lineitem price,Lineitem fulfillment status,Vendor
#1,fulfilled,2025-05-02,2025-05-01,5.00,fulfilled,Fern
#1,,,2025-05-01,7.00,pending,Fern
#1,,,2025-05-01,1.00,not_eligible,
#2,fulfilled,2025-05-03,2025-05-02,9.00,fulfilled,
#3,partial,2025-05-04,2025-05-03,2.00,fulfilled,Fern
#3,,,2025-05-03,3.00,pending,Moss
"""
    history = read(content, "--due-in 3d")
    assert outcomes(history) == [("Fern", 500, True), ("Fern", 200, True), ("Moss", 300, False)]
    assert history.skipped_rows == (3, 4, 5)
    advice = re.search(r"--value \S+", said(history))[0]
    assert sorted(outcomes(read(content, f"--due-in 3d {advice}"))) == [
        *sorted(outcomes(history)),
        ("NAME", 900, True),
    ]


def test_options_outrank_a_layout(read):
    history = read(
        SHOPIFY, "--due-in 3d --column seller= --value seller=Shop --column price=Total --column buyer=Email"
    )
    assert outcomes(history) == [("Shop", 6000, False), ("Shop", 900, False)]
    assert history.orders[0].buyer == "x@example.org"
    assert read(ETSY, f"{ONE_SHOP} --date-order dmy").orders[0].ordered_at == at("2025-01-05T00:00")


def test_an_export_that_cannot_show_an_outcome_says_which_one_can(refusal):
    report = "order-id\torder-item-id\tpurchase-date\titem-price\n1\t2\t2025-05-01\t3.00"
    assert "Fulfilled Shipments" in refusal(report, ONE_SHOP)
    assert "'Completed Date'" in refusal(WOOCOMMERCE.replace("Completed Date", "Note"), ONE_SHOP)
    assert "--value seller=NAME" in refusal(EBAY.replace("Seller ID : Fern", ""))


LINES = "order_id,seller,price,ordered_at,ship_by,shipped_at\n1,Fern,1.00,2025-05-01,2025-05-03,2025-05-02\n"


@pytest.mark.parametrize(
    ("rest", "flags", "expected"),
    [
        ("1,Fern,2.00,2025-05-01,2025-05-03,", "", [("Fern", 300, True)]),
        (
            "1,Fern,2.00,2025-05-01,2025-05-03,",
            "--lines separate",
            [("Fern", 100, True), ("Fern", 200, False)],
        ),
        ("1,Moss,2.00,,,", "", [("Fern", 100, True), ("Moss", 200, True)]),
        ("1,,2.00,,,", "", [("Fern", 300, True)]),
        ("1,Fern,2.00,2025-06-01,2025-06-03,", "", [("Fern", 100, True), ("Fern", 200, False)]),
        ("1,Fern,2.00,2025-05-01,2025-05-03,2025-05-04", "--lines merge", [("Fern", 300, False)]),
    ],
)
def test_a_plain_file_may_spread_its_orders_too(read, rest, flags, expected):
    assert outcomes(read(LINES + rest, flags)) == expected


def test_a_line_without_a_price_is_named(read):
    history = read(LINES + "1,Fern,,,,")
    assert outcomes(history) == [("Fern", 100, True)] and "No price in row 3" in said(history)


def test_another_sellers_blank_stays_a_failure_until_the_user_says_otherwise(read):
    content = LINES + "1,Moss,2.00,2025-05-01,2025-05-03,"
    assert outcomes(read(content))[1] == ("Moss", 200, False)
    assert "use --lines merge" in said(read(content))
    assert outcomes(read(content, "--lines merge"))[1] == ("Moss", 200, True)


def test_ids_that_a_spreadsheet_rounded_merge_nothing(read):
    history = read(
        (LINES + "1,Fern,2.00,2025-05-01,2025-05-03,").replace("\n1,", "\n5.12E+12,"), "--lines merge"
    )
    assert len(history.orders) == 2 and "rounded the order_id" in said(history)


@pytest.mark.parametrize("seed", range(5))
def test_splitting_orders_into_lines_changes_nothing(read, seed):
    orders, chance = sample_orders(60, seed, carrier=True), random.Random(seed)
    header, *rows = sample_rows(orders, carrier=True)
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(header)
    for order, row in zip(orders, rows, strict=True):
        part = chance.randrange(order.price)
        writer.writerow([*row[:4], f"{(order.price - part) / 100:.2f}", *row[5:]])
        writer.writerow([*row[:2], "", "", f"{part / 100:.2f}"])
    assert [replace(it, row=0) for it in read(out.getvalue()).orders] == [replace(it, row=0) for it in orders]


@pytest.mark.parametrize(
    "footer",
    ["Total,20.00", ",20.00", ",20.00,Grand Total", "Fern Total,20.00", "Summe,20.00", "Generated on,,2025-06-01",
     "2 rows", "2,record(s) downloaded,from May-01-25 to May-31-25\nSeller ID : Fern", "a,b,c,d,e,f,g"],
)  # fmt: skip
def test_a_footer_is_passed_over_and_named(read, footer):
    history = read(PLAIN + GOOD * 2 + footer)
    assert len(history.orders) == 2 and re.search(r"Passed over (row |2 rows \()4", said(history))


def test_headings_and_subtotals_between_orders_are_passed_over(read):
    assert len(read(PLAIN + "May 2025\n" + GOOD + "Fern Total,10.00\n,10.00\n" + GOOD).orders) == 2


@pytest.mark.parametrize(
    "row", ["Moss,10.00", "Fern", "Moss,ten,2025-05-01,2025-05-06,", "Created Co,,2025-05-01,2025-05-06,"]
)
def test_a_damaged_last_order_is_no_footer(refusal, row):
    assert "row 3" in refusal(PLAIN + GOOD + row)


def test_words_where_a_date_should_be(read, refusal):
    history = read(PLAIN + GOOD + GOOD.replace("2025-05-04", "Not delivered"))
    assert history.blank_failures == 1 and "'Not delivered'" in said(history)
    assert "leave it blank" in refusal(PLAIN + GOOD.replace("2025-05-04", "Date Not Captured"))
    assert "blank" not in refusal(PLAIN + GOOD.replace("2025-05-01", "pending"))
    assert "export the file again" in refusal(PLAIN + GOOD.replace("2025-05-04", "########"))


def test_bad_rows_are_skipped_only_on_request_and_all_are_listed(read, refusal):
    bad = [
        GOOD.replace("2025-05-04", "unknown"),
        GOOD.replace("10.00", "-3"),
        GOOD.replace("Fern", "A,B"),
    ] * 5
    content = PLAIN + GOOD + "".join(bad) + GOOD.replace("Fern", "F" * 1001)
    assert "--skip-bad-rows leaves out 16" in refusal(content)
    history = read(content, "--skip-bad-rows")
    assert (outcomes(history), history.skipped_rows) == ([("Fern", 1000, True)], tuple(range(3, 19)))
    assert ", ".join(map(str, range(3, 19))) in said(history) and "'unknown' is not a date" in said(history)


def test_skipping_is_neither_offered_nor_done_where_it_would_not_help(refusal):
    for content in (
        PLAIN + GOOD + GOOD.replace("2025-05-04", "05/04/2025"),
        PLAIN + GOOD.replace("10.00", "x"),
    ):
        assert "--skip-bad-rows" not in refusal(content)
        assert refusal(content, "--skip-bad-rows") == refusal(content)


def test_skipping_a_line_skips_its_order_rather_than_fail_the_rest(read):
    history = read(SHOPIFY.replace("2025-03-10 09:00:00 -0400", "soon"), "--due-in 3d --skip-bad-rows")
    assert outcomes(history) == [("Moss", 900, False)] and history.skipped_rows[:4] == (2, 3, 4, 5)


def test_due_in_is_the_sellers_deadline(read):
    def order(header, row, flags="--due-in 3d"):
        return read(f"seller,price,ordered_at,{header}\nFern,1,{row}", flags).orders[0]

    assert order("shipped_at", "2025-05-01 10:00,").ship_by == at("2025-05-04T10:00")
    assert order("delivered_at", "2025-05-01 10:00,").promised_at == at("2025-05-04T10:00")
    assert order("shipped_at", "2025-05-01,").ship_by == at("2025-05-04T23:59:59")
    assert order("shipped_at", "2025-05-01,", "--due-in 12h").ship_by == at("2025-05-01T12:00")
    own = ("ship_by,shipped_at", "2025-05-01 10:00,2025-05-02 10:00,")
    assert order(*own).ship_by == at("2025-05-02T10:00")
    assert order(*own, "--due-in 3d --column ship_by=").ship_by == at("2025-05-04T10:00")


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--due-in 3", "needs a unit"), ("--due-in soon", "not a duration"), ("--due-in 9999d", "3650d"),
     ("--value price", "FIELD=TEXT"), ("--value cost=1", "'cost' is not one of"), ("--lines merge", "order_id"),
     ("--column price= --value price=free", "'--value price': 'free' is not a price")],
)  # fmt: skip
def test_a_bad_option_is_refused_with_its_cause(read, flags, message):
    with pytest.raises((Refusal, click.BadParameter), match=message):
        read(PLAIN + GOOD, flags)


@pytest.mark.parametrize(
    "header",
    ["Vendor,Total,Order Date,Due Date,Delivery Date", "Seller ID,Amount,Created at,Ship by date,Date shipped",
     "seller,x,ordered_at,promised_at,delivered_at", "seller,price,ordered_at,Paid at,shipped_at",
     "seller,price,ordered_at,Paid at,Delivered on", "seller,price,ordered_at,promised_at,shipped_at",
     "seller's,price,ordered_at,promised_at,delivered_at",
     "seller,price,orderd_at,promised_at,deliverd_at"],
)  # fmt: skip
def test_the_advice_for_missing_columns_works_when_pasted(read, refusal, header):
    content = f"{header}\n{GOOD}"
    advice = refusal(content).rpartition("Try: ")[2]
    assert "Paid at" not in advice
    [order] = read(content, advice).orders
    assert (order.seller, order.performed_at) == ("Fern", at("2025-05-04T00:00"))


@pytest.mark.parametrize(
    "content",
    [PLAIN + GOOD + GOOD.replace("Fern", ""), PLAIN + GOOD + GOOD.replace("10.00", ""),
     PLAIN + GOOD + GOOD.replace("2025-05-06", ""), LINES + ",Moss,2.00,,,",
     PLAIN.replace("\n", ",Price\n") + GOOD * 2],
)  # fmt: skip
def test_the_advice_for_a_cell_works_when_pasted(read, refusal, content):
    advice = re.search(r"--(?:value|due-in|lines|column) \S+", refusal(content))[0]
    assert [kept for *_, kept in outcomes(read(content, advice))] == [True, True]


def test_a_refusal_asks_for_the_right_deadline_and_admits_a_cut_list(refusal):
    header = "seller,price,ordered_at,Out," + ",".join(f"c{number}" for number in range(120))
    detail = refusal(header, "--column shipped_at=Out")
    assert "no column for ship_by." in detail and "'c95' and 24 more" in detail


@pytest.mark.parametrize(
    ("dates", "rows"),
    [(["7/21/14", "2008-03-14", "8/19/14"], "row 3"), (["21/07/2014", "2014-03-08", "2014-04-08"], "2 rows (3, 4)"),
     (["7/21/14", "14-Mar-08", "8/19/14"], "row 3"), (["7/21/14", "25 Jul 2014", "3 Aug 2014"], None),
     (["7/21/14", "2014-07-25", "2014-08-03"], None), (["2014-03-08", "2014-04-08"], None)],
)  # fmt: skip
def test_dates_that_a_spreadsheet_may_have_mangled_are_named(read, dates, rows):
    notes = said(read(PLAIN + "".join(f"Fern,1,{date},2014-09-01,2014-09-01\n" for date in dates)))
    assert f"mangled the dates of column 'ordered_at' in {rows}:" in notes if rows else "mangled" not in notes


def test_a_mangled_date_that_is_spelled_like_the_others_is_suspected(read):
    content = PLAIN + "".join(f"Fern,1,{date},9/1/14,9/1/14\n" for date in ("7/21/14", "3/14/08"))
    assert "row 3: a deadline over a year away. A spreadsheet may have mangled" in said(read(content))


def test_every_single_precision_price_is_read_to_the_cent(read):
    cents = random.Random(1).sample(range(1, 10_000_000), 2000)
    noisy = [f"{struct.unpack('f', struct.pack('f', it / 100))[0]:.10g}" for it in cents]
    history = read(PLAIN + "".join(GOOD.replace("10.00", price) for price in noisy))
    assert [order.price for order in history.orders] == sorted(cents)
    assert "floating-point noise" in said(history)


def test_every_set_of_similar_names_is_named(read):
    names = ["Fern", "FERN", "Moss", "M\u043ess", "Reed", "Reed.", "Mail", "Mall"]
    notes = said(read(PLAIN + "".join(GOOD.replace("Fern", name) for name in names)))
    assert "'FERN' and 'Fern'; 'Moss' and 'M\u043ess' ('M\\u043ess'); 'Reed' and 'Reed.'." in notes


def test_backtest_names_implausible_rows_and_counts_blank_failures(tmp_path):
    def run(content):
        (tmp_path / "orders.csv").write_text(content)
        done = CliRunner().invoke(backtest, [str(tmp_path / "orders.csv"), "--json"])
        return json.loads(done.stdout), done.stderr

    report, notes = run(PLAIN + "Fern,1,2025-06-01,2025-05-06,2025-05-04\nFern,1,2025-06-02,2025-09-01,")
    assert (report["fulfilled"], report["blank_failures"], report["skipped_rows"]) == (1, 1, [])
    assert "row 2: shipped, delivered or due before it was ordered" in notes
    assert (
        "row 3: not performed" in notes and "1 row counted as failed only because a cell was blank" in notes
    )
    assert "0 rows counted as failed only because a cell was blank" in run(PLAIN + GOOD)[1]
