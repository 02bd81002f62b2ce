"""What the compiler knows about a contract, and about the function that it is writing.

The compiler walks the syntax tree and writes new Python from fixed patterns, for CPython to compile.
Nothing of the source is copied but checked names, behind a prefix, and literals, through `ascii`:

    m  the meter     d  call depth     tN  a temporary     cN  a comprehension
    v_ a variable    f_ a function     k_  a constant      h_  a gate to the host
"""

import ast
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from types import NoneType
from typing import Any, NamedTuple

from keptword.vm.advice import unsupported
from keptword.vm.annotations import BUILT_IN
from keptword.vm.dialect import Dialect
from keptword.vm.failures import SourceError
from keptword.vm.interface import Shape
from keptword.vm.limits import (
    MAX_CALL_DEPTH,
    MAX_EXPRESSION_DEPTH,
    MAX_NODES,
    MAX_STATEMENT_NODES,
    MAX_VARIABLES,
)
from keptword.vm.signatures import Signature

# Code without loops or calls ends by itself, so it may run this far past the limit before the meter is read.
UNCHECKED_GAS = 200
# Fast paths make much code from little source. Past this many, calls do the same work at the same price.
MAX_INLINED = 200


class Code(NamedTuple):
    """A lowered expression, safe to use as an operand.

    `kind` is its type where that is certain. `simple` code may be repeated: it is a variable or a literal.
    `bounded` code yields a value whose comparison with anything is already paid for.
    """

    text: str
    kind: type | None = None
    simple: bool = False
    bounded: bool = False

    @property
    def number(self) -> bool:
        return self.kind is int or self.kind is bool

    @property
    def cheap(self) -> bool:
        return self.bounded or self.number or self.kind is NoneType


@dataclass(frozen=True, slots=True)
class Constant:
    """`weight` is the gas for visiting all of it; a `flat` one holds nothing that can be changed."""

    value: Any
    weight: int
    mutable: bool
    flat: bool


@dataclass(slots=True)
class Contract:
    rules: Mapping[type, Callable[["Scope", Any], Code]]
    dialect: Dialect
    declared: set[str] = field(default_factory=set)
    imports: dict[str, str] = field(default_factory=dict)
    shapes: dict[str, Shape] = field(default_factory=lambda: dict(BUILT_IN))
    constants: dict[str, Constant] = field(default_factory=dict)
    tables: dict[str, str] = field(default_factory=dict)
    functions: dict[str, Signature] = field(default_factory=dict)
    host_names: set[str] = field(default_factory=set)
    nodes: int = 0
    statement_start: int = 0
    inlined: int = 0


class Scope:
    """One function under construction. `cost` gathers the fixed price of the block that is being written."""

    def __init__(
        self, contract: Contract, variables: Iterable[str], line: int, *, constant: bool = False
    ) -> None:
        self.contract = contract
        self.variables = set(variables)
        if len(self.variables) > MAX_VARIABLES:
            raise SourceError(
                line, f"a function has over {MAX_VARIABLES} variables", "Split it, or use a dict."
            )
        self.constant = constant
        self.line = line
        self.lines: list[tuple[str, int]] = []
        self.definitions: list[tuple[str, int]] = []
        self.read: set[str] = set()
        self.setup_gas = 0
        self.cost = 0
        self.nodes = 0
        self.depth = 0
        self.indent = 1
        self.loops = 0
        self.branches = 0
        self.temporaries = 0

        self._unchecked = 0

    def lower(self, node: ast.expr, rule: Callable[["Scope", Any], Code] | None = None) -> Code:
        rule = rule or self.contract.rules.get(type(node))
        if rule is None:
            raise unsupported(node, self.line)
        self.count()
        self.depth += 1
        if self.depth > MAX_EXPRESSION_DEPTH:
            raise SourceError(
                node, f"an expression nests over {MAX_EXPRESSION_DEPTH} deep", "Give some of its parts names."
            )
        code = rule(self, node)
        self.depth -= 1
        return code

    def count(self) -> None:
        """Price one statement, expression or target, and count it against the contract's size."""
        self.cost += 1
        self.nodes += 1
        self.contract.nodes += 1
        if self.contract.nodes > MAX_NODES:
            raise SourceError(
                self.line,
                f"the contract has over {MAX_NODES:,} statements and expressions",
                "Split it into contracts that call one another.",
            )
        if self.contract.nodes - self.contract.statement_start > MAX_STATEMENT_NODES and not self.constant:
            raise SourceError(
                self.line,
                f"a statement has over {MAX_STATEMENT_NODES} parts",
                "Split it, or move data to a constant.",
            )

    def start_statement(self, line: int) -> None:
        self.line, self.temporaries = line, 0
        self.contract.statement_start = self.contract.nodes

    def may_inline(self) -> bool:
        self.contract.inlined += 1
        return self.contract.inlined <= MAX_INLINED

    def temporary(self) -> str:
        self.temporaries += 1

        return f"t{self.temporaries}"

    def keep(self, code: Code) -> tuple[str, str]:
        """Text for the first use of a value, and for the uses after it."""
        if code.simple:
            return code.text, code.text
        name = self.temporary()
        return f"({name}:={code.text})", name

    def global_name(self, node: ast.expr) -> str | None:
        """The name that `node` is, unless a variable hides it."""
        return node.id if isinstance(node, ast.Name) and node.id not in self.variables else None

    def builtin_name(self, node: ast.expr) -> str | None:
        name = self.global_name(node)
        return None if name in self.contract.declared else name

    def write(self, text: str) -> None:
        self.lines.append((" " * self.indent + text, self.line))

    def open_block(self) -> tuple[int, int]:
        """Leave room for a block's charge, which is known only once the block has been written."""
        self.write("")
        outer_cost, self.cost = self.cost, 0
        return len(self.lines) - 1, outer_cost

    def close_block(self, block: tuple[int, int], *, repeats: bool = False, entry: bool = False) -> None:
        position, outer_cost = block
        margin, line = self.lines[position]
        if entry:
            # Each variable and temporary has a slot to set up, however little of the function runs.
            self.cost += self.setup_gas + len(self.variables) // 8 + self.nodes // 32
        text = f"{margin}m.left-={self.cost}"
        self._unchecked += self.cost
        if entry:
            text += f"\n{margin}if m.left<0 or d>{MAX_CALL_DEPTH}:m.stop()"
        elif repeats or self._unchecked > UNCHECKED_GAS:
            text += f"\n{margin}if m.left<0:m.stop()"
            if not repeats:
                self._unchecked = 0
        self.lines[position] = text, line
        self.cost = outer_cost

    def finish(self, head: str, line: int) -> list[tuple[str, int]]:
        """Each line of the function, with the line of source that it came from."""
        inner = [(f" {text}", origin) for text, origin in self.definitions]
        body = [(text, origin) for lines, origin in self.lines for text in lines.split("\n")]
        return [(head, line), *inner, *body]
