"""Replay protection: the ids of the transactions that are in the chain.

An answer changes only when a block is committed, and `advance` hears of every block, so no cached answer is stale.
"""

from keptword.ledger import layout
from keptword.protocol.tx import Tx
from keptword.rules.draft import Read

CACHED_IDS = 65_536
"""More than a full mempool, each of whose transactions is asked about several times on its way into a block."""


class FinalIds:
    def __init__(self, read: Read) -> None:
        self._read = read
        self._answers: dict[bytes, bool] = {}

    def holds(self, tx: Tx) -> bool:
        answer = self._answers.get(tx.id)
        if answer is None:
            self._make_room()
            answer = self._answers[tx.id] = self._read(layout.TX_INDEX + tx.id) is not None
        return answer

    def advance(self, ids: list[bytes]) -> None:
        """Follow a block that has been committed."""
        self._make_room()
        self._answers.update(dict.fromkeys(ids, True))

    def _make_room(self) -> None:
        if len(self._answers) >= CACHED_IDS:
            self._answers.clear()
