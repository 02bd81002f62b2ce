"""What may differ in the contract language between versions of the rules."""

from dataclasses import dataclass

from keptword.vm.gates import IMPORTABLE
from keptword.vm.limits import CONSTANTS_GAS_LIMIT


@dataclass(frozen=True, slots=True)
class Dialect:
    host: frozenset[str] = IMPORTABLE["keptword.host"]
    """What a contract may import from `keptword.host`."""
    builtin_host: frozenset[str] = frozenset()
    """What it may import from `keptword.builtin_host`."""
    lists_ranges: bool = False
    """Whether `x in range(...)` makes a list of the range, and pays for each of its numbers."""
    most_tokens: int | None = None
    """A bound on `count_tokens`, and so on the time that compiling takes."""
    constants_gas: int = CONSTANTS_GAS_LIMIT
