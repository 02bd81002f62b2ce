"""Compiled contracts, kept in memory within a bound. What is kept changes only speed, never a result."""

import sys
from functools import lru_cache

from keptword.vm import Dialect, Program, compile_contract, count_tokens, swept

BUDGET_BYTES = 64 * 1024 * 1024
"""Room for all that one member can deploy under rules 2."""

_kept: dict[tuple[str, Dialect], Program] = {}
"""The least recently used comes first."""


def compiled(source: str, dialect: Dialect) -> Program:
    program = _kept.pop((source, dialect), None)
    if program is not None:
        _kept[source, dialect] = program
        return program
    with swept():
        program = compile_contract(source, "source", dialect)
    keep(source, dialect, program)
    return program


@lru_cache(maxsize=16)
def tokens(source: str) -> int:
    return count_tokens(source, sys.maxsize)


def keep(source: str, dialect: Dialect, program: Program) -> None:
    _kept[source, dialect] = program
    excess = sum(each.footprint_bytes for each in [*_kept.values()]) - BUDGET_BYTES
    while excess > 0:
        excess -= _kept.pop(next(iter(_kept))).footprint_bytes
