"""What a handler works with: the node, the request, and the allowances that all requests share."""

import asyncio
from dataclasses import dataclass
from typing import Any

import orjson
from aiohttp import web
from aiohttp.http import HttpProcessingError, HttpVersion11

from keptword.api.allowance import Allowance
from keptword.api.gate import Gate
from keptword.api.kept import KeptAnswers
from keptword.api.likeness import Lookalikes
from keptword.api.metrics import Metrics
from keptword.api.pacing import Pacer
from keptword.api.rankings import Rankings
from keptword.api.settings import ApiSettings
from keptword.api.tokens import Grant
from keptword.errors import Refusal
from keptword.ledger.ledger import Ledger
from keptword.node.node import Node

EXPOSED_HEADERS = "Keptword-Height, Keptword-Chain, Retry-After"


def to_json(value: Any) -> bytes:
    return orjson.dumps(value, default=bytes.hex)


class Service:
    """What lasts from one request to the next."""

    def __init__(self, node: Node, settings: ApiSettings) -> None:
        limits = settings.limits
        self.node = node
        self.settings = settings
        self.waiting = Allowance(limits.waiting_requests, "too_many_waiting", "waiting requests")
        self.streams = Allowance(limits.streams, "too_many_streams", "streams")
        self.bodies = Allowance(limits.held_body_bytes, "busy", "bytes of request bodies")
        self.metrics = Metrics(node)
        self.metrics.publish(
            "http_waiting_requests", "Requests that wait for a block.", lambda: self.waiting.used
        )
        self.metrics.publish("http_streams", "Open event streams.", lambda: self.streams.used)
        self.metrics.publish("http_held_body_bytes", "Of unanswered requests.", lambda: self.bodies.used)
        self.gate = Gate(settings)
        self.metrics.publish("http_rated_clients", "Those that the rate limits remember.", self.gate.clients)
        self.pacer = Pacer(limits.long_queries)
        self.rankings = Rankings(node.ledger, self.pacer)
        self.lookalikes = Lookalikes(node.ledger, self.pacer)
        self.kept = KeptAnswers(node.ledger)


@dataclass(slots=True)
class Call:
    service: Service
    node: Node
    ledger: Ledger
    request: web.BaseRequest
    held_bytes: int = 0
    stream: web.StreamResponse | None = None
    """Set once a stream's head has left, after which no other answer can be given."""
    grant: Grant | None = None
    is_for_any_origin: bool = False
    """True on a private node's public routes, which any shop's page may read."""

    @property
    def is_revoked(self) -> bool:
        """Whether the token that opened this request has stopped holding since."""
        service = self.service
        return (
            service.settings.private
            and self.grant is not None
            and not service.gate.tokens.still_holds(self.grant)
        )

    def headers(self, media_type: str = "") -> dict[str, str]:
        headers = {
            "Server": "keptword",
            "Keptword-Height": str(self.ledger.tip.height),
            "Keptword-Chain": self.ledger.genesis.chain_id,
            "X-Content-Type-Options": "nosniff",
            "Cache-Control": "no-cache" if self.grant is None else "no-store",
        }
        if media_type:
            headers["Content-Type"] = media_type
        if self.is_for_any_origin or self.service.settings.cors_origins:
            headers["Vary"] = "Origin"
            if origin := self.allowed_origin():
                headers["Access-Control-Allow-Origin"] = origin
                headers["Access-Control-Expose-Headers"] = EXPOSED_HEADERS
        return headers

    def allowed_origin(self) -> str | None:
        origins = self.service.settings.cors_origins
        origin = self.request.headers.get("Origin")
        return "*" if self.is_for_any_origin or "*" in origins else origin if origin in origins else None

    def respond(self, document: Any, status: int = 200) -> web.Response:
        return web.Response(status=status, body=to_json(document), headers=self.headers("application/json"))

    @property
    def wants_stream(self) -> bool:
        return self.request.method == "GET" and "text/event-stream" in self.request.headers.get("Accept", "")

    async def body(self, most_bytes: int) -> bytes:
        """The request's body. It counts against the node's allowance until the request is answered."""
        request = self.request
        limits = self.service.settings.limits
        most_bytes = min(most_bytes, limits.body_bytes)
        if request.headers.get("Content-Encoding", "identity").lower() != "identity":
            raise Refusal("unsupported_media_type", "send the body without Content-Encoding")
        if (request.content_length or 0) > most_bytes:
            raise _too_large(most_bytes)
        if request.version == HttpVersion11 and request.headers.get("Expect", "").lower() == "100-continue":
            await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        chunks = []
        try:
            async with asyncio.timeout(limits.body_timeout_s):
                while chunk := await request.content.readany():
                    if self.held_bytes + len(chunk) > most_bytes:
                        raise _too_large(most_bytes)
                    self.service.bodies.take(len(chunk))
                    self.held_bytes += len(chunk)
                    chunks.append(chunk)
        except TimeoutError:
            raise Refusal("too_slow", f"a body must arrive within {limits.body_timeout_s:g} s") from None
        except (web.RequestPayloadError, HttpProcessingError):
            raise Refusal("bad_request", "the body breaks off, or its chunks are not valid HTTP") from None
        return b"".join(chunks)


def _too_large(most_bytes: int) -> Refusal:
    return Refusal(
        "body_too_large", f"this route takes a body of at most {most_bytes} bytes; send less at a time"
    )
