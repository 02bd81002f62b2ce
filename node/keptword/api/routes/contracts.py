"""Contracts and their storage."""

from typing import cast

from keptword.answers.contracts import Contract, ContractPage, ContractRow, TableValue
from keptword.api import lookup, parameters
from keptword.api.call import Call
from keptword.api.parameters import LIMIT
from keptword.api.problems import Problem, quoted
from keptword.api.routing import Routes
from keptword.errors import Refusal
from keptword.ledger.ledger import Ledger

routes = Routes("Contracts")
NAME = parameters.text("name", "The contract's name.")


@routes.get(
    "/v1/contracts",
    LIMIT,
    parameters.after("[a-z0-9_]{1,32}", str),
)
def list_contracts(call: Call, limit: int, after: str | None) -> ContractPage:
    """Built-in and deployed contracts, by name."""
    directory = call.ledger.directory
    found = directory.contracts(after or "", limit + 1)
    rows = cast(list[ContractRow], found[:limit])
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
        **cast(Contract, contract),
        "names": lookup.names_of(ledger.directory, [contract["owner"]]),
        "height": ledger.tip.height,
    }


@routes.get(
    "/v1/contracts/{name}/tables/{table}/{key}",
    NAME,
    parameters.text("table", "The name given to `Table`."),
    parameters.text("key", "The key, escaped as one path segment."),
)
def get_table_value(call: Call, name: str, table: str, key: str) -> TableValue:
    """A value that a contract has stored."""
    ledger = call.ledger
    if not is_contract(ledger, name):
        raise _unknown(ledger, name)
    value = ledger.directory.table_get(name, table, key)
    if value is None:
        raise Refusal("unknown_key", f"{name} keeps nothing under {quoted(key)} in a table {quoted(table)}")
    return {"value": value, "height": ledger.tip.height}


def is_contract(ledger: Ledger, name: str) -> bool:
    return (
        name in ledger.genesis.contracts or ledger.directory.table_get("market", "listings", name) is not None
    )


def _unknown(ledger: Ledger, name: str) -> Problem:
    def near() -> list[str]:
        return lookup.nearest(name, (contract["name"] for contract in ledger.directory.contracts(limit=200)))

    return Problem("unknown_contract", f"there is no contract {quoted(name)}", suggest=near)
