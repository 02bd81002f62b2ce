"""The newest blocks' receipts, which clients are waiting for, kept in memory."""

from collections import deque
from typing import Any, NamedTuple

from keptword.ledger.outcome import Outcome
from keptword.ledger.receipts import receipt_of
from keptword.ledger.run import Verdict
from keptword.protocol.summary import Result

RECENT_BLOCKS = 4


class _Block(NamedTuple):
    height: int
    indexes: dict[bytes | None, int]
    verdicts: list[Verdict]
    leaves: list[bytes]


class RecentReceipts:
    def __init__(self) -> None:
        self._blocks: deque[_Block] = deque(maxlen=RECENT_BLOCKS)

    def advance(self, outcome: Outcome) -> None:
        """Follow a block that has been committed."""
        if verdicts := outcome.run.verdicts:
            indexes = {verdict.tx_id: index for index, verdict in enumerate(verdicts)}
            self._blocks.appendleft(_Block(outcome.height, indexes, verdicts, outcome.run.leaves))

    def get(self, tx_id: bytes, with_events: bool) -> dict[str, Any] | None:
        """None for an older transaction, and for a failed one, whose detail is in the archive."""
        for height, indexes, verdicts, leaves in self._blocks:
            index = indexes.get(tx_id)
            if index is not None and not verdicts[index].error:
                events = Result.decode(leaves[index]).events if with_events else ()
                return receipt_of(verdicts[index], events, height, index, None)
        return None
