"""Lets requests wait for transactions and heights."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass


@dataclass(slots=True, eq=False)
class _Waiter:
    ids: set[bytes]
    done: asyncio.Future[None]


class Finality:
    def __init__(self) -> None:
        self._waiters: dict[bytes, list[_Waiter]] = {}
        self._next_block = asyncio.Event()

    async def wait(self, pending: set[bytes], timeout_s: float) -> None:
        """Return once every one of these transactions has been settled, or the time is up."""
        if not pending:
            return
        waiter = _Waiter(pending, asyncio.get_running_loop().create_future())
        for tx_id in pending:
            self._waiters.setdefault(tx_id, []).append(waiter)
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout_s):
                    await waiter.done
        finally:
            for tx_id in waiter.ids:
                self._waiters[tx_id].remove(waiter)
                if not self._waiters[tx_id]:
                    del self._waiters[tx_id]

    async def next_block(self) -> None:
        await self._next_block.wait()

    def block_committed(self) -> None:
        self._next_block.set()
        self._next_block = asyncio.Event()

    def settle(self, ids: Iterable[bytes]) -> None:
        """These have left the mempool, in a block or without one."""
        for tx_id in filter(self._waiters.__contains__, ids):
            for waiter in self._waiters.pop(tx_id):
                waiter.ids.remove(tx_id)
                if not waiter.ids and not waiter.done.done():
                    waiter.done.set_result(None)
