"""The newest blocks' receipts, which clients are waiting for, kept in memory."""

from collections import deque
from typing import Any, NamedTuple

from keptword.ledger.outcome import Outcome
from keptword.ledger.receipts import receipt_of
from keptword.ledger.run import Verdict
from keptword.rules.packing import unpack

RECENT_BLOCKS = 4


class _Block(NamedTuple):
    height: int
    indexes: dict[bytes, int]
    verdicts: list[Verdict]
    leaves: list[bytes]
    details: dict[int, str]


class RecentReceipts:
    def __init__(self) -> None:
        self._blocks: deque[_Block] = deque(maxlen=RECENT_BLOCKS)

    def advance(self, outcome: Outcome) -> None:
        """Follow a block that has been committed."""
        run = outcome.run
        if run.indexes:
            self._blocks.appendleft(
                _Block(outcome.height, run.indexes, run.verdicts, run.leaves, dict(run.details))
            )

    def get(self, tx_id: bytes, with_events: bool) -> dict[str, Any] | None:
        """None unless the transaction is in one of these blocks."""
        for height, indexes, verdicts, leaves, details in self._blocks:
            if (index := indexes.get(tx_id)) is not None:
                events = unpack(leaves[index])[-1] if with_events else ()
                return receipt_of(verdicts[index], events, height, index, details.get(index))
        return None
