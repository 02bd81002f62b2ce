"""Reads from a devnet what a plan and a summary need."""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from keptword.client.clients import Client
from keptword.client.errors import NotFound, Unavailable
from keptword.errors import Refusal
from keptword.protocol.genesis import Genesis
from keptword_devnet.tools.replay.cast import Keys, Member
from keptword_devnet.tools.replay.deals import ARBITER, Deal
from keptword_devnet.tools.replay.plan import ChainState, Placed
from keptword_devnet.tools.replay.progress import Progress

_PAGE = 1000
_QUIET_TIMEOUT_S = 60


class SellerResult(NamedTuple):
    """A seller's whole record on the devnet."""

    name: str
    address: str
    n: int
    k: int
    trust: float
    interval: tuple[float, float]
    forecast: float


def wait_until_quiet(urls: Sequence[str], genesis: Genesis, token: str = "") -> int:
    """Let whatever an interrupted replay left in the mempools finish, and return the height after it."""
    deadline = time.monotonic() + _QUIET_TIMEOUT_S
    while True:
        statuses = [status for url in urls if (status := _status(url, genesis, token))]
        if not any(status["mempool"] for status in statuses):
            return max((status["height"] for status in statuses), default=0)
        if time.monotonic() > deadline:
            raise Refusal(
                "devnet_busy",
                f"the devnet has had transactions waiting for {_QUIET_TIMEOUT_S} s; stop whatever sends them, "
                "and check `keptword devnet status`",
            )
        time.sleep(0.1)


def chain_state(
    client: Client, genesis: Genesis, deals: Sequence[Deal], keys: Keys, progress: Progress
) -> ChainState:
    now = client.status()["market_time"]
    members = {
        account["address"]: Member(account["name"], account["roles"], account["balance"])
        for account in _all(client, "accounts")
    }
    orders = {}
    arbiter = keys[ARBITER].address
    if arbiter in members and any(keys[deal.seller].address in members for deal in deals):
        for done, order in enumerate(_all(client, "orders", arbiter=arbiter)):
            if done % _PAGE == 0:
                progress("Reading orders replayed before", done, max(done, len(deals)))
            deadline = order["ship_by"] or order["deliver_by"]
            orders[order["reference"]] = Placed(order["id"], order["state"], order["price"], deadline)
    categories = frozenset(client.get("/v1/categories")["categories"])
    return ChainState(now, genesis.windows, categories, client.get("/v1/supply")["minted"], members, orders)


def seller_results(client: Client, addresses: set[str]) -> list[SellerResult]:
    """Best first, by the lower end of the interval, so that one lucky order does not top the list."""
    results = [_result(row) for row in _all(client, "rankings") if row["address"] in addresses]
    return sorted(results, key=lambda result: (-result.interval[0], result.name))


def _result(row: Mapping[str, Any]) -> SellerResult:
    low, high = row["interval"]
    return SellerResult(
        row["name"], row["address"], row["n"], row["k"], row["trust"], (low, high), row["forecast"]
    )


def _status(url: str, genesis: Genesis, token: str) -> Any:
    try:
        with Client(url, genesis=genesis, token=token) as client:
            return client.get("/v1/status")
    except (Unavailable, NotFound):
        return None


def _all(client: Client, things: str, **query: object) -> Iterator[Any]:
    after = None
    while True:
        page = client.get(f"/v1/{things}", limit=_PAGE, after=after, **query)
        yield from page[things]
        if (after := page["next"]) is None:
            return
