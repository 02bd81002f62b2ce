"""Lowers what loops run over, their targets, and comprehensions.

A comprehension becomes an inner function, so that it is metered like any loop and takes one level of call
depth whether or not this version of Python would inline it.
"""

import ast
from typing import Any

from keptword.vm.advice import unsupported
from keptword.vm.expressions import key_text, read_only
from keptword.vm.failures import SourceError
from keptword.vm.limits import MAX_BLOCK_DEPTH
from keptword.vm.scope import Code, Scope

LAZY_FUNCTIONS = frozenset({"enumerate", "range", "reversed", "zip"})
VIEWS = frozenset({"items", "keys", "values"})
ITERATION_GAS = 2
CALL_GAS = 4


def is_view(scope: Scope, node: ast.expr) -> bool:
    """Whether Python would give an iterator or a view here. Those never get into a variable."""
    if not isinstance(node, ast.Call):
        return False
    if isinstance(node.func, ast.Attribute):
        return node.func.attr in VIEWS and scope.global_name(node.func.value) not in scope.contract.tables
    return scope.builtin_name(node.func) in LAZY_FUNCTIONS


def _view(scope: Scope, node: ast.expr) -> Code:
    return scope.lower(node, scope.contract.rules[ast.comprehension])


def step_width(scope: Scope, node: ast.expr) -> int:
    """How many new objects each step of an iterator makes, at most."""
    if isinstance(node, ast.Call) and scope.builtin_name(node.func) in LAZY_FUNCTIONS - {"range"}:
        return len(node.args) + 1
    return 0


def loop_source(scope: Scope, node: ast.expr) -> tuple[str, int]:
    """Lower what a `for` runs over, and price one step of it."""
    if is_view(scope, node):
        return _view(scope, node).text, ITERATION_GAS + 2 * step_width(scope, node)
    scope.cost += 4
    return f"looped(m,{read_only(scope, node).text})", ITERATION_GAS


def collection(scope: Scope, node: ast.expr) -> Code:
    """Lower an argument that a built-in function will go through from end to end."""
    if isinstance(node, ast.GeneratorExp):
        return scope.lower(node, comprehension)
    if not is_view(scope, node):
        return read_only(scope, node)
    code, width = _view(scope, node), step_width(scope, node)
    return Code(f"drained(m,{width},{code.text})", list) if width else code


def target_names(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Name):
        return [node.id]
    if isinstance(node, ast.Tuple | ast.List):
        return [name for item in node.elts for name in target_names(item)]
    return []


def loop_target(scope: Scope, node: ast.expr) -> str:
    scope.count()
    if isinstance(node, ast.Name):
        return f"v_{node.id}"
    if isinstance(node, ast.Tuple | ast.List):
        scope.cost += 2 + 2 * len(node.elts)
        return f"({''.join(loop_target(scope, item) + ',' for item in node.elts)})"
    if isinstance(node, ast.Starred):
        raise unsupported(node, scope.line)
    raise SourceError(node, "a loop can assign only to names", "Loop with a name, and assign it in the body.")


def comprehension(
    scope: Scope, node: ast.ListComp | ast.DictComp | ast.GeneratorExp, until: str = ""
) -> Code:
    """Lower a comprehension. With `until` "any" or "all", it stops as soon as the answer is known."""
    if len(node.generators) > MAX_BLOCK_DEPTH:
        raise SourceError(node, "a comprehension has too many loops", "Split it up.")
    source, step_gas = loop_source(scope, node.generators[0].iter)
    own = {name for clause in node.generators for name in target_names(clause.target)}
    inner = Scope(scope.contract, own, node.lineno, constant=scope.constant)
    inner.variables |= scope.variables
    inner.depth = scope.depth
    entry = inner.open_block()
    inner.cost += 2 * CALL_GAS
    inner.write("made={}" if isinstance(node, ast.DictComp) else "made=[]")
    blocks = []
    for position, clause in enumerate(node.generators):
        items = "items"
        if position:
            items, step_gas = loop_source(inner, clause.iter)
        outer_cost, inner.cost = inner.cost, 0
        inner.write(f"for {loop_target(inner, clause.target)} in {items}:")
        target_gas, inner.cost = inner.cost, outer_cost
        inner.indent += 1
        blocks.append(inner.open_block())
        inner.cost += step_gas + target_gas
        for condition in clause.ifs:
            inner.write(f"if not {inner.lower(condition).text}:continue")
    inner.write(_innermost(inner, node, until))
    for block in reversed(blocks):
        inner.close_block(block, repeats=True)
    inner.indent = 1
    inner.write(f"return {until == 'all'}" if until else "return made")
    borrowed = inner.read - own
    inner.variables = own | borrowed
    inner.close_block(entry, entry=True)
    scope.read |= borrowed
    scope.cost += len(borrowed)
    name = f"c{len(scope.definitions)}"
    scope.definitions += inner.finish(f"def {name}(d,items):", node.lineno)
    scope.setup_gas += CALL_GAS + 2 * len(borrowed)
    kind = bool if until else dict if isinstance(node, ast.DictComp) else list
    return Code(f"{name}(d+1,{source})", kind)


def _innermost(scope: Scope, node: ast.ListComp | ast.DictComp | ast.GeneratorExp, until: str) -> str:
    scope.cost += 1
    if isinstance(node, ast.DictComp):
        scope.cost += 3
        return f"key={key_text(scope, node.key)};made[key]={scope.lower(node.value).text}"
    item = scope.lower(node.elt).text
    if until:
        return f"if {item}:return True" if until == "any" else f"if not {item}:return False"
    return f"made.append({item})"


RULES: dict[type, Any] = {ast.DictComp: comprehension, ast.ListComp: comprehension}
