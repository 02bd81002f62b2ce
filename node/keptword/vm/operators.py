"""Lowers arithmetic and comparisons: inline where the operands are small, and through a charge where not."""

import ast
from types import NoneType
from typing import Any

from keptword.vm.advice import unsupported
from keptword.vm.expressions import constant_of, opaque, read_only
from keptword.vm.failures import SourceError
from keptword.vm.limits import SHORT_TEXT
from keptword.vm.loops import collection, is_view
from keptword.vm.scope import Code, Scope

_COMPARISONS: dict[type, str] = {
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}
_BY_FUNCTION: dict[type, tuple[str, int]] = {
    ast.Pow: ("power", 24),
    ast.LShift: ("shift_left", 10),
    ast.RShift: ("shift_right", 10),
    ast.BitOr: ("either", 8),
}


def _fitted(scope: Scope, text: str) -> Code:
    if not scope.may_inline():
        return Code(f"fit({text})", int)
    result = scope.temporary()
    return Code(f"({result} if LOW<({result}:={text})<HIGH else overflow())", int)


def arithmetic(
    scope: Scope, operator: ast.operator, left: Code, right: Code, *, in_place: bool = False
) -> Code:
    kind = type(operator)
    suffix = "_in_place" if in_place else ""
    scope.cost += 3
    # Of the values that a contract can hold, only integers get through -, //, & and ^, or + with an integer.
    if kind is ast.Sub:
        return _fitted(scope, f"{left.text}-{right.text}")
    if kind is ast.Add and (left.number or right.number):
        return _fitted(scope, f"{left.text}+{right.text}")
    if kind is ast.Mult and left.number and right.number:
        return _fitted(scope, f"{left.text}*{right.text}")
    if kind is ast.FloorDiv or (kind is ast.Mod and left.number):
        return Code(f"({left.text}{'%' if kind is ast.Mod else '//'}{right.text})", int)
    if kind is ast.Mod:
        return Code(f"remainder(m,{left.text},{right.text})", int)
    if kind is ast.BitAnd or kind is ast.BitXor:
        scope.cost += 3
        return Code(f"fit({left.text}{'&' if kind is ast.BitAnd else '^'}{right.text})")
    if kind is ast.Add or kind is ast.Mult:
        symbol, function = ("+", "add") if kind is ast.Add else ("*", "multiply")
        scope.cost += 2
        if left.kind not in (None, int) or right.kind not in (None, int) or not scope.may_inline():
            return Code(f"{function}{suffix}(m,{left.text},{right.text})")
        (left_first, left_again), (right_first, right_again) = scope.keep(left), scope.keep(right)
        quick = _fitted(scope, f"{left_again}{symbol}{right_again}").text
        slow = f"{function}{suffix}(m,{left_again},{right_again})"
        return Code(f"({quick} if type({left_first}) is type({right_first}) is int else {slow})")
    if kind not in _BY_FUNCTION:
        raise unsupported(operator, scope.line)
    function, price = _BY_FUNCTION[kind]
    scope.cost += price
    if kind is ast.BitOr:
        return Code(f"{function}{suffix}(m,{left.text},{right.text})")
    return Code(f"{function}(m,{left.text},{right.text})", int)


def _binary(scope: Scope, node: ast.BinOp) -> Code:
    left, right = scope.lower(node.left), scope.lower(node.right)
    if isinstance(node.op, ast.Mod) and left.kind in (str, bytes):
        raise SourceError(node, "% does not format text", "Use an f-string.")
    if isinstance(node.op, ast.Div | ast.MatMult):
        raise unsupported(node.op, node.lineno)
    return arithmetic(scope, node.op, left, right)


def _unary(scope: Scope, node: ast.UnaryOp) -> Code:
    if isinstance(node.op, ast.Invert):
        raise unsupported(node.op, node.lineno)
    operand = scope.lower(node.operand)
    if isinstance(node.op, ast.Not):
        return Code(f"(not {operand.text})", bool)
    sign = "-" if isinstance(node.op, ast.USub) else "+"
    return Code(f"({sign}{operand.text})", int, operand.simple and operand.number)


def _membership(scope: Scope, item: Code, container: Code, node: ast.expr) -> str:
    if container.kind is range:
        # No dearer than listing it was, even where it is never reached, or an older contract could run out of gas.
        scope.cost += 6
        return f"in_range({item.text},{container.text})"
    constant = constant_of(scope, node)
    if container.kind in (list, tuple) and (container.bounded or constant):
        if constant:
            scope.cost += constant.weight // 3
        return f"({item.text} in {container.text})"
    scope.cost += 6
    return f"contains(m,{item.text},{container.text})"


def _comparison(scope: Scope, operator: ast.cmpop, left: Code, right: Code, node: ast.expr) -> str:
    if isinstance(operator, ast.In | ast.NotIn):
        text = _membership(scope, left, right, node)
        return text if isinstance(operator, ast.In) else f"(not {text})"
    if isinstance(operator, ast.Is | ast.IsNot):
        if not (right.simple and right.kind in (NoneType, bool)):
            raise SourceError(node, "`is` works only with None, True and False", "Compare values with ==.")
        return f"({opaque(scope, left)} {'is' if isinstance(operator, ast.Is) else 'is not'} {right.text})"
    symbol = _COMPARISONS[type(operator)]
    if left.cheap or right.cheap:
        return f"({left.text}{symbol}{right.text})"
    # The right side is weighed, because nothing can run between that and the comparison to make it heavier.
    scope.cost += 3
    if not scope.may_inline():
        return f"({left.text}{symbol}compared(m,{right.text}))"
    first, again = scope.keep(right)
    small = f"type({first}) is int or type({again}) is str and len({again})<={SHORT_TEXT}"
    return f"({left.text}{symbol}({again} if {small} else compared(m,{again})))"


def _searched_view(scope: Scope, node: ast.expr) -> Code:
    text = collection(scope, node).text
    is_range = isinstance(node, ast.Call) and scope.builtin_name(node.func) == "range"
    if is_range and not scope.contract.dialect.lists_ranges:
        return Code(text, range)
    return Code(f"listed(m,{text})", list)


def _compare(scope: Scope, node: ast.Compare) -> Code:
    left = scope.lower(node.left)
    links = []
    for position, (operator, operand) in enumerate(zip(node.ops, node.comparators, strict=True), 1):
        if position < len(node.ops):
            right = scope.lower(operand)
            first, again = (Code(text, *right[1:]) for text in scope.keep(right))
            links.append(_comparison(scope, operator, left, first, operand))
            left = again
        else:
            if isinstance(operator, ast.In | ast.NotIn) and is_view(scope, operand):
                right = _searched_view(scope, operand)
            else:
                right = read_only(scope, operand)
            links.append(_comparison(scope, operator, left, right, operand))
    if len(links) == 1:
        return Code(links[0], bool)
    # Brackets are slow to parse, and each link binds tighter than `and` without its own.
    return Code(f"({' and '.join(link[1:-1] if link[0] == '(' else link for link in links)})", bool)


RULES: dict[type, Any] = {ast.BinOp: _binary, ast.Compare: _compare, ast.UnaryOp: _unary}
