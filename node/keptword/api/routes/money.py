"""Money and governance: where the money is, and what the admins are deciding."""

from typing import cast

from keptword.answers.money import Approval, Approvals, Powers, Supply
from keptword.api import lookup
from keptword.api.call import Call
from keptword.api.routing import Routes
from keptword.ledger.store import after
from keptword.node.node import now_ms
from keptword.protocol.encoding import unpack
from keptword.rules import slots
from keptword.rules.host.pots import Pot

MAX_APPROVALS = 200

routes = Routes("Chain")


@routes.get("/v1/supply")
async def get_supply(call: Call) -> Supply:
    """Where the money is.

    Each figure is counted by itself, so `minted = balances + held + fees` is a real check.
    """
    store, pace = call.ledger.store, call.service.pacer.pace
    # Everything is read or opened before the first pause, so that all the figures are of one block.
    minted, fees = (unpack(store.get(key) or b"\0") for key in (slots.MINTED, slots.FEES))
    supply: Supply = {
        "minted": minted,
        "burned": call.ledger.directory.burned(),
        "balances": 0,
        "held": 0,
        "fees": fees,
        "height": call.ledger.tip.height,
    }
    balances, pots = (store.scan(prefix, after(prefix)) for prefix in (slots.BALANCES, slots.POT))
    async for _, stored in pace(balances):
        supply["balances"] += unpack(stored)
    async for _, stored in pace(pots):
        supply["held"] += Pot(*unpack(stored)).left
    return supply


@routes.get("/v1/powers")
def list_powers(call: Call) -> Powers:
    """The admins, and every power that they have granted."""
    ledger, directory = call.ledger, call.ledger.directory
    council, grants = directory.council(), [*directory.grants(ledger.market_time(now_ms()))]
    return {
        "admins": [*council.seats],
        "threshold": council.threshold,
        "grants": grants,
        "names": lookup.names_of(directory, [*council.seats, *(each["address"] for each in grants)]),
        "height": ledger.tip.height,
    }


@routes.get("/v1/approvals")
def list_approvals(call: Call) -> Approvals:
    """Up to 200 privileged calls that some admins have sent, but not yet enough."""
    ledger = call.ledger
    approvals = cast(list[Approval], ledger.directory.approvals(now_ms(), MAX_APPROVALS))
    return {
        "approvals": approvals,
        "threshold": ledger.directory.council().threshold,
        "names": lookup.names_of(ledger.directory, (admin for each in approvals for admin in each["admins"])),
        "height": ledger.tip.height,
    }
