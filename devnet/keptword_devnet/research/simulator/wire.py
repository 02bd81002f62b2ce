"""One direction of a link of finite bandwidth: messages queue, and each takes time in proportion to its size."""

from collections import deque

from keptword.engines.embedded.link import MAX_OUTBOX_BYTES
from keptword.engines.embedded.messages import MAX_SMALL_MESSAGE_BYTES, Message, encode_message

MAX_COPIES_QUEUED = 2


class Wire:
    def __init__(self, mbit: int) -> None:
        self._bytes_per_ms = mbit * 125
        self._free_ms = 0.0
        self._large: deque[tuple[float, Message]] = deque()

    def enqueue(self, message: Message, now_ms: int) -> int:
        """How long it is until the message has left."""
        size = len(encode_message(message))
        self._free_ms = max(self._free_ms, now_ms) + size / self._bytes_per_ms
        while self._large and self._large[0][0] <= now_ms:
            self._large.popleft()
        if size > MAX_SMALL_MESSAGE_BYTES:
            self._large.append((self._free_ms, message))
        return int(self._free_ms - now_ms)

    def swamped(self, now_ms: int) -> bool:
        """Whether a real link would be closed for its backlog, or its latest large message is queued too often."""
        copies = sum(message == self._large[-1][1] for _, message in self._large)
        return copies > MAX_COPIES_QUEUED or (self._free_ms - now_ms) * self._bytes_per_ms > MAX_OUTBOX_BYTES
