"""Who trades in the demo, and how each seller behaves. The contract alone decides what that earns them."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

ROUNDS = 6
ORDERS_A_ROUND = 2
"""Of each product, from each seller."""


class Product(NamedTuple):
    category: str
    price: int


class Conduct(Enum):
    ON_TIME = auto()
    LATE = auto()
    WITHDRAWS = auto()


CHEAP, DEAR = Product("electronics", 24_00), Product("electronics", 640_00)
PRODUCTS = (Product("general", 19_90), Product("general", 89_00), CHEAP, DEAR)


def _honest(product: Product, number: int) -> Conduct:
    return Conduct.ON_TIME


def _late(product: Product, number: int) -> Conduct:
    return Conduct.LATE if number in (2, 5, 7, 9, 11) else Conduct.ON_TIME


def _budget(product: Product, number: int) -> Conduct:
    return Conduct.ON_TIME if product.price < 50_00 or number in (3, 8) else Conduct.WITHDRAWS


HONEST, LATE, BUDGET = "honest-hana", "late-leo", "budget-bo"
SELLERS: dict[str, Callable[[Product, int], Conduct]] = {HONEST: _honest, LATE: _late, BUDGET: _budget}
"""How each treats its n-th order of a product."""
BUYERS = ("buyer-bea", "buyer-ben", "buyer-bix")
ARBITER = "arbiter-ada"
ROLES = {**dict.fromkeys(SELLERS, "seller"), **dict.fromkeys(BUYERS, "buyer"), ARBITER: "arbiter"}
