"""A small host, and ways to run a contract's text. Free of pytest, so that other interpreters can use it."""

import textwrap
from typing import Any, TypedDict

from keptword.vm import TX_GAS_LIMIT, ContractFailure, Meter, compile_contract, freeze, thaw

HEADER = (
    "from keptword.host import Table, call, emit, export, fail, now, pay, require, settles, sha256, timer\n"
)
HEADER += "from typing import Any, Final, TypedDict\n"


def as_main(body, top=""):
    """A contract whose exported `main` has this body."""
    indented = textwrap.indent(textwrap.dedent(body).strip("\n"), "    ", lambda line: True)
    return f"{HEADER}{textwrap.dedent(top)}\n@export\ndef main():\n{indented}\n"


class Host:
    """Storage and events in memory, kept the way the ledger keeps them."""

    def __init__(self):
        self.meter = Meter()
        self.rows = {}
        self.events = []
        self.contracts = {}

    def deploy(self, source, name="test", **functions):
        standard = {
            "table_get": self.get,
            "table_put": self.put,
            "table_delete": lambda table, key: self.rows.pop((table, key), None),
            "emit": lambda kind, data: self.events.append((kind, freeze(data, self.meter))),
            "call": lambda contract, method, args: self.contracts[contract].call(method, args),
            "now": lambda: 1_700_000_000,
        }
        self.contracts[name] = compile_contract(source, f"{name}.py").link(self.meter, standard | functions)
        return self.contracts[name]

    def get(self, table, key):
        data = self.rows.get((table, key))
        return None if data is None else thaw(data, self.meter)

    def put(self, table, key, value):
        self.rows[table, key] = freeze(value, self.meter)


def run(body, top=""):
    return Host().deploy(as_main(body, top)).call("main", {})


def outcome(source, limit=TX_GAS_LIMIT):
    """The code ("ok" on success), result and gas of a contract's `main`."""
    host = Host()
    instance = host.deploy(source)
    host.meter.reset(limit)
    try:
        return "ok", instance.call("main", {}), host.meter.used
    except ContractFailure as failure:
        return failure.code, None, host.meter.used


def plain_main(source):
    """The contract's `main`, as Python itself runs it."""
    names = {"export": lambda function: function, "Any": Any, "TypedDict": TypedDict}
    exec(source.removeprefix(HEADER), names)
    return names["main"]


def as_lists(value):
    if isinstance(value, dict):
        return {key: as_lists(item) for key, item in value.items()}
    return [as_lists(item) for item in value] if isinstance(value, list | tuple) else value
