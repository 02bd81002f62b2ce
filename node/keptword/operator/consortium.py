"""Founding a network. Each organisation makes its own keys, and only public files change hands."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from keptword.client.home import key_path
from keptword.client.keyfile import load_key, save_key
from keptword.errors import Refusal
from keptword.operator.addresses import Address, Peer, peers_text
from keptword.operator.config import Config, check_config, config_text
from keptword.operator.files import read_text, write_text, writing
from keptword.operator.home import CONFIG, GENESIS, PEERS
from keptword.protocol.genesis import Admin, Genesis
from keptword.protocol.keys import Key
from keptword.protocol.names import is_address
from keptword.protocol.validators import DEFAULT_POWER, Validator
from keptword_contracts import sources

PUBLIC = "public.json"
PUBLIC_FORMAT = 1


@dataclass(frozen=True)
class Identity:
    """All that the others learn about an organisation."""

    name: str
    key: str
    address: str
    admin: str | None = None
    power: int = 1

    def to_document(self) -> dict[str, Any]:
        return {"format": PUBLIC_FORMAT, **vars(self)}


def init_home(home: Path, config: Config, admin: bool | str, passphrase: str | None) -> Identity:
    """`admin` is whether to make an admin key here, or the address of one that is kept elsewhere."""
    try:
        check_config(config)
    except ValueError as error:
        raise Refusal("bad_option", str(error)) from None
    if isinstance(admin, str) and not is_address(admin):
        raise Refusal("bad_option", f"an admin's address is 64 lowercase hex digits, not {admin!r}")
    if (home / CONFIG).exists():
        raise Refusal("home_exists", f"{home} holds a node already; choose another folder with --home")
    with writing(home):
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        key = _key(home / config.key_file, passphrase)
        admin_address = _key(key_path("admin", home), passphrase).address if admin is True else admin or None
    address = config.peers.advertise or config.peers.listen
    identity = Identity(config.name, key.address, str(address), admin_address)
    write_text(home / PUBLIC, json.dumps(identity.to_document(), indent=2) + "\n")
    # Written last, so that an interrupted init can simply be run again.
    write_text(home / CONFIG, config_text(config))
    return identity


def _key(path: Path, passphrase: str | None) -> Key:
    """A key that the operator has put there is used as it is."""
    if path.exists():
        return load_key(path, passphrase)
    key = Key.generate()
    save_key(key, path, passphrase)
    return key


def read_identity(path: Path) -> Identity:
    text = read_text(path, "bad_public_file")
    try:
        if "PRIVATE KEY" in text:
            raise ValueError(f"it is a private key, which must never be shared; use the node's {PUBLIC}")
        return _identity(json.loads(text))
    except json.JSONDecodeError as error:
        raise Refusal("bad_public_file", f"{path} is not valid JSON: {error}") from None
    except (ValueError, RecursionError) as error:
        raise Refusal("bad_public_file", f"{path}: {error}") from None


def _identity(document: Any) -> Identity:
    if not isinstance(document, dict) or document.pop("format", None) != PUBLIC_FORMAT:
        raise ValueError(f"it is not a {PUBLIC} of format {PUBLIC_FORMAT}, as `keptword node init` writes")
    for name in document:
        if name not in Identity.__dataclass_fields__:
            raise ValueError(f"unknown setting {name!r}")
    for name in ("name", "key", "address"):
        if type(document.get(name)) is not str:
            raise ValueError(f"{name!r} is missing, or is not text")
    identity = Identity(**document)
    try:
        Address.parse(identity.address)
    except ValueError as error:
        raise ValueError(f"'address' must be {error}") from None
    return identity


def assemble(identities: Sequence[Identity], settings: Mapping[str, Any], folder: Path) -> Genesis:
    """Write the genesis and the list of peers. By default, a majority of the admins must agree."""
    admins = tuple(sorted(Admin(each.admin, each.name) for each in identities if isinstance(each.admin, str)))
    if not admins:
        raise Refusal(
            "bad_genesis", "none of these files names an admin, so nobody could ever admit a member"
        )
    scale = DEFAULT_POWER if all(each.power == 1 for each in identities) else 1
    defaults: dict[str, Any] = {
        "created_at": int(time.time()),
        "validators": tuple(Validator(each.key, each.name, each.power * scale) for each in identities),
        "admins": admins,
        "admin_threshold": len(admins) // 2 + 1,
        "contracts": sources(),
    }
    genesis = Genesis(**{**defaults, **settings})
    peers = sorted(Peer(each.key, Address.parse(each.address), each.name) for each in identities)
    names_at: dict[Address, str] = {}
    for peer in peers:
        if names_at.setdefault(peer.address, peer.name) != peer.name:
            raise Refusal(
                "bad_genesis",
                f"{names_at[peer.address]} and {peer.name} are both at {peer.address}; "
                "give each its own with `keptword node init --address`",
            )
    if (folder / GENESIS).exists():
        raise Refusal(
            "genesis_exists", f"{folder / GENESIS} exists, and a chain may depend on it; choose another --out"
        )
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    write_text(folder / PEERS, peers_text(peers))
    write_text(folder / GENESIS, genesis.to_json())
    return genesis
