"""The ABCI socket protocol: length-prefixed protobuf messages, answered in order on each connection."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path

from google.protobuf.message import DecodeError

from keptword.engines.cometbft.schema import Message, Reply, Request, Response
from keptword.engines.cometbft.settings import Address
from keptword.errors import Halt

MAX_MESSAGE_BYTES = 32 * 1024 * 1024
MAX_CONNECTIONS = 16
"""CometBFT opens four. The rest leave room for its successor while those of a dead process drain."""

Handler = Callable[[Message], Awaitable[Reply]]
log = logging.getLogger("keptword.cometbft")


class AbciServer:
    def __init__(self, handlers: Mapping[str, Handler]) -> None:
        self._handlers = {"echo": _echo, "flush": _flush, **handlers}
        self._connections: dict[asyncio.Task[None], asyncio.StreamWriter] = {}
        self._failures: asyncio.Queue[Exception] = asyncio.Queue()
        self._listener: asyncio.Server | None = None

    async def listen(self, where: Path | Address) -> None:
        try:
            if isinstance(where, Path):
                self._listener = await asyncio.start_unix_server(self._accept, where, limit=1 << 20)
            else:
                self._listener = await asyncio.start_server(self._accept, *where, limit=1 << 20)
        except OSError as error:
            raise Halt("cannot_listen", f"cannot listen for CometBFT on {where}: {error}") from None

    async def fail_with_handlers(self) -> None:
        """Raise what a handler raises. Answering CometBFT after that could sign for a wrong state."""
        raise await self._failures.get()

    def hang_up(self) -> None:
        """Leave even the request in hand unanswered. CometBFT takes no further step, and exits."""
        for writer in self._connections.values():
            writer.transport.abort()

    async def drop_connections(self) -> None:
        """Make sure that no request of a dead process is handled after its successor's handshake."""
        connections = [*self._connections]
        for connection in connections:
            connection.cancel()
        await asyncio.gather(*connections, return_exceptions=True)

    async def close(self) -> None:
        if self._listener is not None:
            self._listener.close()
        await self.drop_connections()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._connections) >= MAX_CONNECTIONS:
            writer.close()
            return
        connection = asyncio.create_task(self._converse(reader, writer))
        self._connections[connection] = writer
        connection.add_done_callback(self._connections.pop)
        connection.add_done_callback(lambda _: writer.close())

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            while True:
                request = Request.FromString(await read_frame(reader))
                method = request.WhichOneof("value")
                if method not in self._handlers:
                    response = Response(exception={"error": "keptword does not serve this ABCI method"})
                else:
                    try:
                        response = Response(
                            **{method: await self._handlers[method](getattr(request, method))}
                        )
                    except Exception as error:
                        self._failures.put_nowait(error)
                        return
                if writer.is_closing():
                    return
                writer.write(frame(response.SerializeToString()))
                await writer.drain()
        except (asyncio.IncompleteReadError, OSError):
            pass
        except DecodeError as error:
            log.warning("closed a connection that does not speak ABCI: %s", error)


async def read_frame(reader: asyncio.StreamReader) -> bytes:
    length = 0
    for shift in range(0, 28, 7):
        (byte,) = await reader.readexactly(1)
        length |= (byte & 0x7F) << shift
        if byte < 0x80 and length <= MAX_MESSAGE_BYTES:
            return await reader.readexactly(length)
        if byte < 0x80:
            break
    raise DecodeError(f"a message has more than {MAX_MESSAGE_BYTES} bytes")


def frame(message: bytes) -> bytes:
    prefix, length = bytearray(), len(message)
    while length > 0x7F:
        prefix.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes([*prefix, length]) + message


async def _echo(request: Message) -> Reply:
    return {"message": request.message}


async def _flush(request: Message) -> Reply:
    return {}
