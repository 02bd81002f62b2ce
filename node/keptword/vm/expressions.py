"""Lowers names, literals, displays, subscripts and f-strings."""

import ast
from typing import Any

from keptword.vm.advice import NAMES, NO_FLOATS, suggest, unsupported
from keptword.vm.failures import SourceError
from keptword.vm.library import FUNCTIONS
from keptword.vm.limits import CHARACTERS_PER_GAS, INT_BITS, INT_BOUND, SHORT_TEXT
from keptword.vm.scope import Code, Constant, Scope

BUILTINS = frozenset({*FUNCTIONS, "abs", "bool", "isinstance", "len"})


def literal(scope: Scope, value: Any, name: str | None = None) -> Code:
    """A scalar. Text that has a `name` is not spelled out again, or each use could add much to the code."""
    kind = type(value)
    if kind is str or kind is bytes:
        if len(value) > SHORT_TEXT:
            scope.cost += len(value) // CHARACTERS_PER_GAS
        return Code(name or ascii(value), kind, True, True)
    return Code(f"({value})" if kind is int and value < 0 else str(value), kind, True, True)


def _constant(scope: Scope, node: ast.Constant) -> Code:
    value = node.value
    if value is ...:
        raise SourceError(node, "`...` is not a value", "Write `pass` or None.")
    if not (value is None or isinstance(value, int | str | bytes)):
        raise SourceError(node, "contracts have no floats", NO_FLOATS)
    if isinstance(value, int) and value >= INT_BOUND:
        raise SourceError(node, f"an integer needs more than {INT_BITS} bits", "Use a smaller unit.")
    return literal(scope, value)


def constant_of(scope: Scope, node: ast.expr) -> Constant | None:
    return scope.contract.constants.get(scope.global_name(node) or "")


def _name(scope: Scope, node: ast.Name) -> Code:
    if node.id in scope.variables:
        scope.read.add(node.id)
        return Code(f"v_{node.id}", None, True)
    constant = scope.contract.constants.get(node.id)
    if constant is None:
        raise unknown_name(scope, node)
    kind = type(constant.value)
    if constant.mutable:
        scope.cost += 2 * constant.weight
        return Code(f"duplicate(k_{node.id})", kind)
    if kind is tuple:
        return Code(f"k_{node.id}", kind, True)
    return literal(scope, constant.value, f"k_{node.id}")


def unknown_name(scope: Scope, node: ast.Name) -> SourceError:
    name, contract = node.id, scope.contract
    if name in contract.tables:
        return SourceError(node, f"the table `{name}` is not a value", "Use its get(), put() and delete().")
    if name in contract.declared or name in BUILTINS:
        return SourceError(
            node, f"`{name}` is not a value", "Only variables and constants can be passed around."
        )
    if name in scope.contract.dialect.host:
        return SourceError(node, f"`{name}` is not imported", f"Add `from keptword.host import {name}`.")
    advice = NAMES.get(name) or suggest(name, {*scope.variables, *contract.declared, *BUILTINS})
    return SourceError(node, f"`{name}` is not defined in contracts", advice)


def read_only(scope: Scope, node: ast.expr) -> Code:
    """Lower a value that will be looked into but not kept, so that a flat constant needs no copy."""
    constant = constant_of(scope, node)
    if constant is not None and constant.mutable and constant.flat:
        scope.cost += 1
        return Code(f"k_{scope.global_name(node)}", type(constant.value), True)
    return scope.lower(node)


def refuse_change(scope: Scope, node: ast.expr) -> None:
    """Refuse a statement that changes a constant: it would only change a copy."""
    while isinstance(node, ast.Subscript):
        node = node.value
    if constant_of(scope, node) is not None:
        raise SourceError(
            node,
            f"the constant `{scope.global_name(node)}` cannot be changed",
            "Keep lasting state in a Table.",
        )


