"""Starts and stops the API."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any, NoReturn

from aiohttp import web
from aiohttp.http import RawRequestMessage
from yarl import URL

from keptword.api.call import Service
from keptword.api.connections import Listener
from keptword.api.dispatch import Dispatcher
from keptword.api.metrics import Metrics
from keptword.api.settings import ApiSettings, Limits
from keptword.node.node import Node

__all__ = ["Api", "ApiSettings", "Limits", "serve"]

_ROOT = URL("/")


class Api:
    """A running API."""

    def __init__(self, dispatcher: Dispatcher, metrics: Metrics, settings: ApiSettings, port: int) -> None:
        self._dispatcher = dispatcher
        self.metrics = metrics
        host = settings.host.strip("[]")
        self.port = port
        self.url = (
            f"http{'s' if settings.ssl_context else ''}://{f'[{host}]' if ':' in host else host}:{port}"
        )

    async def halted(self) -> NoReturn:
        """Raises the first `Halt` that a request meets. From then on, every request is answered with a 503."""
        await self._dispatcher.has_halted.wait()
        assert self._dispatcher.halt is not None
        raise self._dispatcher.halt


@asynccontextmanager
async def serve(node: Node, settings: ApiSettings) -> AsyncIterator[Api]:
    """Answer HTTP requests for `node`, whose engine must be set. Await `Api.halted` beside the engine."""
    loop = asyncio.get_running_loop()

    def make_request(message: RawRequestMessage, *parts: Any) -> web.BaseRequest:
        # We route by the raw target, and aiohttp would drop the connection over a bad host in an absolute one.
        message = message._replace(url=_ROOT) if message.url.absolute else message
        return web.BaseRequest(message, *parts, loop=loop)  # type: ignore[misc]

    service = Service(node, settings)
    dispatcher = Dispatcher(service)
    listener = Listener(
        web.Server(dispatcher, request_factory=make_request, handler_cancellation=True), settings
    )
    service.metrics.publish("http_connections", "Open client connections.", lambda: len(listener.admitted))
    service.metrics.publish(
        "http_slow_readers_dropped_total", "Cut off so far.", lambda: listener.dropped_readers
    )
    listening = asyncio.create_task(listener.run())
    try:
        yield Api(dispatcher, service.metrics, settings, listener.port)
    finally:
        service.lookalikes.close()
        listening.cancel()
        with suppress(asyncio.CancelledError):
            await listening
        await listener.close()
