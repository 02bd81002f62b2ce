"""One authenticated WebSocket to a peer, with an ordered outbox that packs waiting messages into one frame."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgpack
from aiohttp import ClientError, ClientWebSocketResponse, WSMsgType, web

from keptword.engines.embedded.handshake import Session
from keptword.engines.embedded.messages import MAX_MESSAGE_BYTES, Message, decode_message
from keptword.errors import Refusal
from keptword.protocol.encoding import pack

MAX_FRAME_MESSAGES = 256
MAX_FRAME_BYTES = MAX_MESSAGE_BYTES + 4096
MAX_OUTBOX_BYTES = 4 * MAX_MESSAGE_BYTES
MAX_OUTBOX_MESSAGES = 10_000
LOOP_SHARE = 0.25
BURST_S = 0.5


class Link:
    def __init__(
        self,
        peer: str,
        dialled: bool,
        socket: ClientWebSocketResponse | web.WebSocketResponse,
        session: Session,
        newest_rules: int,
    ) -> None:
        self.peer = peer
        self.dialled = dialled
        self.newest_rules = newest_rules
        self.heard_s = time.monotonic()
        self._socket = socket
        self._session = session
        self._outbox: deque[bytes] = deque()
        self._outbox_bytes = 0
        self._paid_up_s = 0.0
        self._waiting = asyncio.Event()
        self._ended: asyncio.Future[str] = asyncio.get_running_loop().create_future()

    def send(self, data: bytes) -> None:
        self._outbox_bytes += len(data)
        if self._outbox_bytes > MAX_OUTBOX_BYTES or len(self._outbox) >= MAX_OUTBOX_MESSAGES:
            self.end("it does not read what we send")
        else:
            self._outbox.append(data)
            self._waiting.set()

    def end(self, reason: str) -> None:
        if not self._ended.done():
            self._ended.set_result(reason)

    async def run(self, deliver: Callable[[str, Message], None]) -> str:
        """Carry messages until the link ends, and return why it did. Raises `Refusal` if the peer is at fault."""
        tasks: list[asyncio.Future[Any]] = [
            asyncio.create_task(self._read(deliver)),
            asyncio.create_task(self._write()),
        ]
        try:
            await asyncio.wait([*tasks, self._ended], return_when=asyncio.FIRST_COMPLETED)
            for task in tasks:
                if task.done():
                    task.result()
            return self._ended.result() if self._ended.done() else "the connection closed"
        finally:
            for task in tasks:
                task.cancel()

    async def _read(self, deliver: Callable[[str, Message], None]) -> None:
        while (frame := await self._socket.receive()).type is WSMsgType.BINARY:
            self.heard_s = time.monotonic()
            for data in _split(self._session.open(frame.data)):
                if self._ended.done():
                    return
                self.heard_s = time.monotonic()
                deliver(self.peer, decode_message(data))
                if (pause_s := self._charge(since_s=self.heard_s)) > 0:
                    await asyncio.sleep(pause_s)
            # Frames that are already buffered arrive without a pause, and one peer must not hold the loop.
            await asyncio.sleep(0)

    def _charge(self, since_s: float) -> float:
        """How long to stop reading, so that a peer that floods us gets only its share of the loop."""
        now_s = time.monotonic()
        spent_s = min(now_s - since_s, BURST_S)  # Any longer, and it was this process that stood still.
        self._paid_up_s = max(self._paid_up_s, since_s) + spent_s / LOOP_SHARE
        return self._paid_up_s - now_s - BURST_S

    async def _write(self) -> None:
        with suppress(OSError, ClientError):
            while await self._waiting.wait():
                self._waiting.clear()
                while self._outbox:
                    await self._socket.send_bytes(self._session.seal(pack(self._take_frame())))

    def _take_frame(self) -> list[bytes]:
        batch = [self._outbox.popleft()]
        size = len(batch[0])
        while (
            self._outbox
            and len(batch) < MAX_FRAME_MESSAGES
            and size + len(self._outbox[0]) <= MAX_MESSAGE_BYTES
        ):
            batch.append(self._outbox.popleft())
            size += len(batch[-1])
        self._outbox_bytes -= size
        return batch


def _split(payload: memoryview) -> list[bytes]:
    with suppress(ValueError):
        messages = msgpack.unpackb(payload, max_array_len=MAX_FRAME_MESSAGES, max_map_len=0)
        if type(messages) is list and all(type(data) is bytes for data in messages):
            return messages
    raise Refusal("malformed", f"a frame must be a list of up to {MAX_FRAME_MESSAGES} messages")
