"""What to write instead of the parts of Python that contracts do without."""

import ast
import difflib
from collections.abc import Iterable

from keptword.vm.failures import SourceError

_CHECK_FIRST = "Check with `if` or require() beforehand; a failure undoes the whole call."
_USE_A_TABLE = "Pass values as arguments, and keep lasting state in a Table."
_USE_A_LIST = "Build a list and return it."
_NO_SETS = "Use a list, a tuple or the keys of a dict, which keep their order."
_USE_A_TIMER = "Write a plain `def`, and use set_timer() for work that comes later."
NO_FLOATS = "Use integers: count in cents or basis points, and divide with //."

KEYWORDS = {
    "assert": 'Write require(condition, "code", "message").',
    "async": _USE_A_TIMER,
    "await": _USE_A_TIMER,
    "except": _CHECK_FIRST,
    "finally": _CHECK_FIRST,
    "global": _USE_A_TABLE,
    "lambda": "Write a loop or a function; to sort by a key, sort (key, value) tuples.",
    "nonlocal": _USE_A_TABLE,
    "raise": 'Write fail("code", "message").',
    "try": _CHECK_FIRST,
    "with": "Write the statements without it; there is nothing to open or close.",
    "yield": _USE_A_LIST,
}

NAMES = {
    "float": NO_FLOATS,
    "round": NO_FLOATS,
    "set": _NO_SETS,
    "frozenset": _NO_SETS,
    "print": "Publish an event with emit().",
    "open": "Contracts have no files; keep data in a Table.",
    "hash": "Use sha256() from keptword.host.",
    "id": "Use tx_id() from keptword.host for a unique name.",
    "type": "Use isinstance().",
    "repr": "Use str() or an f-string.",
    "format": "Use str() or an f-string.",
    "map": "Use a list comprehension.",
    "filter": "Use a list comprehension with `if`.",
    "pow": "Use the ** operator.",
    "getattr": 'Keep fields in a dict and write value["field"].',
}

_SYNTAX: dict[type[ast.AST], tuple[str, str]] = {
    ast.Attribute: ("attributes cannot be read or set", 'Write value["field"]; methods can only be called.'),
    ast.ClassDef: ("a class cannot be defined here", "Declare a TypedDict at the top of the file."),
    ast.Div: ("/ makes a float", NO_FLOATS),
    ast.FunctionDef: ("functions cannot be nested", "Move it to the top level and pass it what it needs."),
    ast.GeneratorExp: ("generators are not supported", "Write a list comprehension: [x for x in items]."),
    ast.Import: ("whole modules cannot be imported", "Write `from keptword.host import ...` at the top."),
    ast.ImportFrom: ("an import cannot stand here", "Move it to the top of the file."),
    ast.Invert: ("~ is not supported", "Write -x - 1."),
    ast.Match: ("`match` is not supported", "Use if and elif."),
    ast.MatMult: ("@ is not supported", "Use * to multiply."),
    ast.NamedExpr: (":= is not supported", "Assign on a line of its own."),
    ast.Set: ("sets are not supported", _NO_SETS),
    ast.SetComp: ("sets are not supported", _NO_SETS),
    ast.Slice: ("a slice cannot stand here", "Build a new list from slices, and assign that."),
    ast.Starred: ("* cannot unpack here", "Name each item, or use an index and a slice."),
}


def unsupported(node: ast.AST, line: int) -> SourceError:
    problem, advice = _SYNTAX.get(
        type(node), ("this syntax is not supported", "Use plain assignments, `if`, loops and function calls.")
    )
    return SourceError(getattr(node, "lineno", line), problem, advice)


def suggest(name: str, known: Iterable[str]) -> str:
    """The nearest known name if there is one, or else a list of them."""
    names = sorted(known)
    nearest = difflib.get_close_matches(name, names, n=1, cutoff=0.7)
    return f"Did you mean `{nearest[0]}`?" if nearest else f"Use one of: {', '.join(names[:50])}."
