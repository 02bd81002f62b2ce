"""Finds the block from which CometBFT's light client starts a state sync.

It is only a server's claim. The claim is checked when the snapshot has been restored, before CometBFT acts on it.
"""

import asyncio
import logging
from base64 import b64encode
from collections.abc import Sequence
from contextlib import suppress

from keptword.engines.cometbft.home import TrustRoot
from keptword.engines.cometbft.parcel import BUNDLE, wrap
from keptword.engines.cometbft.peers import SNAPSHOT_PATH
from keptword.engines.cometbft.rpc import Rpc, RpcFailure
from keptword.engines.cometbft.settings import parse_address

RETRY_S = 2
MAX_TICKS = 3

log = logging.getLogger("keptword.cometbft")


async def find_trust_root(servers: Sequence[str]) -> TrustRoot | None:
    """The block of a server's newest snapshot. None if servers answer, but none has a snapshot to start from."""
    while True:
        answered = False
        for server in servers:
            rpc = Rpc(parse_address(server, "state_sync"))
            try:
                if height := await _snapshot_height(rpc):
                    commit = (await rpc.call("commit", height=str(height)))["signed_header"]["commit"]
                    block_hash = bytes.fromhex(commit["block_id"]["hash"])
                    if len(block_hash) != 32:
                        raise ValueError("a block's hash has 32 bytes")
                    return TrustRoot(
                        height, block_hash, (server, *(other for other in servers if other != server))
                    )
                answered = True
            except (RpcFailure, KeyError, TypeError, ValueError, OverflowError) as error:
                log.warning("cannot start state sync from %s: %s", server, error)
            finally:
                await rpc.close()
        if answered:
            log.warning(
                "no server has a snapshot to start from, so this node needs a peer that has every block"
            )
            return None
        await asyncio.sleep(RETRY_S)


async def _snapshot_height(rpc: Rpc) -> int:
    """The height of a snapshot whose header the server has, or 0.

    A server that joined by state sync has only the headers after its own snapshot. It offers a newer snapshot once
    two blocks have followed one, so on a resting chain we ask for the missing block.
    """
    for _ in range(MAX_TICKS):
        height = int((await rpc.call("abci_query", path=SNAPSHOT_PATH))["response"]["height"])
        if height <= 0:
            return 0
        blocks = (await rpc.call("status"))["sync_info"]
        if 0 < int(blocks["earliest_block_height"]) <= height:
            return height
        if blocks["catching_up"]:
            raise ValueError("it is still fetching blocks itself")
        tick = wrap(BUNDLE, int(blocks["latest_block_height"]), [])
        with suppress(RpcFailure):
            await rpc.call("broadcast_tx_sync", tx=b64encode(tick).decode())
        await asyncio.sleep(RETRY_S)
    return 0
