"""Replay protection: the ids of the transactions that are in the chain, and where.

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
        self._answers: dict[bytes, bytes] = {}
        """The key of each one's position, which is empty if it is not in the chain."""

    def holds(self, tx: Tx) -> bool:
        answer = self._answers.get(tx.id)
        return bool(self._look_up(tx.id) if answer is None else answer)

    def position_key(self, tx_id: bytes) -> bytes | None:
        return self._answers.get(tx_id) or self._read(layout.TX_INDEX + tx_id)

    def advance(self, positions: dict[bytes, bytes]) -> None:
        """Follow a block that has been committed."""
        self._make_room()
        self._answers.update(positions)

    def _look_up(self, tx_id: bytes) -> bytes:
        self._make_room()
        answer = self._answers[tx_id] = self._read(layout.TX_INDEX + tx_id) or b""
        return answer

    def _make_room(self) -> None:
        if len(self._answers) >= CACHED_IDS:
            self._answers.clear()
