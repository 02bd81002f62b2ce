"""The gates between a contract and its host, derived from the stubs in keptword.host.

A gate checks the top-level type of each argument and charges for long text, so that the host need not.
"""

import inspect
from collections.abc import Callable
from functools import cache
from types import CodeType, FunctionType, NoneType, UnionType
from typing import Any, get_args, get_origin, is_typeddict

from keptword import builtin_host, host
from keptword.vm.failures import type_name
from keptword.vm.limits import CHARACTERS_PER_GAS, CONTRACT_CALL_DEPTH, SHORT_TEXT
from keptword.vm.meter import Meter

DECORATORS = frozenset({"export", "settles", "timer"})
_DECLARED = {
    module.__name__: {
        name: value
        for name, value in vars(module).items()
        if not name.startswith("_") and getattr(value, "__module__", None) == module.__name__
    }
    for module in (host, builtin_host)
}
_PUBLIC = {name: value for declared in _DECLARED.values() for name, value in declared.items()}
IMPORTABLE = {module: frozenset(declared) for module, declared in _DECLARED.items()}
RECORDS = {name: value for name, value in _PUBLIC.items() if is_typeddict(value)}
STUBS: dict[str, Callable[..., Any]] = {
    name: value
    for name, value in _PUBLIC.items()
    if isinstance(value, FunctionType) and name not in DECORATORS
}
TABLE_STUBS: dict[str, Callable[..., Any]] = {
    "table_get": host.Table.get,
    "table_put": host.Table.put,
    "table_delete": host.Table.delete,
}
_PLAIN = (bool, bytes, dict, int, list, str, NoneType)


def kinds_of(annotation: Any) -> tuple[type, ...]:
    """The top-level types that an annotation allows, or none if it allows everything."""
    options = get_args(annotation) if isinstance(annotation, UnionType) else (annotation,)
    kinds = tuple(dict if is_typeddict(option) else get_origin(option) or option for option in options)
    return kinds if all(kind in _PLAIN for kind in kinds) else ()


def admit(meter: Meter, value: Any, kinds: tuple[type, ...], what: str) -> None:
    """The slow path of a gate."""
    if type(value) not in kinds:
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"{what} must be {wanted}, not {type_name(value)}")
    if type(value) is int and not -(2**63) <= value < 2**63:
        raise OverflowError(f"{what} must fit in 64 bits")
    meter.charge(8 + (len(value) // CHARACTERS_PER_GAS if type(value) in (str, bytes) else 0))


@cache
def gate(name: str) -> CodeType:
    """Code that defines `h_NAME`, which checks its arguments and calls the host's `raw_NAME`."""
    parameters = inspect.signature(STUBS.get(name) or TABLE_STUBS[name]).parameters.values()
    heads = [
        f"v_{each.name}" if each.default is each.empty else f"v_{each.name}={each.default!a}"
        for each in parameters
    ]
    lines = [f"def h_{name}({', '.join(['d', *heads] if name == 'call' else heads)}):"]
    for each in parameters:
        if kinds := kinds_of(each.annotation):
            value, names = f"v_{each.name}", [kind.__name__ for kind in kinds]
            unusual = f"type({value}) is not {names[0]}"
            if kinds[0] in (str, bytes):
                unusual += f" or len({value}) > {SHORT_TEXT}"
            elif kinds[0] is int:
                unusual += f" or not {-(2**63)} <= {value} < {2**63}"
            what = f"`{each.name}` of {name.removeprefix('table_')}()"
            lines.append(f" if {unusual}: admit(m, {value}, ({', '.join(names)},), {what!a})")
    forward = f"return raw_{name}({', '.join(f'v_{each.name}' for each in parameters)})"
    if name == "call":
        lines += [f" outer, m.depth = m.depth, d + {CONTRACT_CALL_DEPTH}", f" try: {forward}"]
        lines.append(" finally: m.depth = outer")
    else:
        lines.append(f" {forward}")
    return compile("\n".join(lines), "<gate>", "exec")
