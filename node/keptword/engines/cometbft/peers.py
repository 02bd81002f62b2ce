"""Whom CometBFT may talk to, and where a joining node starts."""

import asyncio
import logging
from collections.abc import Sequence

from keptword.engines.cometbft.home import TrustRoot
from keptword.engines.cometbft.rpc import Rpc, RpcFailure
from keptword.engines.cometbft.schema import OK, REFUSED, Message, Reply
from keptword.engines.cometbft.settings import CometSettings, parse_address
from keptword.engines.cometbft.snapshots import Snapshots
from keptword.ledger.ledger import Ledger
from keptword.protocol.cometbft import short_address

_SNAPSHOT_PATH = "/keptword/snapshot"
_BY_ID, _BY_ADDRESS = "/p2p/filter/id/", "/p2p/filter/addr/"
_RETRY_S = 2

log = logging.getLogger("keptword.cometbft")


class Doorkeeper:
    """Answers ABCI's `Query`. Clients read through our own API instead."""

    def __init__(self, ledger: Ledger, settings: CometSettings, snapshots: Snapshots) -> None:
        self._ledger, self._snapshots = ledger, snapshots
        self._configured = [*settings.peer_addresses()]

    async def query(self, request: Message) -> Reply:
        path: str = request.path
        if path == _SNAPSHOT_PATH:
            return {"code": OK, "height": self._snapshots.newest()}
        if path.startswith(_BY_ADDRESS) or (path.startswith(_BY_ID) and self._admits(path[len(_BY_ID) :])):
            return {"code": OK}
        if path.startswith(_BY_ID):
            return {"code": REFUSED, "log": "this peer is no validator, no observer and not among our peers"}
        return {"code": REFUSED, "log": "read the ledger through the node's HTTP API"}

    def _admits(self, peer_id: str) -> bool:
        # A validator that the newest block removed still signs the next one.
        validators = (*self._ledger.validators, *self._ledger.archive.validators_for(self._ledger.tip.height))
        keys = [*self._configured, *self._ledger.observers, *(validator.key for validator in validators)]
        return peer_id in map(short_address, keys)


async def find_trust_root(servers: Sequence[str]) -> TrustRoot | None:
    """The newest snapshot's block, as a server claims it. None if the chain is too young to have a snapshot.

    The claim is checked when the snapshot has been restored, before CometBFT acts on it.
    """
    while True:
        answered = False
        for server in servers:
            rpc = Rpc(parse_address(server, "state_sync"))
            try:
                height = int((await rpc.call("abci_query", path=_SNAPSHOT_PATH))["response"]["height"])
                if height > 0:
                    commit = (await rpc.call("commit", height=str(height)))["signed_header"]["commit"]
                    block_hash = bytes.fromhex(commit["block_id"]["hash"])
                    if len(block_hash) != 32:
                        raise ValueError("a block's hash has 32 bytes")
                    return TrustRoot(
                        height, block_hash, (server, *(other for other in servers if other != server))
                    )
                answered = True
            except (RpcFailure, KeyError, TypeError, ValueError) as error:
                log.warning("cannot start state sync from %s: %s", server, error)
            finally:
                await rpc.close()
        if answered:
            return None
        await asyncio.sleep(_RETRY_S)
