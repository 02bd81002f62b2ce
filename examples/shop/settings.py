"""What the shop sells, and what its backend is told. A real one has a database and a secret manager for these."""

from pathlib import Path
from typing import NamedTuple

import msgspec

CURRENCY = "EUR"
ARBITER = "arbiter-ada"
CARRIER = "USPS"
"""EasyPost's name for it. It is also its name on the chain, and its user id in the key store."""


class Product(NamedTuple):
    title: str
    about: str
    seller: str
    price: int


PRODUCTS = {
    "teapot": Product(
        "Stoneware teapot", "Thrown and glazed by hand. It holds four cups.", "Hana's Pots", 4800
    ),
    "lamp": Product("Brass desk lamp", "Made in the 1950s, and rewired this year.", "Leo & <Sons>", 12000),
}
SELLERS = sorted({product.seller for product in PRODUCTS.values()})


class Settings(msgspec.Struct, frozen=True):
    shop_url: str
    node_url: str
    node_token: str
    providers_url: str
    """The stand-ins for Stripe and EasyPost."""
    passphrase: str
    """Of the key store."""
    stripe_secret: str
    easypost_secret: str
    relay_secret: str


def load_settings(backend: Path) -> Settings:
    return msgspec.json.decode((backend / "settings.json").read_bytes(), type=Settings)
