"""Gas and call depth, shared by all the contracts that one transaction reaches."""

from typing import NoReturn

from keptword.vm.failures import ContractFailure
from keptword.vm.limits import MAX_CALL_DEPTH, TX_GAS_LIMIT


class Meter:
    """Compiled code subtracts from `left` directly, as a method call would cost more than most blocks."""

    __slots__ = ("depth", "has_room", "left", "limit")

    def __init__(self, limit: int = TX_GAS_LIMIT) -> None:
        self.has_room = False
        self.reset(limit)

    def reset(self, limit: int = TX_GAS_LIMIT) -> None:
        """Start a new transaction or timer."""
        self.limit = limit
        self.left = limit
        self.depth = 0

    @property
    def used(self) -> int:
        """Gas spent since the last reset; the limit itself once it has run out."""
        return self.limit - self.left if self.left > 0 else self.limit

    def charge(self, amount: int) -> None:
        """Pay for work before doing it."""
        self.left -= amount
        if self.left < 0:
            self.stop()

    def stop(self) -> NoReturn:
        """Fail a call that is out of gas or, if it is not, too deep."""
        if self.left < 0:
            raise ContractFailure(
                "out_of_gas",
                f"the call needs more than {self.limit:,} gas; split the work into several calls",
            )
        raise ContractFailure("call_depth", f"calls nest more than {MAX_CALL_DEPTH} deep; use a loop instead")
