"""What may differ in the contract language between versions of the rules."""

from dataclasses import dataclass

from keptword.vm.gates import IMPORTABLE


@dataclass(frozen=True, slots=True)
class Dialect:
    host: frozenset[str] = IMPORTABLE["keptword.host"]
    """What a contract may import from `keptword.host`."""
    builtin_host: frozenset[str] = frozenset()
    """What it may import from `keptword.builtin_host`."""
