"""A client for the few routes of CometBFT's JSON-RPC that we use."""

from typing import Any

import aiohttp
import orjson

from keptword.engines.cometbft.settings import Address
from keptword.errors import KeptwordError

MAX_ANSWER_BYTES = 4 * 1024 * 1024
TIMEOUT_S = 30


class RpcFailure(KeptwordError):
    """CometBFT is not there, or has refused. Either may pass."""


class Rpc:
    def __init__(self, address: Address) -> None:
        self.url = f"http://{address}"
        self._session: aiohttp.ClientSession | None = None

    async def call(self, method: str, **params: str) -> Any:
        if self._session is None:
            timeout = aiohttp.ClientTimeout(total=TIMEOUT_S, sock_connect=5)
            self._session = aiohttp.ClientSession(timeout=timeout)
        request = orjson.dumps({"jsonrpc": "2.0", "id": 0, "method": method, "params": params})
        try:
            async with self._session.post(self.url, data=request, allow_redirects=False) as response:
                body = bytearray()
                async for piece in response.content.iter_any():
                    body += piece
                    if len(body) > MAX_ANSWER_BYTES:
                        raise ValueError("the answer is too long")
            answer = orjson.loads(body)
            if "error" in answer:
                raise RpcFailure("cometbft_refused", f"{self.url} refused {method}: {answer['error']!s:.300}")
            return answer["result"]
        except (aiohttp.ClientError, OSError, ValueError, KeyError, TypeError) as error:
            cause = str(error) or type(error).__name__
            raise RpcFailure("cometbft_unreachable", f"{self.url} did not answer {method}: {cause}") from None

    async def close(self) -> None:
        if self._session is not None:
            await self._session.close()
            self._session = None
