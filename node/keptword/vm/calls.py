"""Lowers calls. What is called is always known here: functions are not values."""

import ast
from functools import partial
from typing import Any

from keptword.vm.advice import suggest, unsupported
from keptword.vm.expressions import BUILTINS, read_only, refuse_change, unknown_name
from keptword.vm.failures import SourceError
from keptword.vm.gates import STUBS, TABLE_STUBS, kinds_of
from keptword.vm.library import FUNCTIONS
from keptword.vm.limits import MAX_PARAMETERS
from keptword.vm.loops import CALL_GAS, LAZY_FUNCTIONS, collection, comprehension, is_view, step_width
from keptword.vm.methods import METHODS, MUTATING
from keptword.vm.operations import CODE
from keptword.vm.scope import Code, Scope
from keptword.vm.signatures import Signature, signature_of

HOST_CALL_GAS = 20
_ONE_VALUE = Signature(("value",), frozenset(), ("value",))
_INSTANCE = Signature(("value", "type"), frozenset(), ("value", "type"))
_TESTABLE = ("bool", "bytes", "dict", "int", "list", "str", "tuple")
_CONSUMERS = frozenset(
    {"all", "any", "dict", "enumerate", "extend", "join", "list", "reversed", "sorted", "sum", "tuple"}
)
_RESULTS: dict[str, type] = {
    **{kind.__name__: kind for kind in (dict, int, list, str, tuple)},
    "all": bool,
    "any": bool,
    "sorted": list,
}


def _call(scope: Scope, node: ast.Call) -> Code:
    if is_view(scope, node):
        raise SourceError(
            node,
            "this gives an iterator or a view, which cannot be kept",
            "Loop over it, or wrap it in list().",
        )
    return _any_call(scope, node)


def _any_call(scope: Scope, node: ast.Call) -> Code:
    check_plain(node)
    if isinstance(node.func, ast.Attribute):
        return _method(scope, node, node.func)
    contract, name = scope.contract, scope.global_name(node.func)
    if name is None or not isinstance(node.func, ast.Name):
        raise SourceError(
            node,
            "only functions can be called, by name",
            "If a variable hides the function, rename the variable.",
        )
    if name in contract.shapes and contract.shapes[name].fields is not None:
        return _record(scope, node, name)
    if name in BUILTINS and name not in contract.declared:
        return _builtin(scope, node, name)
    if scope.constant and name in contract.declared:
        raise _too_early(node)
    if name in contract.functions:
        contract.functions[name].check(name, node)
        scope.cost += CALL_GAS + len(node.keywords) * len(contract.functions[name].by_keyword) // 8
        return Code(f"f_{name}({','.join(['d+1', *_arguments(scope, node)])})")
    if contract.imports.get(name) in STUBS:
        return _host(scope, node, contract.imports[name])
    if name in contract.declared:
        raise SourceError(
            node, f"`{name}` cannot be called here", "Call a function; declare tables at the top."
        )
    raise unknown_name(scope, node.func)


def check_plain(node: ast.Call) -> None:
    if any(keyword.arg is None for keyword in node.keywords):
        raise SourceError(
            node, "** cannot unpack arguments", "Pass each argument, or write {**old, 'key': new}."
        )
    for argument in node.args:
        if isinstance(argument, ast.Starred):
            raise unsupported(argument, node.lineno)
    if len(node.args) > MAX_PARAMETERS:
        raise SourceError(node, f"a call has over {MAX_PARAMETERS} arguments", "Pass a list.")


def _too_early(node: ast.Call) -> SourceError:
    return SourceError(node, "a constant can call only built-in functions", "Move the call into a function.")


def _arguments(scope: Scope, node: ast.Call) -> list[str]:
    positional = [scope.lower(argument).text for argument in node.args]
    return positional + [f"v_{keyword.arg}={scope.lower(keyword.value).text}" for keyword in node.keywords]


def _record(scope: Scope, node: ast.Call, name: str) -> Code:
    fields = scope.contract.shapes[name].fields or {}
    if node.args:
        raise SourceError(node, f"{name}() takes its fields by name", f"Write {name}(field=value, ...).")
    Signature((), frozenset(fields), tuple(fields)).check(name, node)
    return _keywords_as_dict(scope, node)


def _keywords_as_dict(scope: Scope, node: ast.Call) -> Code:
    if len({keyword.arg for keyword in node.keywords}) < len(node.keywords):
        raise SourceError(node, "a keyword is given twice", "Remove one of them.")
    scope.cost += 6 + len(node.keywords)
    entries = [f"{keyword.arg!a}:{scope.lower(keyword.value).text}" for keyword in node.keywords]
    return Code(f"{{{','.join(entries)}}}", dict)


def failure_arguments(node: ast.Call, name: str) -> dict[str, ast.expr]:
    """The arguments of require() or fail(), by name."""
    check_plain(node)
    signature = signature_of(STUBS[name])
    signature.check(name, node)
    bound = dict(zip(signature.positional, node.args, strict=False))
    bound.update((str(keyword.arg), keyword.value) for keyword in node.keywords)
    code = bound["code"]
    if isinstance(code, ast.Constant) and not (isinstance(code.value, str) and CODE.fullmatch(code.value)):
        raise SourceError(
            code, "an error code is up to 64 of a-z, 0-9 and _", 'Write one like "not_the_buyer".'
        )
    return bound


