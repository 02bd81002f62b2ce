"""Derives JSON Schema from the types in `keptword.answers`. Only the OpenAPI document needs it, never a request.

msgspec can derive schemas too, but every command would have to import it to declare a constraint, and it takes
neither a union of `TypedDict`s nor a description from the string under a field.
"""

import ast
import inspect
import sys
from functools import cache
from itertools import pairwise
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Literal,
    NotRequired,
    Required,
    Union,
    get_args,
    get_origin,
    get_type_hints,
    is_typeddict,
)

from keptword.answers.accounts import MemberRole
from keptword.answers.chain import Engine
from keptword.answers.fields import ALWAYS_SERVED, NEVER_SERVED
from keptword.answers.orders import OrderState
from keptword.answers.reputation import RankingOrder
from keptword.api.rankings import ORDERS
from keptword.projections.order_table import known_states
from keptword.protocol.genesis import ENGINES
from keptword.protocol.names import ROLES

Schema = dict[str, Any]

_PLAIN = {str: "string", bool: "boolean", int: "integer", float: "number", NoneType: "null"}
_CHOICES: dict[object, tuple[str, ...]] = {
    Engine: ENGINES,
    MemberRole: (*ROLES, "admin"),
    OrderState: known_states(),
    RankingOrder: ORDERS,
}
"""Strings whose values are listed by the code that gives them their meaning, and not a second time in a `Literal`."""


def schema_of(kind: Any) -> Schema:
    """Self-contained. Each `TypedDict` in it has a `title`, under which it becomes an OpenAPI component."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        schema = schema_of(parts[0]) | ({"enum": [*_CHOICES[kind]]} if kind in _CHOICES else {})
        for mark in parts[1:]:
            schema |= mark.keywords
        return schema
    if origin in (Union, UnionType):
        return {"anyOf": [*map(schema_of, parts)]}
    if origin is Literal:
        return {"type": _PLAIN[type(parts[0])], "enum": [*parts]}
    if origin is list:
        return {"type": "array", "items": schema_of(parts[0])}
    if origin is dict:
        return {"type": "object"} | ({} if parts[1] is Any else {"additionalProperties": schema_of(parts[1])})
    if is_typeddict(kind):
        return _object(kind)
    if kind is Any:
        return {}
    if kind not in _PLAIN:
        raise TypeError(f"an answer cannot hold a {kind!r}")
    return {"type": _PLAIN[kind]}


def _object(answer: Any) -> Schema:
    properties, required = {}, []
    for name, kind in get_type_hints(answer, include_extras=True).items():
        if get_origin(kind) in (NotRequired, Required):
            [kind] = get_args(kind)
        marks = getattr(kind, "__metadata__", ())
        if NEVER_SERVED in marks:
            continue
        properties[name] = schema_of(kind)
        if description := _descriptions(answer).get(name):
            # On a component itself, one field's description would be taken for that of every use.
            bare = {"allOf": [properties[name]]} if is_typeddict(kind) else properties[name]
            properties[name] = bare | {"description": description}
        if name in answer.__required_keys__ or ALWAYS_SERVED in marks:
            required.append(name)
    schema = {"title": answer.__name__, "type": "object", "properties": properties, "required": required}
    if answer.__doc__:
        schema["description"] = inspect.cleandoc(answer.__doc__)
    return schema | getattr(answer, "__keywords__", {})


@cache
def _descriptions(answer: Any) -> dict[str, str]:
    """The string under each field, its bases' included. Python keeps these only in the source."""
    definition = _classes(answer.__module__).get(answer.__name__)
    if definition is None:
        return {}
    found: dict[str, str] = {}
    for base in definition.bases:
        parent = getattr(sys.modules[answer.__module__], ast.unparse(base), None)
        found |= _descriptions(parent) if is_typeddict(parent) else {}
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                found[name] = inspect.cleandoc(text)
    return found


@cache
def _classes(module: str) -> dict[str, ast.ClassDef]:
    statements = ast.parse(inspect.getsource(sys.modules[module])).body
    return {each.name: each for each in statements if isinstance(each, ast.ClassDef)}
