"""Simulated time."""

import heapq
from collections.abc import Callable
from itertools import count
from typing import Any

START_MS = 1_700_000_000_000


class Schedule:
    def __init__(self, trace: Callable[[str], None] | None) -> None:
        self.now_ms = 0
        self.events = 0
        self._trace = trace
        self._heap: list[tuple[int, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()

    def after(self, delay_ms: int, action: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._heap, (self.now_ms + delay_ms, next(self._order), action, arguments))

    def run_for(self, duration_ms: int) -> None:
        heap, end_ms = self._heap, self.now_ms + duration_ms
        while heap and heap[0][0] <= end_ms:
            self.now_ms, _, action, arguments = heapq.heappop(heap)
            self.events += 1
            action(*arguments)
        self.now_ms = end_ms

    def note(self, text: str) -> None:
        if self._trace:
            self._trace(f"{self.now_ms / 1000:8.3f}  {text}")
