"""Asking a local node how it is, without the cost of importing the SDK."""

import http.client
import json
from typing import Any

from keptword.client.home import devnet_token
from keptword_devnet.launcher.record import DevnetNode

TIMEOUT_SECONDS = 2


def _get(node: DevnetNode, path: str, token: str | None = None) -> tuple[int, bytes]:
    connection = http.client.HTTPConnection(node.url.removeprefix("http://"), timeout=TIMEOUT_SECONDS)
    try:
        connection.request("GET", path, headers={"Authorization": f"Bearer {token}"} if token else {})
        response = connection.getresponse()
        return response.status, response.read()
    except (OSError, ValueError, http.client.HTTPException):
        return 0, b""
    finally:
        connection.close()


def status(node: DevnetNode, chain_id: str) -> dict[str, Any] | None:
    """The node's status, or None unless a node of this chain answers at its URL."""
    code, body = _get(node, "/v1/status", devnet_token(node.home.parents[1]))
    if code == 401:
        # Its user has revoked the devnet's token, and the node is no less alive for that.
        code, body = _get(node, "/v1/about")
    try:
        answer: dict[str, Any] = json.loads(body)
        return answer if code == 200 and answer["chain_id"] == chain_id else None
    except (ValueError, LookupError, TypeError):
        return None


def why_not_ready(node: DevnetNode) -> str | None:
    code, body = _get(node, "/healthz")
    return None if code == 200 else str(_field(body, "detail") or "it does not answer")


def cometbft_warning(node: DevnetNode) -> str | None:
    """What the node has to say about the release of its CometBFT."""
    _, body = _get(node, "/v1/validators", devnet_token(node.home.parents[1]))
    warning: str | None = (_field(body, "cometbft") or {}).get("warning")
    return warning


def _field(body: bytes, name: str) -> Any:
    try:
        return json.loads(body)[name]
    except (ValueError, LookupError, TypeError):
        return None


def is_ready(node: DevnetNode) -> bool:
    return _get(node, "/healthz")[0] == 200
