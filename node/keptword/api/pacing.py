"""Long queries share a slice of each turn of the event loop, so that none delays a block, a vote or a short read."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from time import monotonic
from typing import TypeVar

from keptword.api.allowance import Allowance

SLICE_S = 0.005
FREE_STEPS = 8

_Item = TypeVar("_Item")


class Pacer:
    def __init__(self, most_queries: int) -> None:
        self.queries = Allowance(most_queries, "busy", "long queries at once")
        self._slice_ends: float | None = None
        self._passed_over: list[asyncio.Future[None]] = []
        self._served: list[asyncio.Future[None]] = []

    async def pace(self, items: Iterable[_Item]) -> AsyncIterator[_Item]:
        """The items, with a pause whenever the slice is spent. A block may be committed during a pause."""
        for step, item in enumerate(items):
            if step >= FREE_STEPS and self._is_spent():
                await self.pause()
            yield item

    async def pause(self) -> None:
        """Return once there is time in a slice. Refused if too many queries wait for one."""
        if self._is_spent():
            with self.queries.place():
                await self.take_turn()

    async def take_turn(self) -> None:
        """`pause` for work that holds nothing yet, or that another limit has admitted."""
        queue = self._served
        while self._is_spent():
            turn = asyncio.get_running_loop().create_future()
            queue.append(turn)
            await turn
            queue = self._passed_over

    def _is_spent(self) -> bool:
        if self._slice_ends is None:
            self._slice_ends = monotonic() + SLICE_S
            asyncio.get_running_loop().call_soon(self._renew)
            return False
        return monotonic() > self._slice_ends

    def _renew(self) -> None:
        waiting = self._passed_over + self._served
        self._slice_ends, self._passed_over, self._served = None, [], []
        for turn in waiting:
            if not turn.done():
                turn.set_result(None)
