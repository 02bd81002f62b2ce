"""Folds one block's results into every projection, whether the block is being run, restored or read again."""

from keptword.projections.admissions import AdmissionFold
from keptword.projections.orders import OrderFold
from keptword.projections.position import position_key
from keptword.projections.reputation import ReputationFold
from keptword.projections.statements import StatementFold
from keptword.protocol.genesis import Genesis
from keptword.protocol.summary import Result
from keptword.rules.draft import Read
from keptword.rules.ruleset import Rules


class BlockFold:
    def __init__(self, rules: Rules, read: Read, locate: Read, genesis: Genesis, height: int) -> None:
        """`locate` gives the position of a transaction in an earlier block."""
        self._reputation = ReputationFold(read, genesis, height)
        self.tally = rules.tally(read, genesis, self._reputation)
        self._orders = OrderFold(read, locate)
        self._statements = StatementFold(height)
        self._admissions = AdmissionFold(read)
        self._height = height
        self._count = 0

    def apply(self, result: Result) -> None:
        """Take the block's next result."""
        position = position_key(self._height, self._count)
        self._statements.apply(self._count, result)
        self._count += 1
        self.tally.apply(position, result)
        self._orders.apply(position, result)
        self._admissions.apply(result)

    def finish(self, root: bytes) -> tuple[bytes, dict[bytes, bytes | None], dict[bytes, bytes | None]]:
        """The new `trust_root`, given the old one, and what to store for reputation and for the indexes."""
        root, reputation = self.tally.finish(root)
        indexes = self._orders.finish() | self._statements.finish() | self._admissions.finish()
        return root, reputation | self._reputation.finish(), indexes
