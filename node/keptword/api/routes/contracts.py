"""Contracts and their storage."""

from typing import cast

from keptword.answers.contracts import (
    Contract,
    ContractPage,
    PotPage,
    Quotas,
    QuotaUse,
    ResultReceipt,
    TablePage,
    TableValue,
)
from keptword.api import lookup, parameters
from keptword.api.call import Call
from keptword.api.parameters import LIMIT
from keptword.api.problems import Problem, quoted
from keptword.api.routes.accounts import ACCOUNT
from keptword.api.routes.blocks import HEIGHT, stored_block
from keptword.api.routing import Routes
from keptword.errors import Refusal
from keptword.ledger.holdings import Holdings, pots_page, table_page
from keptword.ledger.ledger import Ledger
from keptword.ledger.receipts import receipt_at
from keptword.protocol.genesis import DAY
from keptword.rules.quotas import CONTRACTS, PLAIN, TIMERS, Kind

routes = Routes("Contracts")
NAME = parameters.text("name", "The contract's name.")
TABLE = parameters.text("table", "The name given to `Table`.")
PREFIX = parameters.text("prefix", "Only keys that start with exactly this.", shortest=0)
# A key may be empty or hold any character, so a cursor spells it in hex behind a letter.
AFTER_KEY = parameters.after(
    "k([0-9a-f]{2}){0,1024}", lambda text: bytes.fromhex(text[1:]).decode(errors="replace")
)


@routes.get(
    "/v1/contracts",
    LIMIT,
    parameters.after("[a-z0-9_]{1,32}", str),
)
def list_contracts(call: Call, limit: int, after: str | None) -> ContractPage:
    """Built-in and deployed contracts, by name."""
    directory = call.ledger.directory
    found = directory.contracts(after or "", limit + 1)
    rows = found[:limit]
    return {
        "contracts": rows,
        "next": rows[-1]["name"] if found[limit:] else None,
        "names": lookup.names_of(directory, (row["owner"] for row in rows)),
        "height": call.ledger.tip.height,
    }


@routes.get(
    "/v1/contracts/{name}",
    NAME,
)
def get_contract(call: Call, name: str) -> Contract:
    """A contract's source and the methods that it exports."""
    ledger = call.ledger
    contract = ledger.directory.contract(name)
    if contract is None:
        raise _unknown(ledger, name)
    return {
        **contract,
        "names": lookup.names_of(ledger.directory, [contract["owner"]]),
        "height": ledger.tip.height,
    }


@routes.get(
    "/v1/contracts/{name}/tables/{table}/{key}",
    NAME,
    TABLE,
    parameters.text("key", "The key, escaped as one path segment."),
)
def get_table_value(call: Call, name: str, table: str, key: str) -> TableValue:
    """A value that a contract has stored."""
    ledger = call.ledger
    check_contract(ledger, name)
    value = ledger.directory.table_get(name, table, key)
    if value is None:
        raise Refusal("unknown_key", f"{name} keeps nothing under {quoted(key)} in a table {quoted(table)}")
    return {"value": value, "height": ledger.tip.height}


@routes.get("/v1/contracts/{name}/tables/{table}", NAME, TABLE, PREFIX, LIMIT, AFTER_KEY)
def list_table(
    call: Call, name: str, table: str, prefix: str | None, limit: int, after: str | None
) -> TablePage:
    """A table's entries, in the bytewise order of their keys. A page ends early once it holds 256 KB."""
    check_contract(call.ledger, name)
    page = table_page(call.ledger.store, name, table, prefix or "", after, limit)
    return {
        "entries": [{"key": key, "value": value} for key, value in page.entries],
        "next": _cursor(page),
        "height": call.ledger.tip.height,
    }


@routes.get("/v1/contracts/{name}/pots", NAME, PREFIX, LIMIT, AFTER_KEY)
def list_pots(call: Call, name: str, prefix: str | None, limit: int, after: str | None) -> PotPage:
    """The pots in which a contract holds money, in the bytewise order of their keys."""
    check_contract(call.ledger, name)
    page = pots_page(call.ledger.store, name, prefix or "", after, limit)
    return {
        "pots": [
            {
                "key": key,
                "payer": pot.payer,
                "funded": pot.funded,
                "left": pot.left,
                "order_terms": pot.order_terms,
            }
            for key, pot in page.entries
        ],
        "next": _cursor(page),
        "names": lookup.names_of(call.ledger.directory, (pot.payer for _, pot in page.entries)),
        "height": call.ledger.tip.height,
    }


@routes.get(
    "/v1/blocks/{height}/receipts/{index}",
    HEIGHT,
    parameters.integer(
        "index", "The place of the result in the block, which is an event cursor's second number."
    ),
)
def get_result(call: Call, height: int, index: int) -> ResultReceipt:
    """The receipt of anything that ran in a block. For a timer that failed, it says why."""
    stored_block(call.ledger, height)
    count = len(call.ledger.archive.results(height))
    if index >= count:
        raise Refusal("unknown_key", f"block {height} has {count} results, counted from 0")
    return cast(ResultReceipt, receipt_at(call.ledger.archive, height, index))


@routes.get("/v1/accounts/{account}/quotas", ACCOUNT)
def get_quotas(call: Call, account: str) -> Quotas:
    """What a member has used of its daily quotas."""
    ledger = call.ledger
    member, usages = lookup.member(ledger.directory, account), ledger.usages
    now = ledger.market_time(call.node.clock_ms())

    def use(kind: Kind) -> QuotaUse:
        if usages is None:
            return {"used": 0, "allowed": None}
        return {"used": usages.used(member["address"], kind, now), "allowed": usages.allowed(member, kind)}

    return {
        "plain_bytes": use(PLAIN),
        "contract_bytes": use(CONTRACTS),
        "timer_gas": use(TIMERS),
        "renewed_at": (now // DAY + 1) * DAY,
        "height": ledger.tip.height,
    }


def check_contract(ledger: Ledger, name: str) -> None:
    if not is_contract(ledger, name):
        raise _unknown(ledger, name)


def is_contract(ledger: Ledger, name: str) -> bool:
    return (
        name in ledger.genesis.contracts or ledger.directory.table_get("market", "listings", name) is not None
    )


def _unknown(ledger: Ledger, name: str) -> Problem:
    def near() -> list[str]:
        return lookup.nearest(name, (contract["name"] for contract in ledger.directory.contracts(limit=200)))

    return Problem("unknown_contract", f"there is no contract {quoted(name)}", suggest=near)


def _cursor(page: Holdings) -> str | None:
    return f"k{page.entries[-1][0].encode().hex()}" if page.has_more else None
