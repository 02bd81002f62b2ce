"""Reads orders back from their events: terms, timeline, and what must happen next."""

from collections.abc import Iterator
from heapq import merge
from itertools import islice
from typing import Any

from keptword.errors import Refusal
from keptword.ledger.archive import Archive
from keptword.ledger.store import Store, after
from keptword.projections.orders import OPEN_STATES, ORDER, STATES, party_prefix, state_prefix
from keptword.projections.position import POSITION_BYTES, read_position
from keptword.protocol.encoding import unpack
from keptword.protocol.genesis import Genesis
from keptword.protocol.names import ROLES
from keptword.protocol.summary import Result
from keptword.rules import slots

MAX_SCANNED = 2000

_REFUND = "the buyer is refunded in full"
_SELLER_FAILS = "the seller is marked as failed, and may still perform during the grace period"
_NEXT = {
    "acceptance": ("seller", "accept or decline", f"{_REFUND}, and nobody is scored"),
    "shipping": (
        "seller",
        "hand the goods to the carrier",
        f"unless the carrier attests a handover in time, {_SELLER_FAILS}",
    ),
    "shipping_report": ("carrier", "attest the handover", _SELLER_FAILS),
    "late_shipping": ("seller", "hand the goods to the carrier", _REFUND),
    "delivery": ("seller", "deliver", _SELLER_FAILS),
    "late_delivery": ("seller", "deliver", _REFUND),
    "arrival": (
        "carrier",
        "report delivery",
        "the carrier is marked as failed, and may still deliver during the grace period",
    ),
    "late_arrival": ("carrier", "report delivery", f"{_REFUND}, and the carrier has failed"),
    "review": ("buyer", "confirm or dispute", "the seller is paid"),
    "ruling": ("arbiter", "rule", "the arbiter is marked as failed, and the money {}"),
}


class OrderReader:
    def __init__(self, genesis: Genesis, store: Store, archive: Archive) -> None:
        self._genesis = genesis
        self._store = store
        self._archive = archive

    def exists(self, order_id: bytes) -> bool:
        return self._record(order_id) is not None

    def _record(self, order_id: bytes) -> bytes | None:
        opening = self._archive.position_key(order_id)
        return opening and self._store.get(ORDER + opening)

    def get(self, order_id: bytes) -> dict[str, Any] | None:
        stored = self._record(order_id)
        if stored is None:
            return None
        order: dict[str, Any] = {"id": order_id.hex()}
        timeline = []
        positions = unpack(stored)[2]
        for start in range(0, len(positions), POSITION_BYTES):
            height, index = read_position(positions[start : start + POSITION_BYTES])
            result = Result.decode(self._archive.results(height)[index])
            where = {"time": result.market_time, "height": height, "tx": result.tx_id and result.tx_id.hex()}
            for contract, kind, data in result.events:
                if (
                    contract == "escrow"
                    and kind != "obligation"
                    and order["id"] == data.pop("order", data.pop("pot", None))
                ):
                    _follow(order, kind, data)
                    timeline.append({"event": kind, **where, "data": data})
        is_open = order["state"] in OPEN_STATES
        awaiting, due = order.pop("awaiting"), order.pop("due")
        order["band"] = self._genesis.band(order["price"])
        order["opened_at"] = timeline[0]["time"]
        order["held"] = order["price"] if is_open else 0
        order["next"] = _next_step(order, awaiting, due) if is_open else None
        return {**order, "timeline": timeline}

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
        states = _states(state)
        if party is None:
            prefixes = [*map(state_prefix, states)]
        else:
            prefixes = [party_prefix(party, each) for each in ([role] if role else ROLES)]
        before = _parse_cursor(after_cursor) if after_cursor else None
        entries = merge(*(self._newest_first(prefix, before) for prefix in prefixes), reverse=True)
        found: list[bytes] = []
        for scanned, position in enumerate(islice(entries, MAX_SCANNED), 1):
            order_id, its_state, _ = unpack(self._store.get(ORDER + position) or b"")
            if its_state in states:
                found.append(order_id)
            if len(found) == limit or scanned == MAX_SCANNED:
                return found, position.hex() if next(entries, None) else None
        return found, None

    def _newest_first(self, prefix: bytes, before: bytes | None) -> Iterator[bytes]:
        entries = self._store.scan(prefix, prefix + before if before else after(prefix), reverse=True)
        return (key[len(prefix) :] for key, _ in entries)


def _follow(order: dict[str, Any], kind: str, data: dict[str, Any]) -> None:
    if kind in ("opened", "deadlines"):
        order.update(data)
    if kind == "offer":
        order["offer"] = data
    elif "state" in data:
        order.update(state=data["state"], awaiting=data.get("awaiting"), due=data.get("due"), offer=None)


def _next_step(order: dict[str, Any], awaiting: str, due: int) -> dict[str, Any]:
    role, action, otherwise = _NEXT[awaiting]
    proved = order["carrier"] or order["secret_hash"]
    otherwise = otherwise.format("goes to the seller" if proved else "is halved")
    return {
        "awaiting": awaiting,
        "role": role,
        "account": order[role],
        "action": action,
        "by": due,
        "otherwise": otherwise,
    }


def _states(state: str | None) -> tuple[str, ...]:
    groups = {None: STATES, "open": OPEN_STATES, "ended": STATES[len(OPEN_STATES) :]}
    if state in groups:
        return groups[state]
    if state not in STATES:
        raise Refusal("bad_state", f"state is open, ended, or one of {', '.join(STATES)}")
    return (state,)


def _parse_cursor(cursor: str) -> bytes:
    try:
        position = bytes.fromhex(cursor)
    except ValueError:
        position = b""
    if len(position) != POSITION_BYTES:
        raise Refusal("bad_cursor", "pass the cursor exactly as an earlier answer gave it")
    return position
