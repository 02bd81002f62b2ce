"""KEPTWORD_HOME: the folder with a user's keys, the genesis that they trust, and their devnet."""

import json
import os
import re
from pathlib import Path

from keptword.errors import Refusal
from keptword.protocol.genesis import MAX_GENESIS_BYTES, Genesis

TOKEN_VARIABLE = "KEPTWORD_TOKEN"
DEVNET_FORMAT = 1
DEVNET_TOKEN = "devnet.token"

_UNFIT_FOR_A_FILE_NAME = re.compile(r'^\.|[\x00-\x1f%/\\:*?"<>|]')


def home() -> Path:
    return Path(os.environ.get("KEPTWORD_HOME") or ".keptword").expanduser()


def key_path(name: str, folder: Path | None = None) -> Path:
    """Where the key called `name` lives. A name such as `../x` cannot lead out of `keys/`."""
    escaped = _UNFIT_FOR_A_FILE_NAME.sub(lambda match: f"%{ord(match[0]):02X}", name)
    return (folder or home()) / "keys" / f"{escaped}.pem"


def key_names(folder: Path | None = None) -> list[str]:
    from urllib.parse import unquote

    return sorted(unquote(path.stem) for path in ((folder or home()) / "keys").glob("*.pem"))


def devnet_urls(folder: Path | None = None) -> list[str]:
    """The devnet's nodes, with those that were last known to run first."""
    path = (folder or home()) / "devnet.json"
    try:
        document = json.loads(path.read_bytes())
        if document["format"] != DEVNET_FORMAT:
            raise Refusal("no_devnet", f"{path} is from another release of keptword; upgrade, or pass --node")
        return [str(node["url"]) for node in sorted(document["nodes"], key=lambda node: not node.get("pid"))]
    except (FileNotFoundError, NotADirectoryError):
        raise Refusal(
            "no_devnet",
            f"there is no devnet in {path.parent}; start one with `keptword devnet up`, or give a node's URL",
        ) from None
    except (ValueError, LookupError, TypeError, AttributeError):
        raise Refusal("no_devnet", f"{path} is damaged; `keptword devnet reset` starts afresh") from None


def devnet_token(folder: Path | None = None) -> str | None:
    """None unless the devnet is private."""
    try:
        return ((folder or home()) / DEVNET_TOKEN).read_text(errors="replace").strip() or None
    except OSError:
        return None


def devnet_tokens(folder: Path | None = None) -> dict[str, str]:
    """The devnet's token by its nodes' URLs, so that no other host is sent it."""
    token = devnet_token(folder)
    try:
        return dict.fromkeys(devnet_urls(folder), token) if token else {}
    except Refusal:
        return {}


def default_token() -> dict[str, str] | None:
    """KEPTWORD_TOKEN, which None stands for, comes before the devnet's."""
    return None if os.environ.get(TOKEN_VARIABLE) else devnet_tokens()


def load_genesis(path: str | os.PathLike[str] | None = None) -> Genesis:
    """Read a genesis file, by default the one in KEPTWORD_HOME."""
    path = Path(path or home() / "genesis.json")
    try:
        with path.open("rb") as file:
            return Genesis.from_json(file.read(MAX_GENESIS_BYTES + 1))
    except OSError as error:
        raise Refusal(
            "no_genesis",
            f"cannot read the genesis file {path}: {error.strerror}. "
            "Get it from the chain's operators, and name it with --genesis or `genesis=`",
        ) from None
