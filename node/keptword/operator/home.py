"""The folder that a node lives in."""

from dataclasses import dataclass
from pathlib import Path

from keptword.errors import Refusal
from keptword.operator.addresses import Peer, read_peers
from keptword.operator.config import Config, read_config
from keptword.operator.files import read_text
from keptword.protocol.genesis import Genesis

CONFIG = "config.toml"
GENESIS = "genesis.json"
PEERS = "peers.txt"


@dataclass(frozen=True)
class Home:
    path: Path

    @property
    def data(self) -> Path:
        return self.path / "data"

    @property
    def ledger(self) -> Path:
        return self.data / "ledger"

    def engine_data(self, engine: str) -> Path:
        """The engine's own files, among them the record of what this node has signed."""
        return self.data / engine

    def config(self) -> Config:
        self._need(CONFIG, "make one with `keptword node init`, or name the node's folder with --home")
        return read_config(self.path / CONFIG)

    def genesis(self) -> Genesis:
        self._need(GENESIS, "copy the network's there, or name the node's folder with --home")
        return read_genesis(self.path / GENESIS)

    def peers(self) -> tuple[Peer, ...]:
        return read_peers(self.path / PEERS) if (self.path / PEERS).exists() else ()

    def need_ledger(self) -> None:
        """Opening a database creates it, which a command that only reads must not do."""
        if not any(self.ledger.glob("*")):
            raise Refusal("no_database", f"{self.ledger} holds no database; has this node ever run?")

    def _need(self, name: str, remedy: str) -> None:
        if not (self.path / name).exists():
            raise Refusal("no_home", f"{self.path} has no {name}; {remedy}")


def read_genesis(path: Path) -> Genesis:
    text = read_text(path, "bad_genesis")
    try:
        return Genesis.from_json(text)
    except Refusal as refusal:
        raise Refusal(refusal.code, f"{path}: {refusal.detail.removeprefix('genesis: ')}") from None
