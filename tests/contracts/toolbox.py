"""A contract that does whatever its caller says."""

from tests.market import Market

SOURCE = """
from typing import Any
from keptword.host import (
    Table, call, emit, export, fail, hold, now, pay, sender, set_timer, settles, timer,
)

notes: Table[Any] = Table("notes")

@export
@settles
def put(key: str, size: int) -> None:
    notes.put(key, "x" * size)

@export
@settles
def forget(key: str) -> None:
    notes.delete(key)

@export
def take(key: str, amount: int, order_terms: Any = None) -> None:
    hold(key, amount)

@export
@settles
def give(key: str, to: str, amount: int) -> None:
    pay(key, to, amount)

@export
def echo(value: Any) -> Any:
    return value

@export
def caller() -> str:
    return sender()

@export
def ask(contract: str, times: int) -> None:
    for _ in range(times):
        call(contract, "caller", {})

@export
def within(number: Any, stop: int) -> bool:
    return number in range(stop)

@export
def spin() -> None:
    while True:
        pass

@export
@settles
def later(key: str, count: int = 1) -> None:
    for number in range(count):
        set_timer(now() + 60, f"{key} {number}")

@timer
def ring(key: str) -> None:
    if key.startswith("fail"):
        fail("on_purpose", "the bell is cracked")
    set_timer(now() + 60, key)
    if key.startswith("heavy"):
        sum(range(18_000))
"""

HANDOVER = (
    "from keptword.host import open_order\n"
    + SOURCE.replace(
        'if key.startswith("fail"):',
        'if key == "order 0":\n        open_order("a")\n    if key.startswith("fail"):',
    )
    + """
@export
def split(keys: list[str], order_terms: Any) -> None:
    for key in keys:
        hold(key, 1)

@export
def order(keys: list[str]) -> None:
    for key in keys:
        open_order(key)
"""
)


def with_box(source=SOURCE, store=None, **settings):
    """The seller owns the contract `box`, which is not approved."""
    market = Market(store, **settings)
    market.call(market.seller, "market", "deploy", name="box", source=source)
    return market
