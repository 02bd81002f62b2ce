"""Finds the error codes that the installed source can give.

A code is a string that is passed or assigned to something called `code`, or that a `CODES` table maps to.
A mere mention, as in a comparison or in the table of HTTP statuses, does not count.
"""

import ast
import re
from collections import defaultdict
from pathlib import Path

import keptword
import keptword_devnet
from keptword_contracts import sources

SHAPE = re.compile(r"[a-z][a-z0-9_]*")


def error_codes():
    """Of the built-in contracts, only those of a new chain count."""
    files = [
        path for each in (keptword, keptword_devnet) for path in Path(each.__file__).parent.rglob("*.py")
    ]
    # What the simulator calls a code names a broken invariant, and no program acts on it.
    texts = [
        *(path.read_text("utf-8") for path in files if "simulator" not in path.parts),
        *sources().values(),
    ]
    nodes = [node for text in texts for node in ast.walk(ast.parse(text))]
    places = _places_of_code(nodes)
    return {code for node in nodes for value in _given_as_code(node, places) for code in _strings(value)}


def _places_of_code(nodes):
    """By the name of a function or class, the positions at which it takes a `code`."""
    places, parents = defaultdict(set), {}
    for node in nodes:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            places[node.name] |= _place(node)
        elif isinstance(node, ast.ClassDef):
            own = [each for each in node.body if getattr(each, "name", None) == "__init__"]
            if own:
                places[node.name] |= _place(own[0])
            elif node.bases:
                parents[node.name] = ast.unparse(node.bases[0])
    for name, parent in parents.items():
        while parent in parents and parents[parent] != parent:
            parent = parents[parent]
        places[name] |= places[parent]
    # A subclass hands its own code to KeptwordError.
    places["__init__"] = {0}
    return places


def _place(function):
    names = [each.arg for each in function.args.posonlyargs + function.args.args if each.arg != "self"]
    return {names.index("code")} if "code" in names else set()


def _given_as_code(node, places):
    match node:
        case ast.Call(ast.Name(name) | ast.Attribute(attr=name), args):
            return [args[place] for place in places.get(name, ()) if place < len(args)]
        case ast.keyword("code", value) | ast.Assign([ast.Name("code")], value):
            return [value]
        case ast.AnnAssign(ast.Name("CODES"), value=ast.Dict(values=values)):
            return values
        case ast.arguments(args=args, defaults=defaults):
            return [
                value for arg, value in zip(args[::-1], defaults[::-1], strict=False) if arg.arg == "code"
            ]
    return []


def _strings(value):
    match value:
        case ast.Constant(str(text)) if SHAPE.fullmatch(text):
            return [text]
        case ast.IfExp(_, one, other):
            return _strings(one) + _strings(other)
    return []
