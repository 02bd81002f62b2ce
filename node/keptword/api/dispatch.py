"""Takes each request through routing, access and its handler, and turns every failure into a problem document."""

import asyncio
from collections.abc import Mapping, Sequence
from time import monotonic
from typing import cast

from aiohttp import web

from keptword.api import compression, disclosure, lookup
from keptword.api.call import Call, Service
from keptword.api.connections import Connection, log
from keptword.api.gate import TOKEN_HEADER, bad_token
from keptword.api.kept import Asked
from keptword.api.problems import Problem, problem_response
from keptword.api.routes import ROUTES
from keptword.api.routing import Route, Router
from keptword.api.streams import reach
from keptword.api.tokens import redacted
from keptword.errors import Halt, KeptwordError, Refusal

YIELD_AFTER_S = 0.001
ALLOWED_HEADERS = f"Content-Type, Last-Event-ID, Cache-Control, Authorization, {TOKEN_HEADER}"
NOT_RATED = ("/healthz", "/", "/static/{file}", "/static/{folder}/{file}")
"""They cost no more than a refusal would, and one visit to the explorer asks for dozens of its files."""


class Dispatcher:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._router = Router(ROUTES)
        self.halt: Halt | None = None
        self.has_halted = asyncio.Event()

    async def __call__(self, request: web.BaseRequest) -> web.StreamResponse:
        started = monotonic()
        service = self._service
        connection = cast(Connection, request.protocol)
        connection.begin()
        call = Call(service, service.node, service.node.ledger, request)
        route = None
        try:
            if connection.turned_away or self.halt:
                raise self._unavailable(connection)
            try:
                methods, segments, query = self._find(call, started)
                route = methods.get("GET" if request.method == "HEAD" else request.method)
                if service.gate.is_needed:
                    _admit(call, methods, started)
                response = (
                    await _answer(call, route, segments, query) if route else _other_method(call, methods)
                )
            except Problem as problem:
                await _add_suggestions(call, problem)
                raise
            if self.halt:
                # Another request found damage while this one waited.
                raise self.halt
        except Exception as error:
            response = self._failure(call, error)
        finally:
            service.bodies.used -= call.held_bytes
            ended = monotonic()
            connection.end(ended)
        if connection.turned_away or call.stream is not None or not request.content.is_eof():
            response.force_close()
        service.metrics.count(route, response.status, None if call.stream is not None else ended - started)
        if ended - started > YIELD_AFTER_S:
            # Since Python 3.12 aiohttp runs a client's pipelined requests without a pause between them.
            await asyncio.sleep(0)
        return response

    def _find(self, call: Call, now: float) -> tuple[Mapping[str, Route], list[str], str]:
        target = call.request.raw_path
        try:
            return self._router.find(target)
        except Problem:
            grant = call.service.gate.admit(call.request, now, is_counted=False)
            sees_all = not call.service.settings.private or (grant is not None and "read" in grant.scopes)

            def is_account(name: str) -> bool:
                if sees_all:
                    return lookup.find_member(call.ledger.directory, name) is not None
                return disclosure.is_public_seller(call.ledger, name)

            if found := self._router.find_rejoined(target, is_account):
                return found
            call.service.gate.admit(call.request, now, is_counted=True)
            raise

    def _unavailable(self, connection: Connection) -> KeptwordError:
        most = connection.listener.capacity
        detail = f"this node holds at most {most} connections; try again in a moment, or use another node"
        return self.halt or Refusal("too_many_connections", detail)

    def _failure(self, call: Call, error: Exception) -> web.StreamResponse:
        if isinstance(error, Halt):
            self.halt = self.halt or error
            self.has_halted.set()
            # The cause names the operator's files, so it goes to the operator and not to the client.
            refusal = Refusal("halted", "this node is stopping because its storage failed; use another node")
        elif isinstance(error, Refusal):
            refusal = error
        elif isinstance(error, ConnectionError):
            refusal = Refusal("bad_request", "the connection was lost")
        else:
            log.error(
                "%s %r failed", call.request.method, redacted(call.request.raw_path)[:200], exc_info=error
            )
            refusal = Refusal("internal_error", "this is a bug in the node; its log has the details")
        return _problem(call, refusal) if call.stream is None else call.stream


