"""Reads an account's movements back from their events, oldest first, each with the balance after it."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import Any, NamedTuple

from keptword.answers.money import Movement
from keptword.ledger.archive import Archive
from keptword.ledger.store import Store
from keptword.projections.statements import FEES, legs, statement_prefix
from keptword.protocol.encoding import unpack
from keptword.protocol.names import is_address
from keptword.rules import slots

CURSOR = "[0-9]{1,15}-[0-9]{1,9}-[0-9]{1,9}-[0-9]{1,16}"


class Cursor(NamedTuple):
    """The place just after a movement. It carries the balance, so that no page has to sum the pages before it."""

    height: int
    result: int
    legs: int
    """How many of the account's legs in that result have been given."""
    balance: int

    @classmethod
    def parse(cls, text: str) -> "Cursor":
        return cls(*map(int, text.split("-")))

    def __str__(self) -> str:
        return "-".join(map(str, self))


START = Cursor(0, 0, 0, 0)


class StatementReader:
    """One account's movements up to a block. It stays valid while later blocks are committed."""

    def __init__(self, store: Store, archive: Archive, account: str, last_height: int) -> None:
        self._store = store
        self._archive = archive
        self._account = account
        self._last_height = last_height

    def before(self, time: int) -> Cursor:
        """The start of the first block that reaches this market time. Its timers may have run at earlier times."""
        height = bisect_left(range(self._last_height + 1), time, key=self._market_time)
        slot = slots.FEES if self._account == FEES else slots.BALANCES + self._account.encode()
        for key, _ in self._store.scan(self._key(0), self._key(height), reverse=True):
            writes = unpack(self._archive.writes(int.from_bytes(key[-8:])))
            return Cursor(height, 0, 0, unpack(writes[slot]))
        return START

    def after(self, cursor: Cursor) -> Iterator[Movement]:
        balance, stop = cursor.balance, self._key(self._last_height + 1)
        for key, indexes in self._store.scan(min(self._key(cursor.height), stop), stop):
            height = int.from_bytes(key[-8:])
            for index in dict.fromkeys(unpack(indexes)):
                if (height, index) < cursor[:2]:
                    continue
                for number, movement in enumerate(self._movements(height, index), 1):
                    if (height, index, number) > cursor[:3]:
                        movement["balance"] = balance = balance + movement["amount"]
                        movement["cursor"] = str(Cursor(height, index, number, balance))
                        yield movement

    def _movements(self, height: int, index: int) -> Iterator[Movement]:
        result = self._archive.result(height, index)
        for contract, event, data in result.events:
            for account, amount, kind, other in legs(contract, event, data):
                if account != self._account:
                    continue
                reference = data.get("reference")
                if contract == "escrow" and (terms := self._terms(data["pot"])):
                    reference = terms.get("reference")
                    other = other or terms["seller" if account == terms["buyer"] else "buyer"]
                yield {
                    "time": result.market_time,
                    "kind": kind,
                    "amount": amount,
                    "fee": data["fee"] if kind == "payout" else 0,
                    "balance": 0,
                    "reference": reference,
                    "counterparty": other,
                    "contract": contract,
                    "pot": data.get("pot"),
                    "tx": result.tx_id.hex() if result.tx_id else None,
                    "height": height,
                    "cursor": "",
                }

    def _terms(self, order: str) -> dict[str, Any] | None:
        """An order's pot bears the id of the transaction that opened it."""
        opening = self._archive.locate(bytes.fromhex(order)) if is_address(order) else None
        events = self._archive.result(*opening).events if opening else []
        return next((data for *source, data in events if source == ["escrow", "opened"]), None)

    def _key(self, height: int) -> bytes:
        return statement_prefix(self._account) + height.to_bytes(8)

    def _market_time(self, height: int) -> int:
        block = self._archive.block(height)
        return block.summary.market_time if block else 0
