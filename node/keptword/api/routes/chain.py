"""The chain as a whole."""

from functools import cache
from typing import cast

from keptword.answers.chain import Band, Categories, ScheduledRules, Status, Validators, Windows
from keptword.answers.fields import Document
from keptword.api.call import Call
from keptword.api.routing import Routes
from keptword.ledger.ledger import Ledger
from keptword.node.node import now_ms
from keptword.rules.upgrade import supports
from keptword.rules.versions import NEWEST

routes = Routes("Chain")


@routes.get("/v1/status", is_quick=True)
def get_status(call: Call) -> Status:
    """The newest block, the market's settings and this node's state."""
    ledger = call.ledger
    genesis, tip, terms = ledger.genesis, ledger.tip, ledger.terms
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
        "band_edges": [*genesis.band_edges],
        "epoch": tip.summary.market_time // genesis.epoch_seconds,
        "epoch_seconds": genesis.epoch_seconds,
        "fee_bps": terms.fee_bps,
        "windows": cast(Windows, dict(terms.windows)),
        "currency": terms.currency,
        "heartbeat_seconds": terms.heartbeat_seconds,
        "rules": ledger.rules.version,
        "scheduled_rules": scheduled_rules(ledger),
        "newest_rules": NEWEST.version,
        "mempool": len(call.node.mempool),
        "node": call.service.settings.name,
        "ready": call.node.engine.ready,
        "version": _version(),
    }


@routes.get("/v1/genesis", is_kept=True)
def get_genesis(call: Call) -> Document:
    """The genesis file.

    Proofs are checked against it, so get your own copy from someone whom you trust more than a node.
    """
    return call.ledger.genesis.to_document()


@routes.get("/v1/validators")
def get_validators(call: Call) -> Validators:
    """The validators as this node sees them, and the observers. Each engine adds fields of its own."""
    ledger = call.ledger
    observers = [{"name": name, "key": key} for key, name in ledger.observers.items()]
    ours = {"engine": ledger.genesis.engine, "observers": observers, "height": ledger.tip.height}
    return cast(Validators, {**call.node.engine.health(), **ours})


@routes.get("/v1/categories")
def list_categories(call: Call) -> Categories:
    """The service categories and the price bands."""
    ledger = call.ledger
    edges = ledger.genesis.band_edges
    bounds = enumerate(zip([0, *edges], [*edges, None], strict=True))
    bands: list[Band] = [{"band": band, "from": low, "below": high} for band, (low, high) in bounds]
    return {"categories": ledger.directory.categories(), "bands": bands, "height": ledger.tip.height}


def scheduled_rules(ledger: Ledger) -> ScheduledRules | None:
    if ledger.scheduled is None:
        return None
    name, manifest = ledger.scheduled
    return {
        "rules": manifest.rules,
        "height": max(manifest.at_height, ledger.tip.height + 1),
        "release": manifest.release,
        "supported": supports(manifest),
        "manifest": name,
    }


@cache
def _version() -> str:
    from importlib.metadata import version

    return version("keptword")
