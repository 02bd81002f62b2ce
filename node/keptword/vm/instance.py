"""Runs calls: checks what goes in, and turns whatever goes wrong into a stable code."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

from keptword.errors import Halt
from keptword.vm.failures import ContractFailure, excerpt, type_name
from keptword.vm.interface import Method, Shape, matches
from keptword.vm.limits import MAX_MESSAGE_LENGTH, SHORT_TEXT
from keptword.vm.meter import Meter
from keptword.vm.runtime import blame
from keptword.vm.stack import with_room
from keptword.vm.values import copy_value

ENTRY_GAS = 40
ARGUMENT_GAS = 4


@dataclass(frozen=True, slots=True)
class Entry:
    """An exported function, ready to call. A slot has a name, a default, a plain type and a shape."""

    method: Method
    slots: tuple[tuple[str, Any, Any, Shape], ...]
    function: Callable[..., Any]

    @classmethod
    def of(cls, method: Method, shapes: Mapping[str, Shape], function: Any) -> "Entry":
        positional = function.__defaults__ or ()
        optional = [param.name for param in method.params if not param.required]
        defaults = dict(zip(optional, [*positional, *(function.__kwdefaults__ or {}).values()], strict=True))
        slots = tuple(
            (
                name,
                defaults.get(name, _REQUIRED),
                shape.kind if shape.kind in (str, int, bool) else None,
                shape,
            )
            for name, shape in shapes.items()
        )
        if not function.__code__.co_kwonlyargcount:
            return cls(method, slots, function)
        keywords = [f"v_{name}" for name in shapes]
        return cls(
            method, slots, lambda depth, *values: function(depth, **dict(zip(keywords, values, strict=True)))
        )


_REQUIRED = object()


class Instance:
    """A linked contract. It keeps nothing from one call to the next."""

    def __init__(
        self,
        meter: Meter,
        names: dict[str, Any],
        entries: Mapping[str, Entry],
        timer: Callable[..., Any] | None,
        filename: str,
        source_lines: tuple[int, ...],
        trusted: bool,
    ) -> None:
        self._trusted = trusted
        self._meter = meter
        self._names = names
        self._entries = entries
        self._timer = timer
        self._filename = filename
        self._source_lines = source_lines

    def call(self, method: str, args: Mapping[str, Any]) -> Any:
        """Run an exported function on copies of `args`, and return a copy of its result."""
        return self._call(method, args) if self._trusted else with_room(self._meter, self._call, method, args)

    def fire(self, key: str) -> None:
        """Run the timer function."""
        if self._trusted:
            self._fire(key)
        else:
            with_room(self._meter, self._fire, key)

    def close(self) -> None:
        """Free it now. Its functions and their globals refer to one another, and would wait for a full collection."""
        self._names.clear()

    def _call(self, method: str, args: Mapping[str, Any]) -> Any:
        entry = self._entries.get(method)
        if entry is None:
            offered = ", ".join(self._entries)[:MAX_MESSAGE_LENGTH] or "nothing"
            raise ContractFailure(
                "unknown_method", f"there is no method {excerpt(method)}; it offers {offered}"
            )
        meter = self._meter
        meter.left -= ENTRY_GAS + ARGUMENT_GAS * len(entry.slots)
        values = []
        given = len(entry.slots)
        for name, default, kind, shape in entry.slots:
            if name in args:
                value = args[name]
                if type(value) is not kind or (
                    len(value) > SHORT_TEXT or not value.isascii()
                    if kind is str
                    else not -(2**63) <= value < 2**64
                ):
                    value = self._admit(entry, name, shape, value)
                values.append(value)
            elif default is _REQUIRED:
                _refuse(entry, f"`{name}` is missing")
            else:
                values.append(default)
                given -= 1
        if given != len(args):
            known = {param.name for param in entry.method.params}
            _refuse(entry, f"{excerpt(next(name for name in args if name not in known))} is not a parameter")
        try:
            result = entry.function(meter.depth + 1, *values)
        except Exception as error:
            self._explain(error)
            raise
        if meter.left < 0:
            meter.stop()
        if result is None or (type(result) is str and len(result) <= SHORT_TEXT):
            return result
        return copy_value(result, meter)

    def _fire(self, key: str) -> None:
        if self._timer is None:
            raise ContractFailure(
                "unknown_method", "the contract has no timer function; mark one with @timer"
            )
        meter = self._meter
        meter.left -= ENTRY_GAS
        try:
            self._timer(meter.depth + 1, key)
        except Exception as error:
            self._explain(error)
            raise
        if meter.left < 0:
            meter.stop()

    def _admit(self, entry: Entry, name: str, shape: Shape, value: Any) -> Any:
        try:
            value = copy_value(value, self._meter)
        except ContractFailure as failure:
            if failure.code == "out_of_gas":
                raise
            _refuse(entry, f"`{name}` cannot be used ({failure.detail})")
        if not matches(self._meter, shape, value):
            fields = f" with the fields {', '.join(shape.fields)}" if shape.fields else ""
            _refuse(entry, f"`{name}` must be {shape.text}{fields}, which this {type_name(value)} is not")
        return value

    def _explain(self, error: Exception) -> None:
        """Raise what a contract's own error amounts to. The host's errors are left as they are."""
        if isinstance(error, RecursionError | MemoryError):
            # The VM's bounds rule these out, so this machine is short of what others have: it must not vote.
            raise Halt(
                "vm_resources", "the process ran out of memory or stack; give the node more"
            ) from error
        if (blamed := blame(error)) is not None:
            code, message, line = blamed
            raise ContractFailure(code, f"{self._filename}:{self._source_lines[line]}: {message}") from None


def _refuse(entry: Entry, problem: str) -> NoReturn:
    usage = ", ".join(f"{param.name}: {param.annotation}" for param in entry.method.params)
    detail = f"{problem}; call {entry.method.name}({usage})"
    raise ContractFailure("bad_arguments", detail[:MAX_MESSAGE_LENGTH]) from None
