"""What the chain keeps of each order, and the batches in which it travels. `market.import_batch` checks them.

Nothing here reads a buyer or an order's id, which may be made from a buyer's name. A batch depends only on the orders
from its own onwards, so what is left of an interrupted import is cut into the batches that the admins approved.
"""

from collections.abc import Iterable, Iterator
from hashlib import sha256
from typing import NamedTuple, TypedDict

MOST_ORDERS = 500
MOST_NAMES = 40


class PastOrder(NamedTuple):
    """Sorting these puts each seller's together, so that a seller's leaves are rewritten about once."""

    seller: str
    ordered_at: int
    price: int
    category: str
    decided_at: int
    kept: bool

    @property
    def identity(self) -> tuple[str, int, int]:
        return self.seller, self.ordered_at, self.price


class Batch(TypedDict):
    """The arguments of `market.import_batch`."""

    seller_names: list[str]
    category_names: list[str]
    orders: list[list[int]]
    next_batch: str


def chained(orders: Iterable[PastOrder]) -> dict[str, Batch]:
    """The batches by their hashes, in the order in which they are sent."""
    backwards, following = [], ""
    for batch in reversed([*_cut(sorted(orders))]):
        batch["next_batch"] = following
        following = batch_hash(batch)
        backwards.append((following, batch))
    return dict(reversed(backwards))


def batch_hash(batch: Batch) -> str:
    lines = [batch["next_batch"], *batch["seller_names"], "", *batch["category_names"], ""]
    lines += (" ".join(map(str, order)) for order in batch["orders"])
    return sha256("\n".join(lines).encode()).hexdigest()


def _cut(orders: list[PastOrder]) -> Iterator[Batch]:
    start = 0
    while start < len(orders):
        sellers: dict[str, int] = {}
        categories: dict[str, int] = {}
        rows = []
        for order in orders[start : start + MOST_ORDERS]:
            if (
                max(sellers.get(order.seller, len(sellers)), categories.get(order.category, len(categories)))
                == MOST_NAMES
            ):
                break
            seller = sellers.setdefault(order.seller, len(sellers))
            category = categories.setdefault(order.category, len(categories))
            rows.append([seller, category, order.price, order.ordered_at, order.decided_at, int(order.kept)])
        yield Batch(seller_names=[*sellers], category_names=[*categories], orders=rows, next_batch="")
        start += len(rows)
