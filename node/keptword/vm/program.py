"""Compiles a contract, and links it to a host."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import CodeType, MappingProxyType
from typing import Any, cast

from keptword.vm import calls, expressions, loops, operators, runtime
from keptword.vm.constants import Evaluator
from keptword.vm.declarations import read_declaration
from keptword.vm.dialect import Dialect
from keptword.vm.failures import ContractRefused, SourceError
from keptword.vm.functions import read_function
from keptword.vm.gates import gate
from keptword.vm.instance import Entry, Instance
from keptword.vm.interface import Method, Shape
from keptword.vm.meter import Meter
from keptword.vm.scope import Contract
from keptword.vm.source import parse
from keptword.vm.stack import with_room
from keptword.vm.statements import lower_function

_RULES = expressions.RULES | operators.RULES | calls.RULES | loops.RULES
_NEWEST = Dialect()
# Generous figures for the memory that a program keeps.
_BASE_BYTES, _BYTES_PER_NODE, _BYTES_PER_CHARACTER, _BYTES_PER_GAS = 16_384, 80, 8, 36


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Program:
    """An accepted contract. `timer` says whether it has a timer function."""

    filename: str
    methods: Mapping[str, Method]
    footprint_bytes: int
    """At least the memory that it keeps, with its source."""
    _shapes: Mapping[str, Mapping[str, Shape]]
    _timer_name: str | None
    _code: CodeType
    _source_lines: tuple[int, ...]
    _constants: Mapping[str, Any]
    _host_names: frozenset[str]

    @property
    def timer(self) -> bool:
        return self._timer_name is not None

    def constant(self, name: str) -> Any:
        """The value of a top-level constant, or None. It is shared, and must not be changed."""
        return self._constants.get(f"k_{name}")

    def link(
        self, meter: Meter, host: Mapping[str, Callable[..., Any]], *, trusted: bool = False
    ) -> Instance:
        """Bind the contract to a meter and to the host functions that it uses.

        The host must copy any list or dict that it keeps or hands out, with `freeze`, `thaw` or `copy_value`.
        A `trusted` contract is spared a guard against slow code, which takes about 10 µs a call.
        Results and gas are the same either way.
        """
        names = runtime.namespace(meter) | dict(self._constants)
        for name in self._host_names:
            names[f"raw_{name}"] = host[name]
            exec(gate(name), names)
        exec(self._code, names)
        entries = {
            name: Entry.of(method, self._shapes[name], names[f"f_{name}"])
            for name, method in self.methods.items()
        }
        timer = names[f"f_{self._timer_name}"] if self.timer else None
        return Instance(meter, names, entries, timer, self.filename, self._source_lines, trusted)


def compile_contract(source: str, filename: str, dialect: Dialect = _NEWEST) -> Program:
    """Check and compile a contract, or raise ContractRefused. `filename` appears only in messages."""
    try:
        module = parse(source, dialect.most_tokens)
        return cast(Program, with_room(Meter(), _compile, module, len(source), filename, dialect))
    except SourceError as error:
        raise ContractRefused(filename, error.line, error.problem, error.advice) from None


def _compile(module: ast.Module, characters: int, filename: str, dialect: Dialect) -> Program:
    contract = Contract(_RULES, dialect)
    evaluator = Evaluator(contract)
    functions = []
    for node in module.body:
        if isinstance(node, ast.FunctionDef):
            functions.append(read_function(contract, evaluator, node))
        else:
            read_declaration(contract, evaluator, node)
    timers = [function.node for function in functions if function.timer]
    if len(timers) > 1:
        raise SourceError(timers[1], "a contract has one timer function", "Tell timers apart by their key.")
    lines = [
        line
        for each in functions
        for line in lower_function(contract, each.node, list(each.shapes), each.head)
    ]
    return Program(
        filename,
        MappingProxyType({each.method.name: each.method for each in functions if each.method}),
        _BASE_BYTES
        + _BYTES_PER_NODE * contract.nodes
        + _BYTES_PER_CHARACTER * characters
        + _BYTES_PER_GAS * evaluator.gas_used,
        {each.method.name: each.shapes for each in functions if each.method},
        timers[0].name if timers else None,
        compile("\n".join(text for text, _ in lines), runtime.FILENAME, "exec"),
        (1, *(origin for _, origin in lines)),
        {f"k_{name}": constant.value for name, constant in contract.constants.items()},
        frozenset(contract.host_names),
    )
