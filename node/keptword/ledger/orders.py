"""Finds orders, and reads each one's events back from the blocks. `projections.order_view` makes sense of them."""

import sys
from collections.abc import Iterator
from functools import cache, partial
from heapq import merge
from itertools import islice
from typing import Any

from keptword.errors import Refusal
from keptword.ledger.archive import Archive
from keptword.ledger.directory import Directory
from keptword.ledger.store import Store, after
from keptword.projections.order_table import OrderTable, table_of
from keptword.projections.order_view import Present, describe
from keptword.projections.order_words import narrate
from keptword.projections.orders import BY_STATE, ORDER, party_prefix, split_indexes, state_prefix
from keptword.projections.position import POSITION_BYTES, read_position
from keptword.protocol.encoding import unpack
from keptword.protocol.genesis import Genesis
from keptword.protocol.names import ROLES
from keptword.rules import outages, slots, upgrade
from keptword.rules.linking import Contracts

MAX_SCANNED = 2000
MAX_STATES = 256


class OrderReader:
    def __init__(self, genesis: Genesis, store: Store, archive: Archive) -> None:
        self._genesis = genesis
        self._store = store
        self._archive = archive
        self._contracts_under = cache(partial(Contracts, genesis))
        self._directory = Directory(genesis, store, store.get, self._contracts)

    def _contracts(self) -> Contracts:
        rules = upgrade.rules_at(self._genesis, upgrade.changes(self._store.get), sys.maxsize)
        return self._contracts_under(rules)

    @property
    def table(self) -> OrderTable:
        """That of the escrow in force."""
        return table_of(self._contracts().program(self._store.get, "escrow"))

    def exists(self, order_id: bytes) -> bool:
        return self._record(order_id) is not None

    def _record(self, order_id: bytes) -> bytes | None:
        opening = self._archive.position_key(order_id)
        return opening and self._store.get(ORDER + opening)

    def get(self, order_id: bytes, with_timeline: bool = True) -> dict[str, Any] | None:
        stored = self._record(order_id)
        if stored is None:
            return None
        key, table = order_id.hex(), self.table
        timeline = [*self._events(key, unpack(stored)[2])]
        present = Present(
            self._directory.held("escrow", key), lambda deadline: self._postponed(key, deadline), self._serves
        )
        order = describe(key, timeline, table, present)
        order["band"] = self._genesis.band(order["price"])
        return {**order, "timeline": narrate(timeline, table)} if with_timeline else order

    def _events(self, order: str, positions: bytes) -> Iterator[dict[str, Any]]:
        for start in range(0, len(positions), POSITION_BYTES):
            height, index = read_position(positions[start : start + POSITION_BYTES])
            result = self._archive.result(height, index)
            where = {"time": result.market_time, "height": height, "tx": result.tx_id and result.tx_id.hex()}
            for contract, kind, data in result.events:
                if (
                    contract == "escrow"
                    and kind != "obligation"
                    and order == data.pop("order", data.pop("pot", None))
                ):
                    yield {"event": kind, **where, "data": data}

    def _postponed(self, order: str, deadline: int) -> int:
        """The escrow moves an order's deadlines only when it next touches the order, and starts the order's row with
        the number of outages so far. An order of rules 1 is no row, and has seen none."""
        if not outages.count(self._store.get):
            return deadline
        stored = self._directory.table_get("escrow", "orders", order)
        return outages.postponed(self._store.get, deadline, stored[0] if isinstance(stored, list) else 0)

    def _serves(self, arbiter: str) -> bool:
        account = self._directory.member(arbiter)
        return account is not None and "arbiter" in account["roles"] and not account["suspended"]

    def states(self) -> list[str]:
        """Those in the table, and then any other that an order on this chain has."""
        found: list[str] = []
        start = BY_STATE
        while len(found) < MAX_STATES and (entry := next(self._store.scan(start, after(BY_STATE)), None)):
            found.append(entry[0][len(BY_STATE) : -POSITION_BYTES - 1].decode())
            start = after(state_prefix(found[-1]))
        return [*dict.fromkeys([*self.table.states, *found])]

    def by_reference(self, buyer: str, reference: str) -> dict[str, Any] | None:
        stored = self._store.get(slots.table_key("escrow", "references", buyer + reference))
        return None if stored is None else self.get(bytes.fromhex(unpack(stored)))

    def find(
        self,
        party: str | None = None,
        role: str | None = None,
        state: str | None = None,
        after_cursor: str | None = None,
        limit: int = 50,
    ) -> tuple[list[bytes], str | None]:
        """The ids of matching orders, newest first, and the cursor to go on from if there may be more.

        `state` may also be `open` or `ended`. The search is bounded, so a page may be short before the end.
        """
        states, table = self._states(state), self.table
        before = _parse_cursor(after_cursor) if after_cursor else b"\xff" * POSITION_BYTES
        if party is None:
            sources = [self._in_state(each, before) for each in states]
        else:
            sources = [self._of_party(party, each, before) for each in ([role] if role else ROLES)]
        entries = merge(*sources, reverse=True)
        found: list[bytes] = []
        for scanned, position in enumerate(islice(entries, MAX_SCANNED), 1):
            order_id, its_state, _ = unpack(self._store.get(ORDER + position) or b"")
            is_certain = state not in ("open", "ended") or its_state in table.states
            if its_state in states and (
                is_certain or (state == "open") == bool(self._directory.held("escrow", order_id.hex()))
            ):
                found.append(order_id)
            if len(found) == limit or scanned == MAX_SCANNED:
                return found, position.hex() if next(entries, None) else None
        return found, None

    def _states(self, state: str | None) -> list[str]:
        """A state that the table lacks may be of either kind: its orders are open while they hold money."""
        states, table = self.states(), self.table
        if state in ("open", "ended"):
            return [it for it in states if it not in table.states or table.is_open(it) == (state == "open")]
        if state not in (None, *states):
            raise Refusal("bad_state", f"state is open, ended, or one of {', '.join(states)}")
        return states if state is None else [state]

    def _in_state(self, state: str, before: bytes) -> Iterator[bytes]:
        """This and `_of_party` give the positions of openings, newest first."""
        prefix = state_prefix(state)
        return (key[len(prefix) :] for key, _ in self._store.scan(prefix, prefix + before, reverse=True))

    def _of_party(self, account: str, role: str, before: bytes) -> Iterator[bytes]:
        prefix = party_prefix(account, role)
        for key, indexes in self._store.scan(prefix, prefix + before, reverse=True):
            positions = (key[len(prefix) :] + index for index in reversed(split_indexes(indexes)))
            yield from (position for position in positions if position < before)


def _parse_cursor(cursor: str) -> bytes:
    try:
        position = bytes.fromhex(cursor)
    except ValueError:
        position = b""
    if len(position) != POSITION_BYTES:
        raise Refusal("bad_cursor", "pass the cursor exactly as an earlier answer gave it")
    return position
