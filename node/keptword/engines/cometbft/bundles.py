"""ABCI's mempool connection. CometBFT's mempool only gossips and wakes the chain; blocks come from ours.

A bundle stays there while one of its transactions is pending. An empty one, a tick, asks for one more block.
"""

from collections.abc import Sequence
from hashlib import sha256

from keptword.engines.cometbft.parcel import BUNDLE, unwrap, wrap
from keptword.engines.cometbft.schema import OK, REFUSED, Message, Reply
from keptword.node.node import Node
from keptword.protocol.tx import Tx

MAX_LAG_BLOCKS = 2
"""CometBFT holds a transaction back from a peer that is further behind than this."""


class Bundles:
    def __init__(self, node: Node) -> None:
        self._node = node
        # The ids in each bundle, by its digest. Every commit rechecks all live bundles, so one that has not
        # been asked about for two commits is gone.
        self._recent: dict[bytes, list[bytes]] = {}
        self._older: dict[bytes, list[bytes]] = {}

    def make(self, txs: Sequence[Tx]) -> bytes:
        """A bundle of transactions from our own mempool."""
        data = wrap(BUNDLE, self._node.ledger.tip.height, [tx.raw for tx in txs])
        if txs:
            self._recent[sha256(data).digest()] = [tx.id for tx in txs]
        return data

    def committed(self) -> None:
        self._older, self._recent = self._recent, {}

    async def check_tx(self, request: Message) -> Reply:
        data, tip = request.tx, self._node.ledger.tip.height
        digest = sha256(data).digest()
        ids = self._recent.get(digest) or self._older.get(digest)
        if ids is None:
            bundle = unwrap(BUNDLE, data)
            if bundle is None:
                return _refused("this is not a bundle; send transactions to the node's POST /v1/txs")
            if bundle.number > tip + MAX_LAG_BLOCKS:
                return _refused("this node is behind the bundle's sender")
            # The sender has seen a block that may make room in our mempool for some of these transactions.
            # Taking only the others now would change the batch's order, so all wait for the next recheck.
            if bundle.number > tip or (bundle.number == tip and not bundle.raws):
                return {"code": OK}
            ids = [tx.id for tx in await self._node.relay(bundle.raws)]
        if not any(map(self._node.mempool.get, reversed(ids))):
            return _refused("nothing in this bundle is pending")
        self._recent[digest] = ids
        return {"code": OK}


def _refused(reason: str) -> Reply:
    return {"code": REFUSED, "log": reason}
