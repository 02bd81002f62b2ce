"""What a history holds, how it may be read, and how large it may be."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

DAY = 86_400
DEFAULT_CATEGORY = "general"

MAX_BYTES = 256 * 1024 * 1024
"""For the file itself, and again for what it unpacks to."""
MAX_ROWS = 1_048_576
MAX_COLUMNS = 256
MAX_CELL_CHARACTERS = 1000
MAX_TITLE_ROWS = 50
MAX_DUE_IN_DAYS = 3650

Row = tuple[int, list[str]]
"""A row's number, as a spreadsheet shows it, and its cells."""


@dataclass(frozen=True)
class Column:
    header: str
    rows: list[int]
    cells: list[str]


@dataclass(frozen=True, slots=True)
class OrderRow:
    """One order of one seller. Prices are in cents, times in Unix seconds, and deadlines inclusive.

    `ship_by` is set exactly when a carrier takes part; otherwise `promised_at` is set. `order_id` and `buyer`
    are empty where the file gives none.
    """

    row: int
    order_id: str
    seller: str
    buyer: str
    category: str
    price: int
    ordered_at: int
    ship_by: int | None
    shipped_at: int | None
    promised_at: int | None
    delivered_at: int | None

    @property
    def deadline(self) -> int:
        """The deadline that the seller answers for: dispatch with a carrier, arrival without one."""
        deadline = self.promised_at if self.ship_by is None else self.ship_by
        if deadline is None:
            raise ValueError(f"row {self.row} has no deadline")
        return deadline

    @property
    def performed_at(self) -> int | None:
        """When the seller did what `deadline` is for, if ever."""
        return self.delivered_at if self.ship_by is None else self.shipped_at


@dataclass(frozen=True)
class History:
    orders: tuple[OrderRow, ...]
    """Oldest first, in an order that does not depend on the file's."""
    notes: tuple[str, ...]
    """What the reader assumed, in sentences for the user."""
    blank_failures: int = 0
    """How many orders count as failed only because a cell was blank."""
    skipped_rows: tuple[int, ...] = ()
    """The rows of orders that were left out. The notes say why."""


@dataclass(frozen=True)
class ReadOptions:
    """Whatever is None is taken from the file, or refused if the file leaves it open."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """A field's header in this file. An empty header leaves the field out."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    timezone: str | None = None
    midnight: Literal["day", "instant"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    values: Mapping[str, str] = field(default_factory=dict)
    """A field's text where its column is missing, or its cell is blank."""
    due_in: int | None = None
    """The seconds from `ordered_at` to the seller's deadline, where the file gives none."""
    lines: Literal["merge", "separate"] | None = None
    skip_bad_rows: bool = False
