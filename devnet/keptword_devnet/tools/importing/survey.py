"""Reads from a chain what an import must fit: its members, its categories and the orders imported before."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from keptword.answers.accounts import Account
from keptword.client.clients import Client
from keptword.errors import Refusal
from keptword_devnet.tools.importing.batches import PastOrder

_FIRST_RULES = 2
_ALL = 10**9


class Import(NamedTuple):
    """An entry of the market contract's table."""

    file_hash: str
    before: int
    orders: int
    recorded: int
    next_batch: str


class Proposal(NamedTuple):
    """Orders that some admins have approved, and that are not recorded yet."""

    file_hash: str
    first_batch: str
    orders: int


class ChainState(NamedTuple):
    founded_at: int
    now: int
    members: Mapping[str, Account]
    """By name."""
    categories: frozenset[str]
    imports: Sequence[Import]
    """Oldest first."""
    recorded: Sequence[PastOrder]
    """Exactly those that `imports` count."""
    waiting: Sequence[Proposal] = ()
    """Those that need more admins."""

    @property
    def proposals(self) -> list[Proposal]:
        """What is left of an unfinished import comes first."""
        unfinished = [it for it in self.imports[-1:] if it.next_batch]
        return [
            *(Proposal(it.file_hash, it.next_batch, it.orders - it.recorded) for it in unfinished),
            *self.waiting,
        ]


def check_rules(client: Client) -> None:
    if (rules := client.status().get("rules", 1)) < _FIRST_RULES:
        raise Refusal(
            "needs_upgrade",
            f"an import needs rules {_FIRST_RULES}, and this chain is on rules {rules}. "
            "Its admins can change that with `keptword upgrade`",
        )


def read_imports(client: Client) -> list[Import]:
    entries = client.table("market", "imports", limit=_ALL)["entries"]
    return [Import(**entry["value"]) for entry in sorted(entries, key=lambda entry: int(entry["key"]))]


def chain_state(client: Client) -> ChainState:
    """Batches of an interrupted run may still be arriving, so the table is read first and says how much counts."""
    imports = read_imports(client)
    count = imports[-1].before + imports[-1].recorded if imports else 0
    events = client.events(contract="market", type="history_imported", follow=False) if count else ()
    batches = [event["data"] for event in events]
    accounts: list[Account] = client.page("/v1/accounts", "accounts", _ALL)["accounts"]
    names = {account["address"]: account["name"] for account in accounts}
    orders = (
        PastOrder(
            names[batch["sellers"][seller]], ordered_at, price, batch["categories"][category], at, bool(kept)
        )
        for batch in batches
        for seller, category, price, ordered_at, at, kept in batch["orders"]
    )
    recorded = [*islice(orders, count)]
    if len(recorded) < count:
        raise Refusal("node_behind", "the node that answered lacks part of an earlier import; try again")
    return ChainState(
        client.get("/v1/genesis")["created_at"],
        client.status()["market_time"],
        {account["name"]: account for account in accounts},
        frozenset(client.get("/v1/categories")["categories"]),
        imports,
        recorded,
        [
            Proposal(args["file_hash"], args["first_batch"], args["orders"])
            for call in client.approvals()["approvals"]
            if (call["contract"], call["method"]) == ("market", "approve_import")
            and (args := call["args"])["before"] == count
        ],
    )
