"""What an operator can choose about the API."""

import re
from dataclasses import asdict, dataclass, field
from ipaddress import IPv4Network, IPv6Network
from pathlib import Path
from ssl import SSLContext

from keptword.errors import Refusal

MEBIBYTE = 1024 * 1024

Network = IPv4Network | IPv6Network

_ORIGIN = re.compile(r"\*|[a-z][a-z0-9+.-]*://[a-z0-9._\[\]:-]+")


@dataclass(frozen=True)
class Limits:
    """What all clients together, or one slow client, can make a node hold."""

    connections: int = 2048
    waiting_requests: int = 1024
    streams: int = 256
    long_queries: int = 128
    body_bytes: int = 8 * MEBIBYTE
    held_body_bytes: int = 64 * MEBIBYTE
    """The bodies of all unanswered requests together."""
    unread_answer_bytes: int = 64 * MEBIBYTE
    """What all slow readers together have yet to take."""
    head_timeout_s: float = 10
    body_timeout_s: float = 30
    read_timeout_s: float = 30
    idle_timeout_s: float = 75
    min_height_timeout_s: float = 2
    heartbeat_s: float = 15

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if type(value) not in (int, float) or not 0 < value < 2**53:
                raise Refusal("bad_config", f"the API limit {name} must be a number above 0, not {value!r}")


@dataclass(frozen=True)
class Rate:
    """How often one client may ask, in requests a second. None is no limit."""

    per_address: float | None = None
    """For requests without a valid token."""
    per_token: float | None = None
    burst_s: float = 10
    """A client may use this many seconds' worth at once."""
    clients: int = 65_536
    """How many addresses are remembered."""


@dataclass(frozen=True)
class ApiSettings:
    host: str = "127.0.0.1"
    port: int = 7700
    """0 picks a free one."""
    ssl_context: SSLContext | None = None
    cors_origins: tuple[str, ...] = ()
    """The web origins whose pages may call the API, or "*" for all."""
    name: str = ""
    access_log: bool = False
    limits: Limits = field(default_factory=Limits)
    private: bool = False
    """Whether all that `disclosure` does not list needs a token."""
    tokens_file: Path | None = None
    rate: Rate = field(default_factory=Rate)
    trusted_proxies: tuple[Network, ...] = ()
    """Those whose X-Forwarded-For is believed."""

    def __post_init__(self) -> None:
        if type(self.port) is not int or not 0 <= self.port <= 65535:
            raise Refusal("bad_config", f"the API's port must be from 0 to 65535, not {self.port!r}")
        if isinstance(self.cors_origins, str):
            raise Refusal("bad_config", f'cors_origins must be a list, such as ["{self.cors_origins}"]')
        # Browsers send an origin in lower case and without the slash that an address bar shows.
        origins = tuple(str(origin).lower().removesuffix("/") for origin in self.cors_origins)
        for origin in origins:
            if not _ORIGIN.fullmatch(origin):
                raise Refusal(
                    "bad_config",
                    f'the CORS origin {origin!r} must be "*", or a scheme and host such as https://shop.example',
                )
        object.__setattr__(self, "cors_origins", origins)