def failure_text(scope: Scope, arguments: dict[str, ast.expr]) -> str:
    return f"fail({scope.lower(arguments['code']).text},{scope.lower(arguments['message']).text})"


def _host(scope: Scope, node: ast.Call, name: str) -> Code:
    if name == "require":
        raise SourceError(node, "require() has no value", "Put it on a line of its own.")
    if name == "fail":
        return Code(failure_text(scope, failure_arguments(node, name)))
    stub = STUBS[name]
    signature_of(stub).check(name, node)
    scope.contract.host_names.add(name)
    scope.cost += HOST_CALL_GAS
    arguments = _arguments(scope, node)
    kinds = kinds_of(stub.__annotations__["return"])
    kind = kinds[0] if kinds in ((int,), (bool,), (str,)) else None
    if not signature_of(stub).positional:
        return Code(f"raw_{name}()", kind)
    return Code(f"h_{name}({','.join(['d', *arguments] if name == 'call' else arguments)})", kind)


def _table(scope: Scope, node: ast.Call, table: str, action: str) -> Code:
    name = f"table_{action}"
    if name not in TABLE_STUBS:
        raise SourceError(node, f"a table has no {action}()", "Use get(), put() or delete().")
    if scope.constant:
        raise _too_early(node)
    signature_of(TABLE_STUBS[name], 1).check(action, node)
    scope.contract.host_names.add(name)
    scope.cost += HOST_CALL_GAS
    return Code(f"h_{name}({','.join([ascii(table), *_arguments(scope, node)])})")


def _method(scope: Scope, node: ast.Call, attribute: ast.Attribute) -> Code:
    name = attribute.attr
    table = scope.contract.tables.get(scope.global_name(attribute.value) or "")
    if table is not None:
        return _table(scope, node, table, name)
    if name not in METHODS:
        advice = "Use an f-string." if name == "format" else suggest(name, METHODS)
        raise SourceError(node, f"the method {name}() is not supported", advice)
    if name in MUTATING:
        refuse_change(scope, attribute.value)
    function, price = METHODS[name]
    signature_of(function, 2).check(name, node)
    scope.cost += price
    receiver = read_only(scope, attribute.value).text
    return Code(f"method_{name}({','.join(['m', receiver, *_library_arguments(scope, node, name)])})")


def _library_arguments(scope: Scope, node: ast.Call, name: str) -> list[str]:
    consumed = 1 if name in _CONSUMERS or (name in ("min", "max") and len(node.args) == 1) else 0
    if name == "zip":
        consumed = len(node.args)
    for argument in node.args:
        if name in LAZY_FUNCTIONS and isinstance(argument, ast.GeneratorExp):
            raise unsupported(argument, node.lineno)
        if name == "reversed" and step_width(scope, argument):
            raise SourceError(node, "an iterator cannot be reversed", "Wrap it in list() first.")
    texts = [
        (collection(scope, argument) if position < consumed else scope.lower(argument)).text
        for position, argument in enumerate(node.args)
    ]
    return texts + [f"{keyword.arg}={scope.lower(keyword.value).text}" for keyword in node.keywords]


def _builtin(scope: Scope, node: ast.Call, name: str) -> Code:
    if name == "isinstance":
        return _isinstance(scope, node)
    if name not in FUNCTIONS:
        _ONE_VALUE.check(name, node)
        scope.cost += 1
        return Code(f"{name}({read_only(scope, node.args[0]).text})", bool if name == "bool" else int)
    if name == "dict" and node.keywords and not node.args:
        return _keywords_as_dict(scope, node)
    function, price = FUNCTIONS[name]
    signature_of(function, 1).check(name, node)
    if name in ("any", "all") and isinstance(node.args[0], ast.GeneratorExp):
        return scope.lower(node.args[0], partial(comprehension, until=name))
    scope.cost += price + 2 * len(node.args)
    return Code(
        f"builtin_{name}({','.join(['m', *_library_arguments(scope, node, name)])})", _RESULTS.get(name)
    )


def _isinstance(scope: Scope, node: ast.Call) -> Code:
    _INSTANCE.check("isinstance", node)
    pending, names = [node.args[1]], set()
    while pending:
        option = pending.pop()
        if isinstance(option, ast.Tuple) and option.elts:
            pending += option.elts
        elif (
            isinstance(option, ast.BinOp)
            and isinstance(option.op, ast.BitOr)
            and len(pending) < len(_TESTABLE)
        ):
            pending += [option.left, option.right]
        elif (name := scope.builtin_name(option)) in _TESTABLE:
            names.add(str(name))
        else:
            raise SourceError(
                option, "isinstance() cannot test for this", f"Test for {', '.join(_TESTABLE)}."
            )
    scope.cost += 1 + 2 * len(names)
    return Code(f"isinstance({scope.lower(node.args[0]).text},({','.join(sorted(names))},))", bool)


# The second entry lowers a call where a loop will consume its result, so that iterators are allowed.
RULES: dict[type, Any] = {ast.Call: _call, ast.comprehension: _any_call}
