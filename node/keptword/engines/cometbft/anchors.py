"""Fetches each block's signed header from CometBFT once the next block has been decided, and serves it."""

import asyncio
import logging
from contextlib import suppress
from typing import Any

import orjson

from keptword.engines.cometbft.application import Application
from keptword.engines.cometbft.history import History, check_anchor
from keptword.engines.cometbft.rpc import Rpc, RpcFailure
from keptword.errors import Refusal
from keptword.ledger.ledger import Ledger
from keptword.protocol.cometbft import without_idle_votes

WAIT_S = 20
_RETRY_S = 0.25

log = logging.getLogger("keptword.cometbft")


class Anchors:
    def __init__(self, ledger: Ledger, application: Application, history: History, rpc: Rpc) -> None:
        self._ledger, self._application, self._history, self._rpc = ledger, application, history, rpc
        self._committed = asyncio.Event()
        self._kept = asyncio.Condition()
        application.listeners.append(self._committed.set)

    async def keep(self) -> None:
        while True:
            self._committed.clear()
            while (height := self._history.height + 1) < self._application.height:
                try:
                    anchor = await self._fetch(height)
                except RpcFailure:
                    await asyncio.sleep(_RETRY_S)
                    continue
                # A snapshot may have supplied the entry meanwhile.
                if height == self._history.height + 1:
                    self._history.append(self._history.record(height), anchor)
                async with self._kept:
                    self._kept.notify_all()
                await asyncio.sleep(0)
            await self._committed.wait()

    async def get(self, height: int) -> dict[str, Any]:
        """`height` is that of a summary. The next block always comes, because the app hash has changed."""
        block = self._ledger.archive.block(height)
        if block is None or block.summary.height != height:
            raise Refusal("anchor_unavailable", f"this node has no block {height} that changed the app hash")
        with suppress(TimeoutError):
            async with asyncio.timeout(WAIT_S), self._kept:
                await self._kept.wait_for(lambda: self._history.height >= height)
        anchor = self._history.entry(height).anchor
        if anchor is None:
            raise Refusal(
                "anchor_unavailable",
                f"this node lacks the validators' signatures on block {height}; try again or ask another",
            )
        document: dict[str, Any] = orjson.loads(anchor)
        return document

    async def _fetch(self, height: int) -> bytes | None:
        block = self._history.block(height)
        if block.summary.height != height:
            return None
        answer = await self._rpc.call("commit", height=str(height + 1))
        if not answer:
            raise RpcFailure("cometbft_refused", f"CometBFT does not have block {height + 1}")
        validators = self._ledger.archive.validators_for(height)
        try:
            anchor = orjson.dumps(
                without_idle_votes(self._ledger.genesis, validators, answer["signed_header"])
            )
            check_anchor(self._ledger, validators, block, anchor)
        except Refusal as refusal:
            log.warning("block %d will have no proofs on this node: %s", height, refusal)
            return None
        return anchor
