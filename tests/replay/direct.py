"""What a replay must come to, counted from a file's text without any of the product's code."""

import csv
import gzip
from collections import defaultdict

from tests.shared_data import shared


def real_rows():
    with gzip.open(shared("data/olist-orders.csv.gz"), "rt", newline="") as file:
        return list(csv.DictReader(file))


def real_slice(every):
    """Every so-manyth row, and a few of each oddity."""
    rows = real_rows()
    seen = set()
    oddities = (
        lambda row: row["order_id"] in seen or seen.add(row["order_id"]),
        lambda row: not row["category"],
        lambda row: not row["shipped_at"],
        lambda row: row["shipped_at"] and not row["delivered_at"],
        lambda row: row["shipped_at"] == row["ship_by"],
        lambda row: "" < row["shipped_at"] < row["ordered_at"],
        lambda row: "" < row["delivered_at"] < row["shipped_at"],
        lambda row: row["ship_by"][:10] > row["promised_at"][:10],
        lambda row: row["ship_by"] > "2019",
    )
    odd = {row["order_id"] for is_odd in oddities for row in [*filter(is_odd, rows)][:8]}
    return [row for number, row in enumerate(rows) if number % every == 0 or row["order_id"] in odd]


def read_rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def write_rows(path, rows):
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def direct_count(rows):
    """Each seller's (n, k)."""
    outcomes = defaultdict(list)
    for row in rows:
        if "ship_by" in row:
            outcomes[row["seller"]].append("" < row["shipped_at"] <= row["ship_by"])
        else:
            outcomes[row["seller"]].append("" < row["delivered_at"][:10] <= row["promised_at"][:10])
    return {seller: (len(kept), sum(kept)) for seller, kept in outcomes.items()}
