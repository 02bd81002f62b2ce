"""Works out a contract's constants and defaults, once, by running them under a meter of their own."""

import ast
from typing import Any

from keptword.vm import runtime
from keptword.vm.failures import ContractFailure, SourceError
from keptword.vm.meter import Meter
from keptword.vm.operations import CONTAINERS
from keptword.vm.scope import Constant, Contract, Scope
from keptword.vm.values import weigh


class Evaluator:
    def __init__(self, contract: Contract) -> None:
        self._contract = contract
        self._meter = Meter(contract.dialect.constants_gas)
        self._names = runtime.namespace(self._meter) | {"d": 0}

    @property
    def gas_used(self) -> int:
        return self._meter.used

    def define(self, name: str, node: ast.expr) -> Constant:
        constant = self._contract.constants[name] = self._evaluate(node)
        self._names[f"k_{name}"] = constant.value
        return constant

    def _evaluate(self, node: ast.expr) -> Constant:
        meter, scope = self._meter, Scope(self._contract, (), node.lineno, constant=True)
        text = scope.lower(node).text
        comprehensions = "".join(f"{line}\n" for line, _ in scope.definitions)
        try:
            meter.charge(scope.cost)
            if isinstance(node, ast.Constant):
                return Constant(node.value, 0, mutable=False, flat=True)
            exec(compile(f"{comprehensions}value={text}", runtime.FILENAME, "exec"), self._names)
            value, before = self._names["value"], meter.left
            if type(value) not in CONTAINERS:
                return Constant(value, 0, mutable=False, flat=True)
            weigh(meter, value)
        except ContractFailure as failure:
            raise _unusable(node, failure.detail) from None
        except Exception as error:
            if (blamed := runtime.blame(error)) is None:
                raise
            raise _unusable(node, blamed[1]) from None
        flat = not any(map(_mutable, value.values() if type(value) is dict else value))
        return Constant(value, before - meter.left, _mutable(value), flat)


def _mutable(value: Any) -> bool:
    return any(map(_mutable, value)) if type(value) is tuple else type(value) in CONTAINERS


def _unusable(node: ast.expr, reason: str) -> SourceError:
    return SourceError(
        node, f"this constant cannot be worked out: {reason}", "Correct it, or write its value out."
    )
