"""Reads type annotations. They are never evaluated."""

import ast
from collections.abc import Mapping
from types import NoneType

from keptword.vm.advice import NAMES, suggest
from keptword.vm.failures import SourceError
from keptword.vm.interface import Shape
from keptword.vm.limits import MAX_EXPRESSION_DEPTH

BUILT_IN = {kind.__name__: Shape(kind.__name__, kind) for kind in (bool, bytes, dict, int, list, str)} | {
    "tuple": Shape("tuple", tuple, has_tuple=True),
    "object": Shape("object", None),
}
ANY = Shape("Any", None)
NONE = Shape("None", NoneType)
_ADVICE = "Use int, str, bool, bytes, list[X], dict[str, X], tuple[X, ...], a TypedDict, Any or X | None."


def read_shape(node: ast.expr, known: Mapping[str, Shape], depth: int = 0) -> Shape:
    if depth > MAX_EXPRESSION_DEPTH:
        raise SourceError(node, "an annotation nests too deeply", "Name its parts as TypedDicts.")
    match node:
        case ast.Constant(value=None):
            return NONE
        case ast.Name(id=name):
            if name not in known:
                advice = (
                    "Import it from typing." if name == "Any" else NAMES.get(name) or suggest(name, known)
                )
                raise SourceError(node, f"the type `{name}` is not declared above", advice)
            return known[name]
        case ast.BinOp(op=ast.BitOr()):
            sides = read_shape(node.left, known, depth + 1), read_shape(node.right, known, depth + 1)
            options = tuple(
                option
                for side in sides
                for option in (side.parts if side.kind is None and side.parts else (side,))
            )
            text = " | ".join(side.text for side in sides)
            return Shape(text, None, options, has_tuple=any(side.has_tuple for side in sides))
        case ast.Subscript(value=ast.Name(id="list" | "dict" | "tuple" as name)):
            return _generic(node, name, known, depth)
    raise SourceError(node, "this annotation is not supported", _ADVICE)


def _generic(node: ast.Subscript, name: str, known: Mapping[str, Shape], depth: int) -> Shape:
    items = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
    endless = (
        name == "tuple" and len(items) == 2 and isinstance(items[1], ast.Constant) and items[1].value is ...
    )
    parts = tuple(read_shape(item, known, depth + 1) for item in (items[:1] if endless else items))
    if name == "dict" and (len(parts) != 2 or parts[0].kind is not str):
        raise SourceError(node, "the keys of a dict must be str", "Write dict[str, X].")
    if name == "list" and len(parts) != 1:
        raise SourceError(node, "a list has one type of item", "Write list[X].")
    text = f"{name}[{', '.join(part.text for part in parts)}{', ...' if endless else ''}]"
    has_tuple = name == "tuple" or any(part.has_tuple for part in parts)
    return Shape(text, BUILT_IN[name].kind, parts, has_tuple=has_tuple)
