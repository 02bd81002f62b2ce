"""devnet.json, from which commands and the SDK find a devnet."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from keptword.client.home import DEVNET_FORMAT
from keptword.errors import Refusal
from keptword.operator.files import write_text
from keptword.operator.lock import running_pid

RECORD = "devnet.json"
NODES = "devnet"
LOG = "node.log"


@dataclass(frozen=True)
class DevnetNode:
    name: str
    url: str
    pid: int | None
    """None when the node is not running."""
    role: str
    key: str
    peer_url: str
    home: Path


@dataclass(frozen=True)
class Status:
    chain_id: str
    engine: str
    port: int
    """The first node's port if the user chose it. At 0, a node whose port has been taken may move."""
    nodes: tuple[DevnetNode, ...]

    @property
    def running(self) -> bool:
        return any(node.pid for node in self.nodes)

    def to_document(self) -> dict[str, Any]:
        return {**vars(self), "nodes": [{**vars(node), "home": str(node.home)} for node in self.nodes]}


def node_home(home: Path, name: str) -> Path:
    return home / NODES / name


def node_homes(home: Path) -> list[Path]:
    """Every node's folder, even when the record is damaged."""
    return sorted((home / NODES).glob("node*"))


def read_status(home: Path) -> Status:
    """The record, with the pids as they are now. The stored ones may have died, or been reused."""
    path = home / RECORD
    try:
        document = json.loads(path.read_bytes())
        if document["format"] != DEVNET_FORMAT:
            raise Refusal("bad_devnet", f"{path} is from another release of keptword; upgrade keptword")
        nodes = []
        for entry in document["nodes"]:
            folder = node_home(home, entry["name"])
            nodes.append(DevnetNode(**{**entry, "home": folder, "pid": running_pid(folder)}))
        return Status(document["chain_id"], document["engine"], document["port"], tuple(nodes))
    except (FileNotFoundError, NotADirectoryError):
        raise Refusal("no_devnet", f"there is no devnet in {home}; `keptword devnet up` starts one") from None
    except (ValueError, LookupError, TypeError):
        raise Refusal("bad_devnet", f"{path} is damaged; `keptword devnet reset` starts afresh") from None


def write_status(home: Path, status: Status) -> None:
    write_text(home / RECORD, json.dumps({"format": DEVNET_FORMAT, **status.to_document()}, indent=2) + "\n")
