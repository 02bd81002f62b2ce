"""The order exports of well-known shops, recognised by their headers.

A layout only supplies defaults: `--column` and a header that is a field's own name both outrank it.
No layout reads the buyer, because shops name buyers by name or e-mail address, and a chain forgets nothing.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

_CANCELLED = frozenset(("cancelled", "canceled", "voided"))


@dataclass(frozen=True)
class Layout:
    name: str
    signs: tuple[str, ...]
    """Headers that together mark this layout."""
    headers: Mapping[str, tuple[str, ...]]
    """Each field's headers, the best first. An empty tuple leaves out even a column of the field's name."""
    void_statuses: frozenset[str] = _CANCELLED
    """The statuses of an order that was cancelled or never paid, in bare letters."""
    repeats_total: bool = False
    """Whether each line of an order repeats the order's total."""
    sells_without_seller: bool = False
    """Whether a blank seller is usual, as for an item that was typed in at the till."""
    date_order: str | None = None
    """How the shop writes dates. It decides only what the file itself leaves open."""
    seller_in_footer: re.Pattern[str] | None = None
    remedies: Mapping[str, str] = field(default_factory=dict)
    """What to do about a field that this export lacks."""


PLAIN = Layout("", (), {})

_SHOPIFY = Layout(
    "Shopify's order export",
    ("Lineitem fulfillment status",),
    {
        "order_id": ("Name",),
        "seller": ("Vendor",),
        "price": ("Lineitem price",),
        "quantity": ("Lineitem quantity",),
        "ordered_at": ("Created at",),
        "shipped_at": ("Fulfilled at",),
        "status": ("Lineitem fulfillment status",),
        "order_status": ("Fulfillment Status",),
        "cancelled_at": ("Cancelled at",),
        "paid": ("Financial Status",),
    },
    sells_without_seller=True,
)
_WOOCOMMERCE = Layout(
    "a WooCommerce order export",
    ("Order Number", "Order Date", "Order Total Amount"),
    {
        "order_id": ("Order Number",),
        "price": ("Order Subtotal Amount", "order_subtotal", "Order Total Amount", "order_total"),
        "ordered_at": ("Order Date",),
        "shipped_at": ("Completed Date", "date_completed"),
        "status": ("Order Status", "status"),
    },
    void_statuses=_CANCELLED | {"failed", "pending", "pendingpayment", "onhold", "draft", "checkoutdraft"},
    repeats_total=True,
    remedies={"shipped_at": "Export the orders again with the field 'Completed Date'."},
)
_ETSY = Layout(
    "Etsy's sold orders",
    ("Sale Date", "Order ID", "Date Shipped", "Order Value"),
    {
        "buyer": (),
        "price": ("Order Value",),
        "ordered_at": ("Sale Date",),
        "shipped_at": ("Date Shipped",),
        "status": ("Status",),
    },
    date_order="mdy",
)
_ETSY_ITEMS = replace(
    _ETSY,
    name="Etsy's sold order items",
    signs=("Sale Date", "Order ID", "Date Shipped", "Item Total"),
    headers={**_ETSY.headers, "price": ("Price",), "quantity": ("Quantity",)},
)
_EBAY = Layout(
    "eBay's orders report",
    ("Sales Record Number", "Sale Date", "Sold For"),
    {
        "order_id": ("Order Number", "Sales Record Number"),
        "price": ("Sold For",),
        "quantity": ("Quantity",),
        "item": ("Item Number", "Item Title"),
        "ordered_at": ("Sale Date",),
        "paid": ("Paid On Date",),
        "ship_by": ("Ship By Date", "Post By Date"),
        "shipped_at": ("Shipped On Date", "Dispatched On Date"),
    },
    seller_in_footer=re.compile(r"(?i)seller id ?: *(\S+)"),
)
_AMAZON = Layout(
    "an Amazon order report",
    ("amazon-order-id", "purchase-date"),
    {
        "order_id": ("amazon-order-id",),
        "price": ("item-price",),
        "ordered_at": ("purchase-date",),
        "ship_by": ("latest-ship-date", "promise-date"),
        "shipped_at": ("shipment-date",),
        "status": ("item-status", "order-status"),
    },
    void_statuses=_CANCELLED | {"pending"},
    remedies={
        "shipped_at": "This report does not say when an order was shipped. Use the Amazon Fulfilled "
        "Shipments report, or add a shipped_at column from your carrier's records."
    },
)

LAYOUTS = (
    _SHOPIFY,
    replace(_SHOPIFY, signs=("Lineitem price", "Created at")),
    _WOOCOMMERCE,
    replace(_WOOCOMMERCE, signs=("order_number", "order_date", "order_total", "shipping_total")),
    _ETSY,
    _ETSY_ITEMS,
    _EBAY,
    _AMAZON,
    replace(_AMAZON, signs=("order-id", "order-item-id", "purchase-date")),
)
