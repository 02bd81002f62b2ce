"""Replay protection: the ids of the transactions that are in the chain."""

from collections import deque

from keptword.ledger import layout
from keptword.protocol.tx import Tx
from keptword.rules.draft import Read

RECENT_BLOCKS = 64


class FinalIds:
    """Says whether a transaction is in the chain, going to the disk at most once for each."""

    def __init__(self, read: Read, height: int) -> None:
        self._read = read
        self._height = height
        self._blocks: deque[list[bytes]] = deque()
        self._recent: set[bytes] = set()

    def holds(self, tx: Tx) -> bool:
        if tx.id in self._recent:
            return True
        if tx.absent_up_to < self._height - len(self._blocks):
            if self._read(layout.TX_INDEX + tx.id) is not None:
                return True
            tx.absent_up_to = self._height
        return False

    def advance(self, ids: list[bytes]) -> None:
        """Follow a block that has been committed."""
        self._height += 1
        self._blocks.append(ids)
        self._recent.update(ids)
        while len(self._blocks) > RECENT_BLOCKS:
            self._recent.difference_update(self._blocks.popleft())