def _row(scope: Scope, node: ast.List | ast.Tuple) -> Code:
    scope.cost += 5
    parts = []
    bounded = True
    for item in node.elts:
        if isinstance(item, ast.Starred):
            parts.append(f"*listed(m,{scope.lower(item.value).text}),")
            bounded = False
        else:
            code = scope.lower(item)
            parts.append(f"{code.text},")
            bounded = bounded and code.cheap
    if isinstance(node, ast.List):
        return Code(f"[{''.join(parts)}]", list, False, bounded)
    return Code(f"({''.join(parts)})", tuple, False, bounded)


def key_text(scope: Scope, node: ast.expr) -> str:
    """Lower a key that goes into a dict."""
    key = scope.lower(node)
    if key.kind is not None and key.kind is not str:
        raise SourceError(node, "the keys of a dict must be str", "Convert the key with str().")
    if key.bounded:
        return key.text
    scope.cost += 3
    return f"new_key(m,{key.text})"


def _dict(scope: Scope, node: ast.Dict) -> Code:
    scope.cost += 6
    parts = [
        f"{key_text(scope, key)}:{scope.lower(value).text}"
        if key
        else f"**entries(m,{scope.lower(value).text})"
        for key, value in zip(node.keys, node.values, strict=True)
    ]
    return Code(f"{{{','.join(parts)}}}", dict)


def index_text(scope: Scope, index: Code) -> str:
    """An index or key to read with."""
    if index.number or (index.bounded and index.kind is str):
        return index.text
    scope.cost += 3
    if not scope.may_inline():
        return f"lookup_key(m,{index.text})"
    first, again = scope.keep(index)
    return f"({again} if type({first}) is int else lookup_key(m,{again}))"


def _subscript(scope: Scope, node: ast.Subscript) -> Code:
    container = read_only(scope, node.value)
    if isinstance(node.slice, ast.Slice):
        scope.cost += 16
        bounds = (node.slice.lower, node.slice.upper, node.slice.step)
        texts = [scope.lower(bound).text if bound else "None" for bound in bounds]
        return Code(f"cut(m,{container.text},{','.join(texts)})", container.kind)
    scope.cost += 1
    return Code(f"{opaque(scope, container)}[{index_text(scope, scope.lower(node.slice))}]")


def opaque(scope: Scope, code: Code) -> str:
    """Hide a literal from CPython's compiler, whose warnings about literals can be set to be errors."""
    return code.text if code.kind is None or code.text[:2] == "k_" else f"({scope.temporary()}:={code.text})"


def _f_string(scope: Scope, node: ast.JoinedStr) -> Code:
    # Versions of Python split the plain text into different numbers of nodes, so only its length is priced.
    scope.cost += 16
    parts = []
    plain = ""
    for part in node.values:
        if isinstance(part, ast.Constant) and isinstance(part.value, str):
            plain += part.value
        elif isinstance(part, ast.FormattedValue) and part.conversion == -1 and part.format_spec is None:
            scope.cost += 10
            parts += [ascii(plain), scope.lower(part.value).text]
            plain = ""
        else:
            raise unsupported(part, node.lineno)
    return Code(f"formatted(m,{','.join(part for part in [*parts, ascii(plain)] if part != ascii(''))})", str)


def _conditional(scope: Scope, node: ast.IfExp) -> Code:
    test, body, other = scope.lower(node.test), scope.lower(node.body), scope.lower(node.orelse)
    kind = body.kind if body.kind is other.kind else None
    return Code(f"({body.text} if {test.text} else {other.text})", kind)


def _boolean(scope: Scope, node: ast.BoolOp) -> Code:
    values = [scope.lower(value) for value in node.values]
    word = " and " if isinstance(node.op, ast.And) else " or "
    kind = values[0].kind if all(value.kind is values[0].kind for value in values) else None
    return Code(f"({word.join(value.text for value in values)})", kind)


RULES: dict[type, Any] = {
    ast.BoolOp: _boolean,
    ast.Constant: _constant,
    ast.Dict: _dict,
    ast.IfExp: _conditional,
    ast.JoinedStr: _f_string,
    ast.List: _row,
    ast.Name: _name,
    ast.Subscript: _subscript,
    ast.Tuple: _row,
}
