"""Stand-ins for Stripe and EasyPost, so that the shop needs no account. A real marketplace deletes this file.

Stripe is `localstripe`. Left to itself, that listens on every interface, answers pages of any origin, keeps its state
in /tmp, sends each webhook only once and ignores idempotency keys. Here it does none of those things.

`localstripe` is under version 3 of the GPL. Only this file imports it, and this file runs as a process of its own.
"""

import asyncio
import hmac
import json
import pickle
import secrets
import sys
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import aiohttp
from aiohttp import web
from aiohttp.typedefs import Handler
from jinja2 import Environment, FileSystemLoader
from localstripe import resources, server

from keptword import AsyncClient

from .settings import Settings, load_settings

SCANS = {
    "in_transit": ("arrived_at_facility", "Picked up"),
    "available_for_pickup": ("arrived_at_pickup_location", "Held for collection"),
    "delivered": ("arrived_at_destination", "Delivered"),
}
RETRY_S = 0.5
Json = dict[str, Any]


def signature(sender: str, body: bytes, settings: Settings) -> dict[str, str]:
    if sender == "easypost":
        digest = hmac.digest(settings.easypost_secret.encode(), body, "sha256").hex()
        return {"X-Hmac-Signature": f"hmac-sha256-hex={digest}"}
    now = int(datetime.now(UTC).timestamp())
    digest = hmac.digest(settings.stripe_secret.encode(), b"%d.%b" % (now, body), "sha256").hex()
    return {"Stripe-Signature": f"t={now},v1={digest}"}


def tracking_detail(status: str, at: int) -> Json:
    detail, message = SCANS.get(status, ("label_created", "Label created"))
    moment = f"{datetime.fromtimestamp(at, UTC):%Y-%m-%dT%H:%M:%SZ}"
    return {
        "object": "TrackingDetail",
        "status": status,
        "status_detail": detail,
        "message": message,
        "datetime": moment,
    }


def tracker_event(tracker: Json) -> Json:
    name = f"evt_{secrets.token_hex(16)}"
    return {
        "id": name,
        "object": "Event",
        "mode": "test",
        "description": "tracker.updated",
        "result": tracker,
    }


class Providers:
    """All that it remembers is in localstripe's store, which is saved after each POST."""

    def __init__(self, home: Path) -> None:
        self.settings, self.file = load_settings(home / "backend"), home / "providers.pickle"
        self.store = resources.store
        resources.Store.dump_to_disk = lambda _: None
        resources.schedule_webhook = lambda event: self.send("stripe", event._export())
        if self.file.exists():
            self.store.update(pickle.loads(self.file.read_bytes()))
        self.outbox: list[tuple[str, bytes]] = self.store.setdefault("outbox", [])
        self.trackers: dict[str, Json] = self.store.setdefault("trackers", {})
        self.answers: dict[str, tuple[int, str | None]] = self.store.setdefault("answers", {})
        self.pages = Environment(
            loader=FileSystemLoader(Path(__file__).with_name("templates")), autoescape=True
        )

    def send(self, sender: str, event: Json) -> None:
        self.outbox.append((sender, json.dumps(event).encode()))

    def save(self) -> None:
        draft = self.file.with_suffix(".new")
        draft.write_bytes(pickle.dumps(dict(self.store)))
        draft.replace(self.file)

    @web.middleware
    async def remember(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.headers.get("Origin", self.settings.providers_url) != self.settings.providers_url:
            raise web.HTTPForbidden
        if request.method == "GET":
            return await handler(request)
        await request.read()  # Nothing waits from here on, so two requests with one key cannot both run.
        if (key := request.headers.get("Idempotency-Key")) in self.answers:
            status, text = self.answers[key]
            return web.json_response(text=text, status=status)
        answer = await handler(request)
        if key and isinstance(answer, web.Response):
            self.answers[key] = answer.status, answer.text
        self.save()
        return answer

    async def create_tracker(self, request: web.Request) -> web.Response:
        asked = (await request.json())["tracker"]
        code = asked["tracking_code"]
        tracker = {
            "id": f"trk_{secrets.token_hex(16)}",
            "object": "Tracker",
            "mode": "test",
            "tracking_code": code,
            "carrier": asked["carrier"],
            "status": "pre_transit",
            "tracking_details": [],
            "public_url": f"{self.settings.providers_url}/track/{code}",
        }
        return web.json_response(self.trackers.setdefault(code, tracker), status=201)

    async def track(self, request: web.Request) -> web.Response:
        """The parcel's public page, where you play the carrier."""
        if (tracker := self.trackers.get(request.match_info["code"])) is None:
            raise web.HTTPNotFound
        if request.method == "GET":
            page = self.pages.get_template("parcel.html").render(
                tracker=tracker, scans=SCANS, shop=self.settings.shop_url
            )
            return web.Response(text=page, content_type="text/html")
        if (status := str((await request.post()).get("status"))) not in SCANS:
            raise web.HTTPBadRequest
        # The carrier's clock follows `keptword devnet warp`.
        async with AsyncClient(self.settings.node_url, token=self.settings.node_token) as chain:
            scan = tracking_detail(status, (await chain.status())["market_time"])
        tracker["tracking_details"].append(scan)
        tracker.update(status=status, status_detail=scan["status_detail"])
        self.send("easypost", tracker_event(tracker))
        return web.Response(status=303, headers={"Location": tracker["public_url"]})

    async def run(self) -> None:
        app = web.Application(middlewares=[self.remember])
        app.router.add_post("/v2/trackers", self.create_tracker)
        app.router.add_route("*", "/track/{code}", self.track)
        app.router.add_static("/static", Path(__file__).with_name("static"))
        stripe = web.Application(middlewares=[server.error_middleware, server.auth_middleware])
        for route in server.app.router.routes():
            if (path := route.resource.canonical).startswith("/v1/"):
                stripe.router.add_route(route.method, path.removeprefix("/v1"), route.handler)
        app.add_subapp("/v1", stripe)
        runner = web.AppRunner(app)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", urlsplit(self.settings.providers_url).port).start()
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(30)) as session:
            while True:
                for sender, body in [*self.outbox]:
                    url = f"{self.settings.shop_url}/webhooks/{sender}"
                    headers = {"Content-Type": "application/json", **signature(sender, body, self.settings)}
                    with suppress(aiohttp.ClientError, TimeoutError):
                        async with session.post(
                            url, data=body, headers=headers, allow_redirects=False
                        ) as answer:
                            if answer.status < 300:
                                self.outbox.remove((sender, body))
                                self.save()
                await asyncio.sleep(RETRY_S if self.outbox else RETRY_S / 5)


if __name__ == "__main__":
    asyncio.run(Providers(Path(sys.argv[1])).run())
