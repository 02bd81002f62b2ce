"""Who is asking, and whether it has asked too often. `disclosure` decides what it may then see."""

from math import ceil

from aiohttp import web

from keptword.api.problems import Problem
from keptword.api.rates import Limiter, client_of
from keptword.api.settings import ApiSettings
from keptword.api.tokens import Grant, Tokens, digest
from keptword.errors import Refusal

TOKEN_HEADER = "Keptword-Token"
"""For a client whose Authorization header is taken by a proxy's own login."""


class Gate:
    def __init__(self, settings: ApiSettings) -> None:
        rate = settings.rate
        self._settings = settings
        self.tokens = Tokens(settings.tokens_file)
        self._by_address, self._by_token = (
            None if per_second is None else Limiter(per_second, rate.burst_s, rate.clients)
            for per_second in (rate.per_address, rate.per_token)
        )
        self.is_needed = settings.private or rate.per_address is not None or rate.per_token is not None

    def admit(self, request: web.BaseRequest, now: float, is_counted: bool) -> Grant | None:
        """The grant of the request's token, or None for a stranger."""
        token = _token_of(request)
        grant = self.tokens.find(digest(token)) if token else None
        if is_counted:
            self._count(request, grant, now)
        # An open node may stand behind a proxy that has bearer tokens of its own.
        if token and grant is None and self._settings.private:
            raise bad_token()
        return grant

    def clients(self) -> int:
        return len(self._by_address or ()) + len(self._by_token or ())

    def _count(self, request: web.BaseRequest, grant: Grant | None, now: float) -> None:
        limiter = self._by_address if grant is None else self._by_token
        if limiter is None:
            return
        if grant is None:
            forwarded_for = request.headers.getall("X-Forwarded-For", ())
            wait_s = limiter.wait_s(
                client_of(request.remote, forwarded_for, self._settings.trusted_proxies), now
            )
        else:
            wait_s = limiter.wait_s(grant.sha256, now)
        if wait_s:
            whom = "an address" if grant is None else "a token"
            detail = (
                f"this node allows {whom} {limiter.per_second:g} requests a second; wait {ceil(wait_s)} s"
            )
            raise Problem("rate_limited", detail, retry_after_s=ceil(wait_s))


def bad_token() -> Refusal:
    return Refusal(
        "bad_token",
        "the token is unknown to this node, has expired or was revoked; ask its operator for another",
    )


def _token_of(request: web.BaseRequest) -> str:
    if token := request.headers.get(TOKEN_HEADER):
        return token
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""
