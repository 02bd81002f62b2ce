"""What an operator may choose about the CometBFT process."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from keptword.engines.marker import Marker
from keptword.errors import Refusal
from keptword.protocol.names import is_address

MAX_PEERS = 200
_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9_.-]{1,253}):([0-9]{1,5})")


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def from_inside(self) -> "Address":
        """Where this machine reaches something that listens here."""
        return Address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host), self.port)


@dataclass(frozen=True)
class CometSettings:
    home: Path
    """CometBFT's own folder. Its configuration is written anew at each start."""
    p2p: str = "127.0.0.1:26656"
    rpc: str = "127.0.0.1:26657"
    peers: tuple[str, ...] = ()
    """Each is `KEY@host:port`, with the peer's node key in hex. Our own entry is ignored."""
    name: str = ""
    binary: str | None = None
    block_interval_ms: int = 50
    round_timeout_ms: int = 2000
    state_sync: tuple[str, ...] = ()
    """The `rpc` addresses of running nodes. They are used only while CometBFT has no blocks of its own."""
    managed: bool = True
    """Whether we run the process. If not, the operator runs `cometbft start --home` on our `home`."""
    abci: str | None = None
    """Where we listen for CometBFT. By default a Unix socket that only our user can open."""
    signed_up_to: int | None = None
    """After a lost disk, the operator's word that this key has voted on no higher block."""
    marker: Marker | None = None
    """Outlives `home`, and so tells a lost disk from a first start."""

    def __post_init__(self) -> None:
        parse_address(self.p2p, "p2p")
        parse_address(self.rpc, "rpc")
        if self.abci is not None:
            parse_address(self.abci, "abci")
        _need(len(self.peers) <= MAX_PEERS, f"there may be at most {MAX_PEERS} peers")
        self.peer_addresses()
        for server in self.state_sync:
            parse_address(server, "state_sync")
        _need(
            self.signed_up_to is None or (type(self.signed_up_to) is int and 0 <= self.signed_up_to < 2**62),
            "'signed_up_to' must be a block height",
        )
        for name, low in (("block_interval_ms", 1), ("round_timeout_ms", 100)):
            value = getattr(self, name)
            _need(type(value) is int and low <= value <= 60_000, f"'{name}' must be from {low} to 60000")

    def peer_addresses(self) -> dict[str, Address]:
        """By node key."""
        addresses = {}
        for peer in self.peers:
            key, _, address = str(peer).partition("@")
            _need(is_address(key), f"the peer {peer!r} must be KEY@host:port, with a key of 64 hex digits")
            _need(key not in addresses, f"the peer {key} appears twice")
            addresses[key] = parse_address(address, "peers")
        return addresses


def parse_address(text: str, setting: str) -> Address:
    match = _ADDRESS.fullmatch(str(text))
    if match is None or not 0 < int(match[2]) < 65536:
        raise Refusal("bad_config", f"cometbft: {text!r} in '{setting}' must be host:port")
    return Address(match[1].strip("[]"), int(match[2]))


def _need(condition: bool, problem: str) -> None:
    if not condition:
        raise Refusal("bad_config", f"cometbft: {problem}")
