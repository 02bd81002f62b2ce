"""Folds one block's results into every projection, whether the block is being run, restored or read again.

Results are folded in runs, one projection after another. Taking turns with the contracts for every result keeps pushing
each one's code out of the processor's cache. Whatever reads the fold first catches up, so no reader sees the delay.
"""

from keptword.projections.admissions import AdmissionFold
from keptword.projections.orders import OrderFold
from keptword.projections.position import position_key
from keptword.projections.reputation import ReputationFold
from keptword.projections.statements import StatementFold
from keptword.protocol.genesis import Genesis
from keptword.protocol.summary import Result
from keptword.rules.draft import Read
from keptword.rules.ruleset import Rules
from keptword.rules.standing import Standing
from keptword.rules.tally import FailedMark

RUN_GAS = 250_000
"""Some dozens of an order's steps. Events cost gas, so this also bounds the memory of those that wait."""


class BlockFold:
    def __init__(self, rules: Rules, read: Read, locate: Read, genesis: Genesis, height: int) -> None:
        """`locate` gives the position of a transaction in an earlier block."""
        self._reputation = ReputationFold(read, genesis, height)
        self._tally = rules.tally(read, genesis, self._reputation)
        self._orders = OrderFold(read, locate, height)
        self._statements = StatementFold(height)
        self._admissions = AdmissionFold(read)
        self._height = height
        self._folded = 0
        self._waiting: list[Result] = []
        self._waiting_gas = 0

    def apply(self, result: Result) -> None:
        """Take the block's next result."""
        self._waiting.append(result)
        self._waiting_gas += result.gas
        if self._waiting_gas >= RUN_GAS:
            self._catch_up()

    def peek(self, account: str, role: str) -> Standing:
        self._catch_up()
        return self._tally.peek(account, role)

    def failed_mark(self, contract: str, pot: str, role: str) -> FailedMark | None:
        self._catch_up()
        return self._tally.failed_mark(contract, pot, role)

    def visits(self) -> tuple[int, int]:
        self._catch_up()
        return self._tally.visits()

    def finish(self, root: bytes) -> tuple[bytes, dict[bytes, bytes | None], dict[bytes, bytes | None]]:
        """End the fold. Returns the next `trust_root`, and what to store for reputation and indexes."""
        self._catch_up()
        root, reputation = self._tally.finish(root)
        indexes = self._orders.finish() | self._statements.finish() | self._admissions.finish()
        reputation |= self._reputation.finish()
        # Freeing what they hold costs less now, while it is in the processor's cache, than with the next block.
        del self._tally, self._reputation, self._orders
        return root, reputation, indexes

    def _catch_up(self) -> None:
        results, self._waiting, self._waiting_gas = self._waiting, [], 0
        indexes = range(self._folded, self._folded + len(results))
        self._folded = indexes.stop
        positions = [position_key(self._height, index) for index in indexes]
        for position, result in zip(positions, results, strict=True):
            self._tally.apply(position, result)
        for position, result in zip(positions, results, strict=True):
            self._orders.apply(position, result)
        for index, result in zip(indexes, results, strict=True):
            self._statements.apply(index, result)
            self._admissions.apply(result)
