"""The escrow's orders."""

from typing import Any, cast

import orjson

from keptword.answers.orders import EscrowTable, Order, OrderRow, Orders
from keptword.api import lookup, parameters
from keptword.api.call import Call, to_json
from keptword.api.parameters import LIMIT
from keptword.api.problems import bad_parameter
from keptword.api.routing import Routes
from keptword.errors import Refusal
from keptword.ledger.ledger import Ledger
from keptword.projections.order_words import members_in
from keptword.projections.position import POSITION_BYTES
from keptword.protocol.names import ROLES

routes = Routes("Orders")


@routes.get(
    "/v1/orders",
    parameters.text("party", "Only orders in which this member has a part."),
    parameters.choice("role", "With `party`: only those in which it has this part.", ROLES),
    *(parameters.text(role, f"Only orders with this {role}.") for role in ROLES),
    parameters.text("state", "A state that `/v1/escrow` lists, or `open` or `ended` for all of that kind."),
    parameters.text("reference", "With `buyer`: the order that it opened with this reference.", 128),
    LIMIT,
    parameters.after(f"[0-9a-f]{{{2 * POSITION_BYTES}}}", str),
    errors=[404],
)
async def list_orders(
    call: Call,
    party: str | None,
    role: str | None,
    state: str | None,
    reference: str | None,
    limit: int,
    after: str | None,
    **by_role: str | None,
) -> Orders:
    """Orders that match every filter, newest first."""
    ledger = call.ledger
    height = ledger.tip.height
    if role is not None and party is None:
        raise bad_parameter("role", "needs a party")
    if reference is not None and by_role["buyer"] is None:
        raise bad_parameter("reference", "needs a buyer, because each buyer has references of its own")
    if state not in (None, "open", "ended") and state not in (states := ledger.orders.states()):
        raise bad_parameter("state", f"must be one of open, ended, {', '.join(states)}")
    wanted = [
        (part, lookup.member(ledger.directory, who)["address"])
        for part, who in [*by_role.items(), (role, party)]
        if who
    ]
    ids, cursor = _candidates(ledger, wanted, state, reference, after, limit)
    rows: list[orjson.Fragment] = []
    addresses: set[str | None] = set()
    async for order in call.service.pacer.pace(ledger.orders.get(it, with_timeline=False) for it in ids):
        if order is not None and _matches(order, wanted, state):
            addresses.update(order[part] for part in ROLES)
            rows.append(orjson.Fragment(to_json(order)))
    return {
        "orders": cast(list[OrderRow], rows),
        "next": cursor,
        "names": lookup.names_of(ledger.directory, addresses),
        "height": height,
    }


@routes.get(
    "/v1/orders/{id}",
    parameters.identifier("id", "The id of the transaction that opened the order."),
)
def get_order(call: Call, id: bytes) -> Order:
    """An order's terms, state and timeline, and what must happen next."""
    ledger = call.ledger
    order = ledger.orders.get(id)
    if order is None:
        receipt = call.node.receipt(id)
        if call.node.mempool.get(id):
            why = "that transaction is not final yet"
        elif receipt is not None:
            why = (
                f"that transaction failed with {receipt['error']}"
                if receipt["error"]
                else "that transaction opened none"
            )
        else:
            why = "an order's id is that of the transaction that opened it"
        raise Refusal("unknown_order", f"there is no order {id.hex()}: {why}")
    names = lookup.names_of(
        ledger.directory, {*(order[part] for part in ROLES), *members_in(order["timeline"])}
    )
    return {**cast(Order, order), "names": names, "height": ledger.tip.height}


@routes.get("/v1/escrow")
def get_escrow(call: Call) -> EscrowTable:
    """The steps of the escrow in force, and the states that an order can have."""
    orders = call.ledger.orders
    table = orders.table
    return {
        "steps": dict(table.steps),
        "states": {state: table.meaning(state)[1] for state in orders.states()},
        "height": call.ledger.tip.height,
    }


Wanted = list[tuple[str | None, str]]
"""Parts and the addresses that must have them. None is any part."""


def _candidates(
    ledger: Ledger, wanted: Wanted, state: str | None, reference: str | None, after: str | None, limit: int
) -> tuple[list[bytes], str | None]:
    """An index serves the first party. Buyers come first, and usually have the fewest orders."""
    part, address = wanted[0] if wanted else (None, None)
    if reference is None or address is None:
        return ledger.orders.find(address, part, state, after, limit)
    order = ledger.orders.by_reference(address, reference)
    return [] if order is None else [bytes.fromhex(order["id"])], None


def _matches(order: dict[str, Any], wanted: Wanted, state: str | None) -> bool:
    if state not in (None, order["state"], "open" if order["held"] else "ended"):
        return False
    return all(address in (order[each] for each in ([part] if part else ROLES)) for part, address in wanted)