def _admit(call: Call, methods: Mapping[str, Route], now: float) -> None:
    reading = methods.get("GET")
    call.is_for_any_origin = (
        call.service.settings.private and reading is not None and disclosure.is_public(reading)
    )
    # A browser sends its preflight without the token, and would not show the page a 429 to it.
    is_free = call.request.method == "OPTIONS" or (reading is not None and reading.path in NOT_RATED)
    call.grant = call.service.gate.admit(call.request, now, is_counted=not is_free)


async def _answer(call: Call, route: Route, segments: Sequence[str], query: str) -> web.StreamResponse:
    is_stranger = call.service.settings.private and not disclosure.opens(call.grant, route)
    if is_stranger and not disclosure.is_public(route):
        raise disclosure.denial(call.grant, route)
    if not route.is_kept:
        return await _work_out(call, route, segments, query, is_stranger)
    service, request = call.service, call.request
    takes_gzip = route.path in compression.BY_PATH and compression.takes_gzip(request)
    asked = Asked(request.raw_path, is_stranger, call.grant is not None, takes_gzip, call.allowed_origin())
    if (response := service.kept.get(asked)) is None:
        tip, omissions = call.ledger.tip, service.lookalikes.omissions
        response = cast(web.Response, await _work_out(call, route, segments, query, is_stranger))
        # During a pause a block may have come, or the look-alikes may have been given up on.
        if call.ledger.tip is tip and service.lookalikes.omissions == omissions:
            service.kept.keep(asked, response)
    return response


async def _work_out(
    call: Call, route: Route, segments: Sequence[str], query: str, is_stranger: bool
) -> web.StreamResponse:
    arguments = route.arguments(segments, query)
    min_height = arguments.pop("min_height", 0)
    if min_height > call.ledger.tip.height:
        await reach(call, min_height)
    if not route.is_quick:
        await call.service.pacer.take_turn()
    if is_stranger:
        disclosure.check_question(call.ledger, call.grant, route, arguments)
    answer = route.handler(call, **arguments)
    if route.is_async:
        answer = await answer
    if type(answer) is not dict:
        return cast(web.StreamResponse, answer)
    # A read may have waited for what happened after its token was revoked. A submission must learn its outcome.
    if call.grant is not None and route.method == "GET" and call.is_revoked:
        raise bad_token()
    response = call.respond(disclosure.screened(call.ledger, route, answer) if is_stranger else answer)
    compress = compression.BY_PATH.get(route.path)
    return compression.compressed(call.request, response, compress) if compress else response


async def _add_suggestions(call: Call, problem: Problem) -> None:
    if problem.suggest is not None:
        await call.service.pacer.take_turn()
        problem.suggestions = problem.suggest()


def _other_method(call: Call, methods: Mapping[str, Route]) -> web.StreamResponse:
    request = call.request
    allowed = ", ".join([*methods, *(["HEAD"] if "GET" in methods else []), "OPTIONS"])
    if request.method != "OPTIONS":
        response = _problem(call, Refusal("method_not_allowed", f"this route takes {allowed}"))
    elif "Access-Control-Request-Method" not in request.headers:
        response = web.Response(status=204, headers=call.headers())
    elif call.allowed_origin() is None:
        remedy = "its operator can add this one to cors_origins"
        raise Refusal("origin_not_allowed", f"this node does not answer pages from other origins; {remedy}")
    else:
        response = web.Response(status=204, headers=call.headers())
        response.headers["Access-Control-Allow-Methods"] = allowed
        response.headers["Access-Control-Allow-Headers"] = ALLOWED_HEADERS
        response.headers["Access-Control-Max-Age"] = "7200"
    response.headers["Allow"] = allowed
    return response


def _problem(call: Call, refusal: Refusal) -> web.Response:
    response = problem_response(refusal)
    response.headers.update(call.headers())
    return response
