"""Checks a call's arguments against a function's parameters, before anything runs."""

import ast
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from keptword.vm.failures import SourceError


@dataclass(frozen=True, slots=True)
class Signature:
    positional: tuple[str, ...]
    by_keyword: frozenset[str]
    required: tuple[str, ...]
    variadic: bool = False

    def check(self, name: str, call: ast.Call) -> None:
        given = set(self.positional[: len(call.args)])
        if len(call.args) > len(self.positional) and not self.variadic:
            raise self._refusal(name, call, "is given too many arguments")
        for keyword in call.keywords:
            if keyword.arg not in self.by_keyword:
                raise self._refusal(name, call, f"takes no keyword `{keyword.arg}`")
            if keyword.arg in given:
                raise self._refusal(name, call, f"is given `{keyword.arg}` twice")
            given.add(keyword.arg)
        for parameter in self.required:
            if parameter not in given:
                raise self._refusal(name, call, f"is missing `{parameter}`")

    def _refusal(self, name: str, call: ast.Call, problem: str) -> SourceError:
        named = sorted(self.by_keyword.difference(self.positional))
        usage = ", ".join([*self.positional, *(f"{keyword}=..." for keyword in named)])
        return SourceError(call, f"{name}() {problem}", f"Write {name}({usage}).")


@cache
def signature_of(function: Callable[..., Any], hidden: int = 0) -> Signature:
    """The signature of one of our own functions, without the first parameters that the compiler supplies."""
    parameters = list(inspect.signature(function).parameters.values())[hidden:]
    plain = [each for each in parameters if each.kind is not each.VAR_POSITIONAL]
    return Signature(
        positional=tuple(each.name for each in plain if each.kind is not each.KEYWORD_ONLY),
        by_keyword=frozenset(each.name for each in plain if each.kind is not each.POSITIONAL_ONLY),
        required=tuple(each.name for each in plain if each.default is each.empty),
        variadic=len(plain) < len(parameters),
    )
