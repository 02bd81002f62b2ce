"""What lies outside /v1: the explorer, the JavaScript module, the schema, metrics and readiness."""

import re
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from aiohttp import web

from keptword.answers.fields import Document
from keptword.answers.service import Health
from keptword.api import compression, metrics, parameters
from keptword.api.call import Call
from keptword.api.problems import Problem, quoted
from keptword.api.routing import Routes
from keptword.errors import Refusal

EXPLORER = Path(__file__).parent.parent / "explorer"
MODULE = Path(__file__).parents[2] / "js"
MODULE_FOLDER = "js"
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self';"
    " font-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
MEDIA_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".json": "application/json",
    ".svg": "image/svg+xml",
    ".png": "image/png",
    ".ico": "image/x-icon",
    ".woff2": "font/woff2",
}

_COMMENT_LINES = re.compile(rb"^ *(?://.*|/\*\*(?:(?!\*/)[\s\S])*\*/)$", re.MULTILINE)
_PATH_PREFIX = re.compile(r"(/[\w.~%-]+){1,16}", re.ASCII)

routes = Routes("Node")
FILE = parameters.text("file", "The name of one of the explorer's files.")
FOLDER = parameters.text("folder", "The name of one of the explorer's folders.")


@routes.get("/", answer=str, media_type="text/html")
def explorer(call: Call) -> web.Response:
    """The explorer."""
    return _serve_file(call, "index.html")


@routes.get("/static/{file}", FILE, answer=Any, media_type="*/*")
def explorer_file(call: Call, file: str) -> web.Response:
    """A file of the explorer's."""
    return _serve_file(call, file)


@routes.get("/static/{folder}/{file}", FOLDER, FILE, answer=Any, media_type="*/*")
def explorer_file_in_folder(call: Call, folder: str, file: str) -> web.Response:
    """A file in a folder of the explorer's.

    The folder `js` holds the JavaScript module and the badge, which a page of any origin may load.
    """
    call.is_for_any_origin |= folder == MODULE_FOLDER
    return _serve_file(call, f"{folder}/{file}")


@routes.get("/healthz", is_quick=True)
def readiness(call: Call) -> Health:
    """Whether the node is known to be current.

    Any other node answers 503 with a `reason`, also one that merely hears too little to know.
    """
    height = call.ledger.tip.height
    if why := call.node.engine.not_ready:
        raise Problem("not_ready", why.detail, reason=why.code)
    return {"status": "ok", "height": height}


@routes.get("/metrics", answer=str, media_type="text/plain")
def prometheus_metrics(call: Call) -> web.Response:
    """Metrics in the Prometheus text format."""
    return web.Response(body=call.service.metrics.render(), headers=call.headers(metrics.MEDIA_TYPE))


@routes.get("/openapi.json")
def openapi_document(call: Call) -> Document:
    """This document.

    Its server's URL is relative to the document, and so holds under any path prefix. For tools that cannot resolve
    such a URL, a proxy can name the prefix in `X-Forwarded-Prefix`.
    """
    prefix = call.request.headers.get("X-Forwarded-Prefix", "").rstrip("/")
    server = {"url": prefix if _PATH_PREFIX.fullmatch(prefix) else "."}
    return {**_openapi_document(call.service.settings.private), "servers": [server]}


@cache
def _openapi_document(private: bool) -> Document:
    from keptword.api.openapi import describe
    from keptword.api.routes import ROUTES

    return describe(ROUTES, private)


@cache
def _files() -> dict[str, tuple[bytes, str, str]]:
    """Content, media type and entity tag by name. A request picks from these, and never names a path on disk."""
    files = {}
    paths = {path.relative_to(EXPLORER).as_posix(): path for path in EXPLORER.rglob("*")}
    paths |= {f"{MODULE_FOLDER}/{path.name}": path for path in MODULE.glob("*.js")}
    for name, path in paths.items():
        if path.suffix in MEDIA_TYPES and path.is_file():
            content = path.read_bytes()
            if path.parent == MODULE:
                # Types and reasons are a third of what every shopper would download. Line numbers stay.
                content = _COMMENT_LINES.sub(lambda comment: b"\n" * comment[0].count(b"\n"), content)
            tag = f'"{sha256(content).hexdigest()[:32]}"'
            files[name] = content, MEDIA_TYPES[path.suffix], tag
    return files


def _serve_file(call: Call, name: str) -> web.Response:
    if name not in _files():
        raise Refusal("unknown_route", f"the explorer has no file {quoted(name)}")
    content, media_type, tag = _files()[name]
    headers = call.headers(media_type)
    headers |= {
        "ETag": f"W/{tag}" if compression.takes_gzip(call.request) else tag,
        "Content-Security-Policy": CONTENT_SECURITY_POLICY,
        "Referrer-Policy": "no-referrer",
    }
    if tag in call.request.headers.get("If-None-Match", ""):
        response = web.Response(status=304, headers=headers)
    else:
        response = web.Response(body=content, headers=headers)
    return compression.compressed(call.request, response, compression.constant)
