"""Keeps a block short, whatever members put into it and whatever a node has compiled already.

A plain call that succeeds, and a built-in contract's timer, run only the rules' own code, and take less time than
their gas allows for. Everything else is costly: a member can make it take all the time that its gas pays for. So is
compiling, which counts once a block for each deployed contract, whether or not this node has to do it.

A block's timers and transactions share one budget. The call that crosses it still runs to its end, so every block makes
progress. A contract that weighs more than any call may compile without paying has that much less of the budget. A block
therefore takes at most the budget, that free amount and one call's gas, unless it uses a larger contract from rules 1.
Plain work may fill a block to about the same size.
"""

PLAIN_DISCOUNT = 4
"""Plain work takes this many times less than the same gas of costly work."""
PLAIN_BUDGETS = 4
"""Plain work goes on until a block has used its budget this many times, which takes as long as one costly call can."""
ACCOUNT_GAS = 2500
"""Reading and writing the leaves of an account whose record a block changes, and their paths in the tree."""
SEGMENT_GAS = 8
"""A mark goes through every segment in which its two parties have dealt."""
TALLY_COUNTED_EVERY = 32
"""After this many results. Counting makes the tally catch up, which is quicker for many results at once."""
TIMER_QUOTA_DISCOUNT = 8
"""Compiling counts this many times less against a quota for timers. That leaves room for a timer each minute, and still
bounds the blocks for which one member's timers can hold market time back."""
ENTRY_GAS = 1000
"""What a costly call takes beside its own gas: a stack of its own, and the sweep after it."""
TX_BYTE_GAS = 4
"""Decoding arguments, which happens even if the contract never looks at them."""
MOST_RESERVED_GAS = 400_000
"""The most of the budget that a heavy contract loses. It covers the heaviest new one, and leaves room for any other."""
PROPOSAL_GAS = 2_000_000
"""A proposer keeps its transactions within this even under rules that set no budget."""


class Budget:
    """What one block has used."""

    __slots__ = ("compiled", "costly", "plain", "tally")

    def __init__(self) -> None:
        self.plain = 0
        self.costly = 0
        self.tally = 0
        self.compiled: dict[str, int] = {}
        """By name, the part of `costly` that stands for compiling each deployed contract."""

    @property
    def used(self) -> int:
        return self.costly + self.plain // PLAIN_DISCOUNT + self.tally

    def add_call(self, gas: int, tx_bytes: int = 0) -> None:
        self.costly += gas + ENTRY_GAS + TX_BYTE_GAS * tx_bytes

    def add_contract(self, name: str, gas: int) -> None:
        self.compiled[name] = gas
        self.costly += gas

    def count_tally(self, accounts: int, segments: int) -> None:
        """No transaction pays for this work, which depends on what else the block holds."""
        self.tally = ACCOUNT_GAS * accounts + SEGMENT_GAS * segments

    def has_room(self, limit: int, contract: str, is_plain: bool) -> bool:
        """A block that is full of plain work has no room for a costly call, which then opens the next block."""
        if is_plain:
            return self.costly < limit and self.used < PLAIN_BUDGETS * limit
        # A call may compile that much less if its own contract is counted already, so many calls to one contract fit.
        return self.used - self.compiled.get(contract, 0) < limit
