"""A made-up order history, for people who have none."""

import random
from datetime import UTC, datetime
from typing import NamedTuple

from keptword_devnet.tools.history.model import DAY, OrderRow

_HOUR = 3600
_START = 1_704_067_200
"""2024-01-01 00:00 UTC."""
_DAYS = 182
_CHEAP_CENTS = 5000


class _Seller(NamedTuple):
    name: str
    categories: tuple[str, ...]
    share: int
    on_time: float
    on_time_when_dear: float | None = None
    on_time_in_second_half: float | None = None


_SELLERS = (
    _Seller("Alder Books", ("books",), 6, 0.98),
    _Seller("Birch & Daughters", ("furniture", "garden"), 4, 0.92),
    _Seller("Café Müller", ("groceries",), 4, 0.88),
    _Seller("Dockside Deals", ("electronics", "garden"), 6, 0.97, on_time_when_dear=0.35),
    _Seller("Evergreen Supply", ("garden", "groceries"), 4, 0.55, on_time_in_second_half=0.96),
    _Seller("Fadeaway Audio", ("electronics",), 4, 0.97, on_time_in_second_half=0.5),
    _Seller("Goodenough Goods", ("books", "furniture"), 3, 0.75),
    _Seller("Hasty Harry", ("electronics", "books"), 3, 0.4),
    _Seller("Ivy's Attic", ("furniture",), 1, 0.95),
)
_TYPICAL_CENTS = {"books": 1800, "electronics": 9000, "furniture": 22_000, "garden": 4000, "groceries": 2500}


def sample_orders(count: int, seed: int, carrier: bool) -> list[OrderRow]:
    """Half a year of orders, oldest first. The same arguments give the same orders."""
    chance = random.Random(seed)
    moments = sorted(_START + chance.randrange(_DAYS * DAY) for _ in range(count))
    return [
        _order(chance, row, f"S{seed}-{row - 1:05}", moment, max(count // 3, 1), carrier)
        for row, moment in enumerate(moments, 2)
    ]


def sample_rows(orders: list[OrderRow], carrier: bool) -> list[list[str]]:
    """The header and cells of a file that reads back as `orders`."""
    dispatch = ["ship_by", "shipped_at"] if carrier else []
    header = ["order_id", "seller", "buyer", "category", "price", "ordered_at", *dispatch]
    rows = [[*header, "promised_at", "delivered_at"]]
    for order in orders:
        times = [order.ordered_at, *([order.ship_by, order.shipped_at] if carrier else [])]
        price = f"{order.price // 100}.{order.price % 100:02}"
        cells = [order.order_id, order.seller, order.buyer, order.category, price, *map(_written, times)]
        rows.append([*cells, _written(order.promised_at)[:10], _written(order.delivered_at)])
    return rows


def _order(
    chance: random.Random, row: int, order_id: str, ordered_at: int, buyers: int, carrier: bool
) -> OrderRow:
    [seller] = chance.choices(_SELLERS, [seller.share for seller in _SELLERS])
    category = chance.choice(seller.categories)
    price = round(_TYPICAL_CENTS[category] * chance.lognormvariate(0, 0.7)) // 10 * 10 + 9
    on_time = chance.random() < _reliability(seller, price, ordered_at)
    promised_at = (ordered_at // DAY + chance.randint(8, 12)) * DAY - 1
    deadline = ordered_at + chance.randint(2, 4) * DAY if carrier else promised_at
    performed_at: int | None = None
    if on_time:
        performed_at = chance.randint(ordered_at + _HOUR, deadline)
    elif chance.random() < 0.85:
        performed_at = deadline + chance.randint(_HOUR, 6 * DAY)
    delivered_at = performed_at
    if carrier and performed_at is not None:
        delivered_at = None if chance.random() < 0.01 else performed_at + chance.randint(DAY, 6 * DAY)
    ship_by, shipped_at = (deadline, performed_at) if carrier else (None, None)
    buyer = f"buyer-{chance.randint(1, buyers):03}"
    times = (ordered_at, ship_by, shipped_at, promised_at, delivered_at)
    return OrderRow(row, order_id, seller.name, buyer, category, price, *times)


def _reliability(seller: _Seller, price: int, ordered_at: int) -> float:
    if seller.on_time_when_dear is not None and price >= _CHEAP_CENTS:
        return seller.on_time_when_dear
    if seller.on_time_in_second_half is not None and ordered_at >= _START + _DAYS * DAY // 2:
        return seller.on_time_in_second_half
    return seller.on_time


def _written(moment: int | None) -> str:
    return "" if moment is None else f"{datetime.fromtimestamp(moment, UTC):%Y-%m-%d %H:%M:%S}"
