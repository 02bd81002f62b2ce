"""A throwaway chain on which sellers keep or break their word through real escrows."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from keptword import Client, Key
from keptword.errors import KeptwordError
from keptword.protocol.genesis import DAY
from keptword.protocol.tx import Tx
from keptword_devnet.launcher import Devnet
from keptword_devnet.research.signals import unwinding_on_signals

_WEEK = 7 * DAY
_START = 2818 * _WEEK
"""The first second of an epoch."""
_BUYERS = 10
_BUYER_FUNDS = 100_000_000
_PATIENCE_S = 120


class Lot(NamedTuple):
    """n orders, of which the seller is to fulfil k."""

    seller: str
    category: str
    price: int
    n: int
    k: int


class Stage:
    def __init__(self, client: Client, admin: Key) -> None:
        self.client = client
        self._admin = admin
        self._keys: dict[str, Key] = {}
        self._waiting: list[Tx] = []
        self._weeks = 0
        self._arbiter = self._member("arbiter", "arbiter")
        self._buyers = [self._member(f"buyer-{number}", "buyer") for number in range(_BUYERS)]
        for buyer in self._buyers:
            self._call(admin, "token", "mint", to=buyer.address, amount=_BUYER_FUNDS)

    def trade_for_a_week(self, lots: Iterable[Lot]) -> None:
        """Trade in a new epoch, and stay in it. A seller fails by letting its deadline pass."""
        if self._weeks:
            self._call(self._admin, "clock", "advance", seconds=_WEEK - 2 * DAY)
        deadline = _START + self._weeks * _WEEK + DAY
        self._weeks += 1
        sellers = {lot: self._member(lot.seller, "seller") for lot in lots}
        # A node admits a transaction only from someone who is a member already.
        self._send()
        for lot, seller in sellers.items():
            for number in range(lot.n):
                self._order(lot, seller, self._buyers[number % _BUYERS], deadline, kept=number < lot.k)
        self._call(self._admin, "clock", "advance", seconds=2 * DAY)
        self._send()
        for lot in sellers:
            self._wait_until_judged(lot.seller)

    def _order(self, lot: Lot, seller: Key, buyer: Key, deadline: int, kept: bool) -> None:
        parties = {"seller": seller.address, "arbiter": self._arbiter.address}
        terms = {"price": lot.price, "category": lot.category, "accept_by": deadline, "deliver_by": deadline}
        order = self._call(buyer, "escrow", "open", **parties, **terms).id.hex()
        self._call(seller, "escrow", "accept", order=order)
        if kept:
            self._call(seller, "escrow", "deliver", order=order)
            self._call(buyer, "escrow", "confirm", order=order)

    def _member(self, name: str, role: str) -> Key:
        if name not in self._keys:
            key = self._keys[name] = Key.generate()
            self._call(self._admin, "members", "add", address=key.address, name=name, roles=[role])
        return self._keys[name]

    def _call(self, sender: Key, contract: str, method: str, /, **args: Any) -> Tx:
        self._waiting.append(self.client.sign(sender, contract, method, args))
        return self._waiting[-1]

    def _send(self) -> None:
        txs, self._waiting = self._waiting, []
        for receipt in self.client.send_batch(txs):
            if receipt["status"] != "ok":
                raise KeptwordError(
                    "experiment_failed", f"The chain refused a transaction: {receipt['error']}."
                )

    def _wait_until_judged(self, seller: str) -> None:
        """Deadlines fire in the blocks after the one that moved the clock."""
        give_up = time.monotonic() + _PATIENCE_S
        while self.client.reputation(seller)["open_orders"]:
            if time.monotonic() > give_up:
                raise KeptwordError(
                    "experiment_failed", f"Orders of {seller} stayed open past their deadline."
                )
            time.sleep(0.02)


@contextmanager
def temporary_stage(categories: Iterable[str]) -> Iterator[Stage]:
    """One node with a pinned clock, in a folder of its own. Both are gone afterwards."""
    with unwinding_on_signals(), TemporaryDirectory(prefix="keptword-") as home:
        devnet = Devnet(home)
        try:
            devnet.up(nodes=1, port=0, clock=_START, genesis={"categories": tuple(categories)})
            with Client(devnet.urls, timeout_s=_PATIENCE_S) as client:
                yield Stage(client, devnet.admin)
        finally:
            devnet.down()
