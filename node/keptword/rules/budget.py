"""Keeps a block short, whatever members put into it.

A plain call that succeeds, and a built-in contract's timer, run only the rules' own code, and take far less time than
their gas allows for. Everything else is costly: a member can make it take all the time that its gas pays for. Timers
and transactions each have a budget for costly work. The call that crosses a budget still runs to its end, so every
block makes progress.
"""

PLAIN_DISCOUNT = 8
"""Plain work takes this many times less than the same gas of costly work."""
LOAD_DISCOUNT = 64
"""A block's gas counts each contract as if it had to be compiled, but a node nearly always has it at hand."""
ENTRY_GAS = 1000
"""What a costly call takes beside its own gas: a stack of its own, and the sweep after it."""
TX_BYTE_GAS = 4
"""Decoding arguments, which happens even if the contract never looks at them."""
DEPLOY_GAS = 450_000
"""The room that a deploy needs in order to start, as compiling can take twice the time of a full gas limit."""
PROPOSAL_GAS = 2_000_000
"""A proposer keeps within this even under rules that set no budget."""


class Budget:
    __slots__ = ("_limit", "costly", "plain")

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self.plain = 0
        self.costly = 0

    def add_costly(self, gas: int, load: int, tx_bytes: int = 0) -> None:
        self.costly += gas + load // LOAD_DISCOUNT + ENTRY_GAS + TX_BYTE_GAS * tx_bytes

    def has_room(self, is_plain: bool, is_deploy: bool = False) -> bool:
        """A block that is full of plain work has no room for a costly call, which then opens the next block."""
        if is_plain:
            return self.costly < self._limit
        return self.costly + self.plain // PLAIN_DISCOUNT + DEPLOY_GAS * is_deploy < self._limit
