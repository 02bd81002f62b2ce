"""What a client sends to prove who it is: a node's token, a proxy's login, and any other headers.

They go only to the nodes that the caller named, since no redirect is ever followed, and no error repeats them.
"""

import os
import re
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from keptword.client.home import TOKEN_VARIABLE
from keptword.errors import Refusal

Token = str | Mapping[str, str] | None
"""One for all nodes, or each node's by its URL. "" is none at all."""

_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
_HEADER_VALUE = re.compile(r"[\t -~]*")
_OURS = ("accept", "connection", "content-length", "content-type", "transfer-encoding")


@dataclass(frozen=True, repr=False)
class Credentials:
    token: Token = None
    basic_auth: tuple[str, str] | None = None
    headers: Mapping[str, str] = field(default_factory=dict)

    def headers_for(self, node: str, login: tuple[str, str] | None) -> dict[str, str]:
        """`login` is the one in this node's own URL."""
        headers = dict(_checked_header(name, value) for name, value in self.headers.items())
        if login := login or self.basic_auth:
            headers["authorization"] = _basic(login)
        if token := self._token_for(node):
            if not re.fullmatch("[!-~]+", token):
                raise Refusal("bad_token", "the token has a space or an odd character in it; copy it again")
            is_taken = "authorization" in headers
            headers |= {"keptword-token": token} if is_taken else {"authorization": f"Bearer {token}"}
        return {name.title(): value for name, value in headers.items()}

    def _token_for(self, node: str) -> str:
        token = self.token
        if isinstance(token, Mapping):
            token = {split_url(url)[0]: each for url, each in token.items()}.get(node)
        return (os.environ.get(TOKEN_VARIABLE, "") if token is None else token).strip()


def split_url(text: str) -> tuple[str, tuple[str, str] | None]:
    """A node's URL in its plain form, which is fit to be shown, and the user and password that it held."""
    url = text.strip()
    url = (url if "://" in url else f"http://{url}").rstrip("/")
    login = None
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        if parts.password is not None:
            login = unquote(parts.username or ""), unquote(parts.password)
            url = url.replace(parts.netloc, parts.netloc.rpartition("@")[2], 1)
    except ValueError:
        sound = False
    if not sound or not all("!" <= letter <= "~" and letter not in "?#@" for letter in url):
        shown = re.sub(r"(?s)(?<=[?#]).+|kw_\w+", "...", re.sub(r"(?s)^(\w+://)?.*@", r"\1...@", text))
        raise Refusal("bad_node", f"{shown!r} is not a node's URL; write it like http://127.0.0.1:7700")
    return url, login


def _basic(login: tuple[str, str]) -> str:
    if isinstance(login, str) or len(login) != 2 or ":" in login[0]:
        raise Refusal("bad_auth", "basic authentication takes a user name without a colon, and a password")
    return "Basic " + b64encode(":".join(login).encode(errors="surrogateescape")).decode()


def _checked_header(name: str, value: str) -> tuple[str, str]:
    if not _HEADER_NAME.fullmatch(name):
        raise Refusal("bad_header", "a header's name has only letters, digits and marks such as '-'")
    if name.lower() in _OURS:
        raise Refusal("bad_header", f"the client sets the header {name} itself")
    if not _HEADER_VALUE.fullmatch(value.strip()):
        raise Refusal("bad_header", f"the value of the header {name} must be one line of ASCII")
    return name.lower(), value.strip()
