"""What an operator chooses."""

from dataclasses import dataclass
from pathlib import Path
from ssl import SSLContext
from urllib.parse import urlsplit

from keptword.engines.marker import Marker
from keptword.errors import Refusal

MAX_URL_LENGTH = 300
MAX_SEEDS = 128


@dataclass(frozen=True)
class EmbeddedSettings:
    data_dir: Path
    """Holds the record of what this key has signed. It must never be restored from a backup."""
    host: str = "127.0.0.1"
    port: int = 0
    advertise_url: str | None = None
    """Where other nodes can reach our peer port. Without it, only those that list us as a peer dial us."""
    peers: tuple[str, ...] = ()
    """The peer ports to dial first. The validators' addresses are learned from them."""
    server_ssl: SSLContext | None = None
    client_ssl: SSLContext | None = None
    signed_up_to: int | None = None
    """The operator's word that this key signed nothing above this height. Used only if the record is lost."""
    marker: Marker | None = None
    """Kept apart from `data_dir`. Without it, only other validators can tell a lost disk from a first start."""

    def __post_init__(self) -> None:
        if len(self.peers) > MAX_SEEDS:
            raise Refusal("bad_config", f"at most {MAX_SEEDS} peers may be listed, not {len(self.peers)}")
        for url in (*self.peers, *([] if self.advertise_url is None else [self.advertise_url])):
            if not is_peer_url(url):
                raise Refusal("bad_config", f"the peer URL {url!r} must look like http[s]://HOST:PORT")
        if self.signed_up_to is not None and self.signed_up_to < 0:
            raise Refusal("bad_config", "signed_up_to must be a height, 0 or more")


def is_peer_url(url: str) -> bool:
    if len(url) > MAX_URL_LENGTH or not url.isprintable() or any(mark in url for mark in " @?#"):
        return False
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
