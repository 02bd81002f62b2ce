"""What a page needs before it can show a score, and whether its token opens more."""

from keptword.answers.access import About
from keptword.api.call import Call
from keptword.api.routes.chain import get_status
from keptword.api.routing import Routes
from keptword.api.tokens import SCOPES

routes = Routes("Chain")


@routes.get("/v1/about", is_quick=True)
def get_about(call: Call) -> About:
    """The public part of the status, and the scopes that the caller has here."""
    status, private = get_status(call), call.service.settings.private
    return {
        "chain_id": status["chain_id"],
        "genesis_hash": status["genesis_hash"],
        "height": status["height"],
        "market_time": status["market_time"],
        "pinned_clock": status["pinned_clock"],
        "band_edges": status["band_edges"],
        "epoch": status["epoch"],
        "epoch_seconds": status["epoch_seconds"],
        "currency": status["currency"],
        "rules": status["rules"],
        "ready": status["ready"],
        "private": private,
        "scopes": [*(SCOPES if not private else call.grant.scopes if call.grant else ())],
    }
