"""Run `python -m tests.vm.speed` to compare the VM with plain CPython, and to time compiling."""

import time

from keptword.rules.versions import NEWEST
from keptword.vm import Meter, compile_contract, freeze, thaw

SOURCE = """
from typing import TypedDict
from keptword.host import Table, emit, export, now, pay, require, sender, setting

class Order(TypedDict):
    buyer: str
    seller: str
    price: int
    state: str
    deadline: int

orders: Table[Order] = Table("orders")
DAY = 24 * 60 * 60
LIVE = ("accepted", "delivered")

def _load(order_id: str) -> Order:
    order = orders.get(order_id)
    if order is None:
        return Order(buyer="", seller="", price=0, state="", deadline=0)
    return order

def _confirm(order_id: str, share_bps: int) -> None:
    order = _load(order_id)
    require(sender() == order["buyer"], "not_the_buyer", "only the buyer confirms")
    require(order["state"] in LIVE, "wrong_state", "the order is not live")
    require(0 <= share_bps <= 10_000, "bad_share", "a share is in basis points")
    late = now() > order["deadline"] + setting("grace") + DAY
    share = order["price"] * share_bps // 10_000
    if share > 0 and order["seller"] != "":
        pay(order_id, order["seller"], share)
    order["state"] = "delivered" if late else "accepted"
    orders.put(order_id, order)
    emit("confirmed", {"order": order_id, "late": late, "refund": order["price"] - share})

@export
def repeat(times: int) -> None:
    for _ in range(times):
        _confirm("order-1", 9_000)
"""
ORDER = {
    "buyer": "b" * 64,
    "seller": "s" * 64,
    "price": 12_000,
    "state": "accepted",
    "deadline": 1_700_000_000,
}
ORDER |= {f"field_{number}": number * 1000 if number % 2 else "some text" for number in range(15)}
# A host that does nothing, so that the ratio is the VM's worst.
HOST = {
    "table_get": lambda table, key: ORDER,
    "table_put": lambda table, key, value: None,
    "emit": lambda kind, data: None,
    "now": lambda: 1_700_000_000,
    "pay": lambda key, to, amount: None,
    "sender": lambda: ORDER["buyer"],
    "setting": lambda name: 3600,
}


class PlainTable:
    def __init__(self, name):
        self.name = name

    def __class_getitem__(cls, stored):
        return cls

    def get(self, key):
        return ORDER

    def put(self, key, value):
        pass


def plain_require(condition, code, message):
    if not condition:
        raise AssertionError(code)


def best_us(action, times=1):
    took = []
    for _ in range(7):
        start = time.process_time()
        for _ in range(times):
            action()
        took.append(time.process_time() - start)
    return min(took) / times * 1e6


def main():
    meter = Meter(10**15)
    program = compile_contract(SOURCE, "speed.py")
    instance, guarded = program.link(meter, HOST, trusted=True), program.link(meter, HOST)
    names = HOST | {"Table": PlainTable, "require": plain_require, "export": lambda function: function}
    exec(SOURCE.replace("from keptword.host", "#"), names)
    in_vm = best_us(lambda: instance.call("repeat", {"times": 10_000})) / 10_000
    plain = best_us(lambda: names["repeat"](10_000)) / 10_000
    print(
        f"escrow-like method: {in_vm:.2f} us in the VM, {plain:.2f} us in CPython, {in_vm / plain:.2f} times"
    )
    print(
        f"entering a trusted contract: {best_us(lambda: instance.call('repeat', {'times': 0}), 10_000):.2f} us"
    )
    print(f"entering any other: {best_us(lambda: guarded.call('repeat', {'times': 0}), 10_000):.2f} us")
    data = freeze(ORDER, meter)
    print(f"freeze of 20 fields: {best_us(lambda: freeze(ORDER, meter), 10_000):.2f} us")
    print(f"thaw of 20 fields: {best_us(lambda: thaw(data, meter), 10_000):.2f} us")
    sources = list(NEWEST.contracts.values())
    took = best_us(lambda: [compile_contract(source, "built_in.py", NEWEST.dialect) for source in sources])
    print(f"compiling the built-in contracts ({''.join(sources).count(chr(10))} lines): {took / 1000:.1f} ms")


if __name__ == "__main__":
    main()
