"""What a private node shows to whom. Every route and every field is private unless it is listed here.

A stranger must learn nothing that names a buyer, an order or a balance. That includes whether a name is taken: a
buyer's name gets the very answer that an unknown one gets, and no refusal repeats what was asked for.
"""

from collections.abc import Mapping
from typing import Any

from keptword.api import lookup
from keptword.api.routing import Route
from keptword.api.tokens import Grant, Scope
from keptword.errors import Refusal
from keptword.ledger.ledger import Ledger


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SCORES = _words(
    """
    address name looks_like suspended role category band height epoch epoch_seconds
    n k excused imported include trust interval forecast guarded partners counterparties call_offs fees_paid
    open_orders open_value overdue_orders overdue_value unsettled_orders unsettled_value references guarded_method
    discounted discount scheme first_epoch last_epoch weights orders_to_target
    m expected_successes expected_n expected_k distribution
    segments epochs start total_n total_k rankings rank total order next
    """
)
_PROOF = _words(
    """
    format kind chain_id summary anchor validator_changes
    account role member name_path key_path standing standing_path epochs supplement supplement_path imported
    """
)
_PROOF_PATH = "/v1/reputation/{account}/proof"

PUBLIC: Mapping[str, frozenset[str] | None] = {
    "/v1/reputation/{account}": _SCORES,
    "/v1/reputation/{account}/prediction": _SCORES,
    "/v1/reputation/{account}/segments": _SCORES,
    "/v1/reputation/{account}/epochs": _SCORES,
    "/v1/reputation/{account}/badge.svg": None,
    "/v1/rankings": _SCORES,
    _PROOF_PATH: _PROOF,
    # What it takes to check a proof, and to name a segment.
    "/v1/genesis": None,
    "/v1/categories": None,
    "/v1/about": None,
    # These hold nothing from the chain but its height.
    "/healthz": None,
    "/openapi.json": None,
    "/": None,
    "/static/{file}": None,
    "/static/{folder}/{file}": None,
}
"""The paths that a stranger may GET, each with the fields that it may see there. None stands for all."""

_SCOPES: Mapping[tuple[str, str], tuple[Scope, ...]] = {
    ("POST", "/v1/txs"): ("send",),
    ("POST", "/v1/txs/batch"): ("send",),
    ("POST", "/v1/dry-run"): ("read",),
    ("GET", "/metrics"): ("metrics",),
    # Any token will do, because a client needs the chain's id and time in order to sign.
    ("GET", "/v1/status"): (),
}


def is_public(route: Route) -> bool:
    return route.method == "GET" and route.path in PUBLIC


def scopes_of(route: Route) -> tuple[Scope, ...]:
    """What a token needs in order to get all of the route's answers."""
    return _SCOPES.get((route.method, route.path), ("read",) if route.method == "GET" else ("read", "send"))


def opens(grant: Grant | None, route: Route) -> bool:
    return grant is not None and all(scope in grant.scopes for scope in scopes_of(route))


def denial(grant: Grant | None, route: Route, what: str = "this route") -> Refusal:
    if grant is None:
        remedy = "send it as `Authorization: Bearer TOKEN`, or set KEPTWORD_TOKEN"
        return Refusal(
            "token_needed", f"this node is private, and {what} needs a token from its operator; {remedy}"
        )
    return Refusal("scope_needed", f"{what} needs a token with the scope {' and '.join(scopes_of(route))}")


def is_public_seller(ledger: Ledger, who: str) -> bool:
    """Many markets let every member sell, so one that can also buy stays hidden until it has sold."""
    member = lookup.find_member(ledger.directory, who)
    if member is None:
        return False
    only_sells = "seller" in member["roles"] and "buyer" not in member["roles"]
    return only_sells or _has_sold(ledger, member["address"])


def _has_sold(ledger: Ledger, address: str) -> bool:
    """Whoever a contract pays bears a fee, which opens a seller's record. A tip or a prize must not expose a buyer."""
    if ledger.reputation.leaf(address, "seller") is None:
        return False
    dossier = ledger.reputation.dossier(address, "seller")
    record, supplement = dossier.standing.record, dossier.supplement
    orders = (record.segments, record.backlog, dossier.standing.call_offs, supplement.unsettled_orders)
    return any(orders) or supplement.imported is not None or not record.fees_paid


def check_question(ledger: Ledger, grant: Grant | None, route: Route, arguments: dict[str, Any]) -> None:
    """Refuse a stranger's question on a public route unless it is about a seller."""
    if arguments.get("role", "seller") != "seller":
        raise denial(grant, route, "a record in any role but the seller's")
    if "account" not in arguments or is_public_seller(ledger, arguments["account"]):
        return
    # A proof of absence would tell a free name from a buyer's, and to a client a 404 without one is a lie.
    if route.path == _PROOF_PATH:
        raise denial(grant, route, "a proof about anyone but a known seller")
    raise Refusal(
        "unknown_account", "no seller has this name or address; other members are shown only to a token"
    )


def screened(ledger: Ledger, route: Route, answer: dict[str, Any]) -> Any:
    """The part of a public route's answer that a stranger may see."""
    fields = PUBLIC[route.path]
    if fields is None:
        return answer
    if route.path == _PROOF_PATH:
        # What lies deeper is signed, and in the engine's own form.
        return {name: value for name, value in answer.items() if name in fields}
    return _only(ledger, fields, answer)


def _only(ledger: Ledger, fields: frozenset[str], value: Any) -> Any:
    if isinstance(value, list):
        return [_only(ledger, fields, item) for item in value]
    if not isinstance(value, dict):
        return value
    shown = {name: _only(ledger, fields, item) for name, item in value.items() if name in fields}
    if "looks_like" in shown:
        shown["looks_like"] = [name for name in shown["looks_like"] if is_public_seller(ledger, name)]
    return shown
