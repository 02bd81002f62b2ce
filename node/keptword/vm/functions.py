"""Reads the head of a function: its decorators, parameters and defaults."""

import ast
import inspect
from dataclasses import dataclass

from keptword.vm.annotations import ANY, read_shape
from keptword.vm.constants import Evaluator
from keptword.vm.declarations import declare, imported
from keptword.vm.failures import SourceError
from keptword.vm.gates import DECORATORS
from keptword.vm.interface import Method, Param, Shape
from keptword.vm.limits import MAX_PARAMETERS
from keptword.vm.scope import Contract
from keptword.vm.signatures import Signature


@dataclass(frozen=True, slots=True)
class Function:
    """`head` is the first line of its compiled form; `method` is set if it is exported."""

    node: ast.FunctionDef
    head: str
    shapes: dict[str, Shape]
    method: Method | None
    timer: bool


def read_function(contract: Contract, evaluator: Evaluator, node: ast.FunctionDef) -> Function:
    declare(contract, node.name, node)
    marks = _decorators(contract, node)
    shapes = _parameters(contract, node, exported="export" in marks)
    arguments = node.args
    positional = tuple(argument.arg for argument in arguments.args)
    defaults = (
        [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults + arguments.kw_defaults
    )
    heads, params = ["d"], []
    for (name, shape), default in zip(shapes.items(), defaults, strict=True):
        params.append(Param(name, shape.text, required=default is None))
        if len(params) == len(positional) + 1:
            heads.append("*")
        heads.append(
            f"v_{name}" if default is None else f"v_{name}=k_{_default(contract, evaluator, default)}"
        )
    required = tuple(param.name for param in params if param.required)
    contract.functions[node.name] = Signature(positional, frozenset(shapes), required)
    if "timer" in marks and (len(positional) != 1 or [shape.kind for shape in shapes.values()] != [str]):
        raise SourceError(
            node, "a timer function takes one text", f"Write `def {node.name}(key: str) -> None:`."
        )
    method = None
    if "export" in marks:
        doc = inspect.cleandoc(ast.get_docstring(node, clean=False) or "")
        method = Method(node.name, tuple(params), "settles" in marks, doc)
    return Function(node, f"def f_{node.name}({','.join(heads)}):", shapes, method, "timer" in marks)


def _decorators(contract: Contract, node: ast.FunctionDef) -> set[str]:
    marks = set()
    for decorator in node.decorator_list:
        mark = imported(contract, decorator)
        if mark is None or mark not in DECORATORS:
            raise SourceError(
                decorator,
                "this decorator is not known",
                "Import export, settles or timer from keptword.host.",
            )
        marks.add(mark)
    if "settles" in marks and "export" not in marks:
        raise SourceError(node, "@settles is only for exported functions", "Add @export.")
    if "timer" in marks and "export" in marks:
        raise SourceError(node, "a timer function cannot be exported", "Let both call a third function.")
    return marks


def _parameters(contract: Contract, node: ast.FunctionDef, *, exported: bool) -> dict[str, Shape]:
    arguments = node.args
    if arguments.vararg or arguments.kwarg or arguments.posonlyargs or getattr(node, "type_params", None):
        raise SourceError(
            node,
            "*args, **kwargs, / and type parameters are not supported",
            "Name each parameter, or take a list.",
        )
    if node.returns:
        read_shape(node.returns, contract.shapes)
    shapes: dict[str, Shape] = {}
    for argument in arguments.args + arguments.kwonlyargs:
        name = argument.arg
        if name in shapes:
            raise SourceError(argument, f"two parameters are called `{name}`", "Rename one of them.")
        if exported and argument.annotation is None:
            raise SourceError(
                argument, f"`{name}` of an exported function has no type", f"Write `{name}: int`, say."
            )
        shapes[name] = read_shape(argument.annotation, contract.shapes) if argument.annotation else ANY
        if exported and shapes[name].has_tuple:
            raise SourceError(argument, "callers cannot send a tuple", "Take a list instead.")
    if len(shapes) > MAX_PARAMETERS:
        raise SourceError(
            node, f"a function has over {MAX_PARAMETERS} parameters", "Group them in a TypedDict."
        )
    return shapes


def _default(contract: Contract, evaluator: Evaluator, node: ast.expr) -> str:
    name = str(len(contract.constants))  # No constant of the contract's own can be called this.
    if evaluator.define(name, node).mutable:
        raise SourceError(
            node, "a default cannot be a list or dict", "Default to None, and make one in the body."
        )
    return name
