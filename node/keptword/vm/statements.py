"""Lowers a function's statements, and charges for each block of them as it starts."""

import ast
from collections.abc import Callable
from typing import Any

from keptword.vm.advice import unsupported
from keptword.vm.annotations import read_shape
from keptword.vm.calls import failure_arguments, failure_text
from keptword.vm.expressions import index_text, opaque, refuse_change
from keptword.vm.failures import SourceError
from keptword.vm.limits import MAX_BLOCK_DEPTH, MAX_BRANCHES
from keptword.vm.loops import ITERATION_GAS, loop_source, loop_target, target_names
from keptword.vm.operators import arithmetic
from keptword.vm.scope import Code, Contract, Scope

_COMPOUND = (ast.If, ast.For, ast.While)


def lower_function(
    contract: Contract, node: ast.FunctionDef, parameters: list[str], head: str
) -> list[tuple[str, int]]:
    scope = Scope(contract, [*parameters, *_assigned(node.body)], node.lineno)
    _suite(scope, node.body, len(parameters) // 2, entry=True)
    return scope.finish(head, node.lineno)


def _assigned(body: list[ast.stmt]) -> list[str]:
    """The names that are local to a function: as in Python, all that it assigns anywhere."""
    names, pending = [], list(body)
    while pending:
        node = pending.pop()
        if isinstance(node, ast.Assign):
            names += [name for target in node.targets for name in target_names(target)]
        elif isinstance(node, ast.AnnAssign | ast.AugAssign | ast.For):
            names += target_names(node.target)
        if isinstance(node, _COMPOUND):
            pending += node.body + node.orelse
    return names


def _suite(
    scope: Scope, body: list[ast.stmt], cost: int = 0, *, repeats: bool = False, entry: bool = False
) -> bool:
    """Write statements, and say whether one may jump out. What follows such a one is a block of its own."""
    block = scope.open_block()
    scope.cost += cost
    jumps = False
    for node in body:
        scope.start_statement(node.lineno)
        scope.count()
        rule = _RULES.get(type(node))
        if rule is None:
            raise unsupported(node, node.lineno)
        if rule(scope, node):
            jumps = True
            if node is not body[-1]:
                scope.close_block(block, repeats=repeats, entry=entry)
                block, repeats, entry = scope.open_block(), False, False
    scope.close_block(block, repeats=repeats, entry=entry)
    return jumps


def _nested(scope: Scope, head: str, body: list[ast.stmt], cost: int = 0, *, repeats: bool = False) -> bool:
    if scope.indent > MAX_BLOCK_DEPTH:
        raise SourceError(
            scope.line, f"blocks nest over {MAX_BLOCK_DEPTH} deep", "Move some into a function."
        )
    scope.write(head)
    scope.indent += 1
    scope.loops += repeats
    jumps = _suite(scope, body, cost, repeats=repeats)
    scope.loops -= repeats
    scope.indent -= 1
    return jumps


def _if(scope: Scope, node: ast.If) -> bool:
    jumps, word, outer_branches = False, "if", scope.branches
    while True:
        scope.start_statement(node.lineno)
        # To Python's compiler each `elif` lies inside the one before it, so they count as nesting.
        scope.branches += 1
        if scope.branches > MAX_BRANCHES:
            raise SourceError(node, f"over {MAX_BRANCHES} branches lead here", "Look the cases up in a dict.")
        jumps |= _nested(scope, f"{word} {scope.lower(node.test).text}:", node.body)
        if len(node.orelse) != 1 or not isinstance(node.orelse[0], ast.If):
            break
        node, word = node.orelse[0], "elif"
    if node.orelse:
        jumps |= _nested(scope, "else:", node.orelse)
    scope.branches = outer_branches
    return jumps


def _loop(scope: Scope, node: ast.For | ast.While) -> bool:
    if isinstance(node, ast.For):
        source, step_gas = loop_source(scope, node.iter)
        before = scope.cost
        head = f"for {loop_target(scope, node.target)} in {source}:"
    else:
        before, step_gas = scope.cost, ITERATION_GAS
        head = f"while {scope.lower(node.test).text}:"
    jumps = _nested(scope, head, node.body, step_gas + scope.cost - before, repeats=True)
    return (bool(node.orelse) and _nested(scope, "else:", node.orelse)) or jumps


def _jump(scope: Scope, node: ast.Break | ast.Continue) -> bool:
    word = "break" if isinstance(node, ast.Break) else "continue"
    if not scope.loops:
        raise SourceError(node, f"`{word}` stands outside a loop", "Use `return` to leave a function.")
    scope.write(word)
    return True


def _return(scope: Scope, node: ast.Return) -> bool:
    scope.write(f"return {scope.lower(node.value).text}" if node.value else "return")
    return True


def _expression(scope: Scope, node: ast.Expr) -> None:
    value = node.value
    if isinstance(value, ast.Constant) and isinstance(value.value, str):
        scope.cost -= 1  # Documentation is free.
    elif (
        isinstance(value, ast.Call)
        and scope.contract.imports.get(scope.global_name(value.func) or "") == "require"
    ):
        arguments = failure_arguments(value, "require")
        condition = scope.lower(arguments["condition"]).text
        outer_cost, scope.cost = scope.cost, 0
        failure = failure_text(scope, arguments)
        scope.write(f"if not {condition}:m.charge({scope.cost});{failure}")
        scope.cost = outer_cost
    else:
        scope.write(scope.lower(value).text)


def _place(scope: Scope, node: ast.Subscript) -> tuple[Code, Code]:
    refuse_change(scope, node)
    return scope.lower(node.value), scope.lower(node.slice)


def _store(scope: Scope, container: Code, key: Code, value: str) -> None:
    if key.bounded and key.kind is str:
        scope.cost += 2
        scope.write(f"{container.text}[{key.text}]={value}")
    else:
        scope.cost += 6
        scope.write(f"store(m,{value},{container.text},{key.text})")


def _assign_to(scope: Scope, target: ast.expr, value: str) -> None:
    scope.count()
    if isinstance(target, ast.Name):
        scope.write(f"v_{target.id}={value}")
    elif isinstance(target, ast.Subscript):
        _store(scope, *_place(scope, target), value)
    elif isinstance(target, ast.Tuple | ast.List):
        scope.cost += 2 + 2 * len(target.elts)
        parts = [scope.temporary() for _ in target.elts]
        scope.write(f"[{','.join(parts)}]={value}")
        for item, part in zip(target.elts, parts, strict=True):
            _assign_to(scope, item, part)
    else:
        raise unsupported(target, scope.line)


def _settled(scope: Scope, code: Code) -> Code:
    """Evaluate something now, for use in the lines that follow."""
    name = scope.temporary()
    scope.write(f"{name}={code.text}")
    return code._replace(text=name, simple=True)


def _assign(scope: Scope, node: ast.Assign) -> None:
    value = scope.lower(node.value)
    if len(node.targets) > 1:
        value = _settled(scope, value)
    for target in node.targets:
        _assign_to(scope, target, value.text)


def _annotated(scope: Scope, node: ast.AnnAssign) -> None:
    read_shape(node.annotation, scope.contract.shapes)
    if not isinstance(node.target, ast.Name):
        raise SourceError(node, "only a variable can be annotated", "Remove the annotation.")
    if node.value:
        _assign_to(scope, node.target, scope.lower(node.value).text)
    else:
        # Never run, but it makes the name local, as the bare annotation does in Python.
        scope.write(f"if 0:v_{node.target.id}=0")


def _augmented(scope: Scope, node: ast.AugAssign) -> None:
    target = node.target
    if not isinstance(target, ast.Subscript):
        if isinstance(target, ast.Name) and target.id in scope.contract.constants:
            raise SourceError(
                node, f"the constant `{target.id}` cannot be changed", "Keep lasting state in a Table."
            )
        result = arithmetic(scope, node.op, scope.lower(target), scope.lower(node.value), in_place=True)
        _assign_to(scope, target, result.text)
        return
    container, key = (code if code.simple else _settled(scope, code) for code in _place(scope, target))
    scope.cost += 2
    old = Code(f"{opaque(scope, container)}[{index_text(scope, key)}]")
    _store(
        scope, container, key, arithmetic(scope, node.op, old, scope.lower(node.value), in_place=True).text
    )


def _delete(scope: Scope, node: ast.Delete) -> None:
    for target in node.targets:
        if not isinstance(target, ast.Subscript):
            raise SourceError(
                node, "`del` removes only an item", "Write del items[key], or leave the variable be."
            )
        container, key = _place(scope, target)
        scope.cost += 16
        scope.write(f"delete(m,{container.text},{key.text})")


_RULES: dict[type, Callable[[Scope, Any], bool | None]] = {
    ast.AnnAssign: _annotated,
    ast.Assign: _assign,
    ast.AugAssign: _augmented,
    ast.Break: _jump,
    ast.Continue: _jump,
    ast.Delete: _delete,
    ast.Expr: _expression,
    ast.For: _loop,
    ast.If: _if,
    ast.Pass: lambda scope, node: None,
    ast.Return: _return,
    ast.While: _loop,
}
