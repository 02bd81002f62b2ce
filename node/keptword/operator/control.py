"""A socket in the data folder, through which a running node hands its owner a snapshot of the ledger.

A connection is the request. The answer is a stream of MessagePack values: lists of entries, then nil, or else
a map with an error's code and detail. The node only reads; the backup command does the writing.
"""

import asyncio
import logging
import socket
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, chdir, suppress
from pathlib import Path

import msgpack

from keptword.errors import KeptwordError, Refusal
from keptword.ledger.leveldb import LevelStore
from keptword.operator.home import Home
from keptword.protocol.encoding import pack

Entry = tuple[bytes, bytes]

MAX_CHUNK_BYTES = 1024 * 1024
MAX_CHUNK_SECONDS = 0.005
"""How long a backup may keep the event loop from votes and requests at a time."""
STALL_SECONDS = 120
_SOCKET = "snapshot-1.sock"
_MAX_SOCKET_PATH_BYTES = 100

log = logging.getLogger("keptword.node")


@asynccontextmanager
async def serve_snapshots(home: Home, store: LevelStore) -> AsyncIterator[None]:
    senders: set[asyncio.Task[None]] = set()

    def accept(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if senders:
            writer.write(pack({"code": "busy", "detail": "another backup of this node is under way"}))
            writer.close()
        else:
            senders.add(task := asyncio.create_task(_send(store, writer)))
            task.add_done_callback(senders.discard)

    path, server = home.data / _SOCKET, None
    listener = socket.socket(socket.AF_UNIX)
    try:
        path.unlink(missing_ok=True)
        _at(path, listener.bind)
        path.chmod(0o600)
        server = await asyncio.start_unix_server(accept, sock=listener)
    except OSError as error:
        listener.close()
        log.warning("backups will need this node stopped, because it cannot make %s: %s", path, error)
    try:
        yield
    finally:
        if server:
            server.close()
            path.unlink(missing_ok=True)
        for task in senders:
            task.cancel()
        await asyncio.gather(*senders, return_exceptions=True)


async def _send(store: LevelStore, writer: asyncio.StreamWriter) -> None:
    try:
        try:
            for chunk in chunks(store.snapshot()):
                writer.write(pack(chunk))
                await asyncio.wait_for(writer.drain(), STALL_SECONDS)
                await asyncio.sleep(0)
            writer.write(pack(None))
        except KeptwordError as error:
            log.error("a backup failed: %s", error.detail, extra={"code": error.code})
            writer.write(pack({"code": error.code, "detail": error.detail}))
        writer.close()
        await asyncio.wait_for(writer.wait_closed(), STALL_SECONDS)
    except (OSError, RuntimeError):
        log.warning("a backup was broken off by its reader")
    finally:
        writer.transport.abort()


def chunks(entries: Iterator[Entry]) -> Iterator[list[Entry]]:
    while True:
        chunk, size, deadline = [], 0, time.monotonic() + MAX_CHUNK_SECONDS
        for entry in entries:
            chunk.append(entry)
            size += len(entry[0]) + len(entry[1])
            if size >= MAX_CHUNK_BYTES or time.monotonic() > deadline:
                break
        if not chunk:
            return
        yield chunk


def read_snapshot(home: Home) -> Iterator[list[Entry]]:
    """From the node that runs in `home`."""
    cause = "it stopped"
    with socket.socket(socket.AF_UNIX) as connection, suppress(msgpack.OutOfData):
        connection.settimeout(STALL_SECONDS)
        try:
            _at(home.data / _SOCKET, connection.connect)
            with connection.makefile("rb", buffering=0) as stream:
                for message in msgpack.Unpacker(stream, use_list=False):
                    if message is None:
                        return
                    if isinstance(message, dict):
                        raise Refusal(message["code"], message["detail"])
                    yield list(message)
        except OSError as error:
            cause = error.strerror or "it does not answer"
    raise Refusal(
        "backup_failed",
        f"the node in {home.path} sent no whole snapshot ({cause}); try again as its user, once it is serving",
    )


def _at(path: Path, use: Callable[[str], None]) -> None:
    """A socket's path has about 100 bytes, so a deep one is reached from its own folder."""
    if len(bytes(path)) <= _MAX_SOCKET_PATH_BYTES:
        use(str(path))
    else:
        with chdir(path.parent):
            use(path.name)
