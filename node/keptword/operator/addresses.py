"""Where nodes listen, and the file that lists a node's peers."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, Self

from keptword.errors import Refusal
from keptword.operator.files import read_text
from keptword.protocol.names import is_address

MAX_PEERS = 256

_HOST_AND_PORT = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9._-]{1,253})):([0-9]{1,5})")


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError, whose message completes the sentence "it must be …"."""
        match = _HOST_AND_PORT.fullmatch(text.strip())
        if match is None or not 1 <= int(match[3]) <= 65535:
            raise ValueError(f"HOST:PORT, such as 127.0.0.1:7700 or [::1]:7700, not {text!r}")
        return cls(match[1] or match[2], int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_wildcard(self) -> bool:
        return self.host in ("0.0.0.0", "::")


class Peer(NamedTuple):
    key: str
    address: Address
    name: str = ""

    def __str__(self) -> str:
        return f"{self.key}@{self.address}"


def peers_text(peers: Iterable[Peer]) -> str:
    lines = [f"{peer}  # {peer.name}" if peer.name else str(peer) for peer in peers]
    return "\n".join(["# Keptword peers, format 1: one KEY@HOST:PORT a line.", *lines, ""])


def read_peers(path: Path) -> tuple[Peer, ...]:
    peers = []
    for number, line in enumerate(read_text(path, "bad_config").split("\n"), 1):
        entry, _, name = line.partition("#")
        if not entry.strip():
            continue
        key, _, address = entry.partition("@")
        key = key.strip().lower()
        try:
            if not is_address(key):
                raise ValueError("a node's key of 64 hex digits, then @HOST:PORT")
            peers.append(Peer(key, Address.parse(address), name.strip()))
        except ValueError as error:
            raise Refusal("bad_config", f"{path}: line {number} must have {error}") from None
    if len(peers) > MAX_PEERS:
        raise Refusal("bad_config", f"{path} lists {len(peers)} peers, and the limit is {MAX_PEERS}")
    return tuple(peers)
