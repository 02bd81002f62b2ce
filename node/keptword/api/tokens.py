"""Access tokens, and the file that lists them.

The file holds only each token's SHA-256. A token is 256 random bits, so a slow hash would add nothing. A running node
looks at the file on every request that bears a token, so a change holds from the next request on. A file that cannot
be read admits nobody.
"""

import logging
import os
import re
import time
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Literal, get_args

import msgspec

from keptword.errors import Refusal

FORMAT = 1
MAX_TOKENS = 1000
MAX_FILE_BYTES = 1024 * 1024
PREFIX = "kw_"

Scope = Literal["read", "send", "metrics"]
SCOPES: tuple[Scope, ...] = get_args(Scope)

_TOKEN = re.compile(f"{PREFIX}[0-9a-f]{{16,}}")

log = logging.getLogger("keptword.api")


class Grant(msgspec.Struct, frozen=True):
    """What one token opens."""

    name: str
    sha256: Annotated[str, msgspec.Meta(pattern="^[0-9a-f]{64}$")]
    scopes: tuple[Scope, ...]
    created_at: int
    expires_at: int | None = None

    @property
    def has_expired(self) -> bool:
        return self.expires_at is not None and time.time() >= self.expires_at


class _Versioned(msgspec.Struct):
    format: int


class _Listing(_Versioned):
    tokens: list[Grant]


def digest(token: str) -> str:
    return sha256(token.encode(errors="replace")).hexdigest()


def redacted(text: str) -> str:
    """For a client's text that is echoed or logged, as a token may have been pasted in the wrong place."""
    return _TOKEN.sub(f"{PREFIX}...", text)


def read_grants(path: Path) -> list[Grant]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES)
        version = msgspec.json.decode(data, type=_Versioned).format
        if version == FORMAT:
            return msgspec.json.decode(data, type=_Listing).tokens
        cause = f"it has format {version}, and this release reads {FORMAT}; upgrade keptword"
    except FileNotFoundError:
        return []
    except OSError as error:
        cause = f"{error.strerror}; check that the node's user owns it"
    except (ValueError, RecursionError, msgspec.DecodeError) as error:
        cause = f"{redacted(str(error))}; restore it, or delete it and make new tokens"
    raise Refusal("bad_tokens_file", f"cannot read the tokens in {path}: {cause}")


def grants_text(grants: list[Grant]) -> str:
    return msgspec.json.format(msgspec.json.encode(_Listing(FORMAT, grants))).decode() + "\n"


class Tokens:
    """A running node's view of the file."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._stamp: tuple[int, ...] = ()
        self._grants: dict[str, Grant] = {}

    def find(self, token_digest: str) -> Grant | None:
        self._follow_the_file()
        grant = self._grants.get(token_digest)
        return None if grant is None or grant.has_expired else grant

    def still_holds(self, grant: Grant) -> bool:
        return self.find(grant.sha256) == grant

    def _follow_the_file(self) -> None:
        if self._path is None:
            return
        try:
            found = os.stat(self._path)
        except OSError:
            self._stamp, self._grants = (), {}
            return
        stamp = (found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns)
        if stamp != self._stamp:
            self._stamp, self._grants = stamp, {}
            try:
                self._grants = {grant.sha256: grant for grant in read_grants(self._path)}
            except Refusal as refusal:
                log.error("no token is accepted: %s", refusal.detail)
