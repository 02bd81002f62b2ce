"""The chain as a whole."""

from functools import cache
from typing import Any

from keptword.api import lookup
from keptword.api.call import Call
from keptword.api.routing import Routes
from keptword.api.schemas import (
    AMOUNT,
    BOOLEAN,
    COUNT,
    HEIGHT,
    HEX,
    NAMES,
    TEXT,
    TIME,
    array,
    described,
    enum,
    nullable,
    record,
)
from keptword.ledger.store import after
from keptword.node.node import now_ms
from keptword.protocol.encoding import unpack
from keptword.protocol.genesis import DEFAULT_WINDOWS, ENGINES
from keptword.rules import slots
from keptword.rules.host.pots import Pot

MAX_APPROVALS = 200

routes = Routes("Chain")
STATUS = record(
    "Status",
    chain_id=TEXT,
    height=COUNT,
    block_hash=HEX,
    app_hash=HEX,
    trust_root=HEX,
    market_time=described(TIME, "What a transaction sent now would see. Count deadlines from it."),
    block_market_time=described(TIME, "Market time at the newest block."),
    time_ms=described(COUNT, "The newest block's time, in Unix milliseconds."),
    genesis_hash=HEX,
    engine=enum(*ENGINES),
    dev=described(BOOLEAN, "Whether admins may move market time."),
    pinned_clock=described(BOOLEAN, "Whether market time moves only when told."),
    band_edges=array(AMOUNT),
    epoch=described(COUNT, "The newest block's epoch."),
    epoch_seconds=COUNT,
    fee_bps=COUNT,
    windows=record("Windows", None, **dict.fromkeys(DEFAULT_WINDOWS, COUNT)),
    mempool=described(COUNT, "The transactions that await a block on this node."),
    node=TEXT,
    ready=BOOLEAN,
    version=TEXT,
)
VALIDATORS = record(
    "Validators",
    engine=enum(*ENGINES),
    validators=array(record("Validator", name=TEXT, key=HEX, power=COUNT, online=BOOLEAN)),
    observers=array(record("Observer", name=TEXT, key=HEX)),
    syncing=BOOLEAN,
    height=HEIGHT,
)
BAND = record("Band", None, band=COUNT, below=nullable(AMOUNT), **{"from": AMOUNT})
APPROVAL = record(
    "Approval",
    id=HEX,
    contract=TEXT,
    method=TEXT,
    args={"type": "object"},
    admins=described(array(HEX), "Those who have sent it."),
    needed=COUNT,
    expires_at=TIME,
)


@routes.get("/v1/status", answer=STATUS, is_quick=True)
def get_status(call: Call) -> dict[str, Any]:
    """The newest block, the market's settings and this node's state."""
    ledger = call.ledger
    genesis, tip = ledger.genesis, ledger.tip
    return {
        "chain_id": genesis.chain_id,
        "height": tip.height,
        "block_hash": tip.block_hash.hex(),
        "app_hash": tip.app_hash.hex(),
        "trust_root": tip.summary.trust_root.hex(),
        "market_time": ledger.market_time(now_ms()),
        "block_market_time": tip.summary.market_time,
        "time_ms": tip.time_ms,
        "genesis_hash": genesis.hash.hex(),
        "engine": genesis.engine,
        "dev": genesis.dev,
        "pinned_clock": ledger.clock_pinned,
        "band_edges": genesis.band_edges,
        "epoch": tip.summary.market_time // genesis.epoch_seconds,
        "epoch_seconds": genesis.epoch_seconds,
        "fee_bps": genesis.fee_bps,
        "windows": dict(genesis.windows),
        "mempool": len(call.node.mempool),
        "node": call.service.settings.name,
        "ready": call.node.engine.ready,
        "version": _version(),
    }


@routes.get("/v1/genesis", answer={"type": "object"})
def get_genesis(call: Call) -> dict[str, Any]:
    """The genesis file.

    Proofs are checked against it, so get your own copy from someone whom you trust more than a node.
    """
    return call.ledger.genesis.to_document()


@routes.get("/v1/validators", answer={**VALIDATORS, "additionalProperties": True})
def get_validators(call: Call) -> dict[str, Any]:
    """The validators as this node sees them, and the observers. Each engine adds fields of its own."""
    ledger = call.ledger
    observers = [{"name": name, "key": key} for key, name in ledger.observers.items()]
    ours = {"engine": ledger.genesis.engine, "observers": observers, "height": ledger.tip.height}
    return {**call.node.engine.health(), **ours}


@routes.get(
    "/v1/categories", answer=record("Categories", categories=array(TEXT), bands=array(BAND), height=HEIGHT)
)
def list_categories(call: Call) -> dict[str, Any]:
    """The service categories and the price bands."""
    ledger = call.ledger
    edges = ledger.genesis.band_edges
    bounds = enumerate(zip([0, *edges], [*edges, None], strict=True))
    bands = [{"band": band, "from": low, "below": high} for band, (low, high) in bounds]
    return {"categories": ledger.directory.categories(), "bands": bands, "height": ledger.tip.height}


@routes.get(
    "/v1/supply",
    answer=record("Supply", minted=AMOUNT, balances=AMOUNT, held=AMOUNT, fees=AMOUNT, height=HEIGHT),
)
async def get_supply(call: Call) -> dict[str, Any]:
    """Where the money is.

    Each figure is counted by itself, so `minted = balances + held + fees` is a real check.
    """
    store, pace = call.ledger.store, call.service.pacer.pace
    # Everything is read or opened before the first pause, so that all four figures are of one block.
    minted, fees = (unpack(store.get(key) or b"\0") for key in (slots.MINTED, slots.FEES))
    supply = {"minted": minted, "balances": 0, "held": 0, "fees": fees, "height": call.ledger.tip.height}
    balances, pots = (store.scan(prefix, after(prefix)) for prefix in (slots.BALANCES, slots.POT))
    async for _, stored in pace(balances):
        supply["balances"] += unpack(stored)
    async for _, stored in pace(pots):
        supply["held"] += Pot(*unpack(stored)).left
    return supply


@routes.get(
    "/v1/approvals",
    answer=record("Approvals", approvals=array(APPROVAL), threshold=COUNT, names=NAMES, height=HEIGHT),
)
def list_approvals(call: Call) -> dict[str, Any]:
    """Up to 200 privileged calls that some admins have sent, but not yet enough."""
    ledger = call.ledger
    approvals = ledger.directory.approvals(now_ms(), MAX_APPROVALS)
    return {
        "approvals": approvals,
        "threshold": ledger.genesis.admin_threshold,
        "names": lookup.names_of(ledger.directory, (admin for each in approvals for admin in each["admins"])),
        "height": ledger.tip.height,
    }


@cache
def _version() -> str:
    from importlib.metadata import version

    return version("keptword")
