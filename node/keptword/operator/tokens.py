"""Makes and revokes the access tokens of a node, whether or not it runs. A token is shown once, and never stored."""

import fcntl
import os
import secrets
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from keptword.api.tokens import MAX_TOKENS, PREFIX, SCOPES, Grant, Scope, digest, grants_text, read_grants
from keptword.errors import Refusal
from keptword.operator.files import sync, write_text, writing
from keptword.protocol.names import NAME_RULE, is_name


def issue(
    path: Path, name: str, scopes: Collection[Scope], lifetime_seconds: int | None = None
) -> tuple[str, Grant]:
    if not is_name(name) or name.startswith(PREFIX):
        raise Refusal("bad_name", f"a token's name must be {NAME_RULE}, and cannot start with {PREFIX}")
    token, now = PREFIX + secrets.token_hex(32), int(time.time())
    expires_at = None if lifetime_seconds is None else now + lifetime_seconds
    grant = Grant(name, digest(token), tuple(scope for scope in SCOPES if scope in scopes), now, expires_at)
    with _changing(path) as grants:
        if any(each.name == name for each in grants):
            raise Refusal(
                "name_taken", f"a token is called {name!r} already; revoke it, or choose another name"
            )
        if len(grants) >= MAX_TOKENS:
            raise Refusal("too_many", f"a node has at most {MAX_TOKENS} tokens; revoke one first")
        grants.append(grant)
    return token, grant


def revoke(path: Path, name_or_token: str) -> Grant:
    """Whoever finds a leaked token need not know its name."""
    with _changing(path) as grants:
        for grant in grants:
            if grant.name == name_or_token or grant.sha256 == digest(name_or_token):
                grants.remove(grant)
                return grant
        raise Refusal(
            "unknown_token", f"{path} has no such token; `keptword node tokens list` shows their names"
        )


@contextmanager
def _changing(path: Path) -> Iterator[list[Grant]]:
    """Changes take turns, or one could bring back a token that another has just revoked."""
    path = path.resolve()
    with writing(path):
        folder = os.open(path.parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        grants = read_grants(path)
        yield grants
        write_text(path, grants_text(grants))
        # Under sudo the file would be root's, and with a strict umask the node could not read it.
        with suppress(OSError):
            os.chown(path, os.fstat(folder).st_uid, os.fstat(folder).st_gid)
        sync(path.parent)
    finally:
        os.close(folder)
