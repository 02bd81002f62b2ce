"""Writes a devnet's files. Each node gets the same kind of home that an operator would make."""

import os
import secrets
import shutil
import time
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from keptword.api.tokens import SCOPES, Tokens, digest, read_grants
from keptword.client.home import DEVNET_TOKEN, devnet_token, key_path
from keptword.client.keyfile import load_key, save_key
from keptword.errors import Refusal
from keptword.operator import tokens
from keptword.operator.addresses import Address, Peer, peers_text
from keptword.operator.config import ApiConfig, CometConfig, Config, PeersConfig, config_text
from keptword.operator.files import write_text
from keptword.operator.home import CONFIG, GENESIS, PEERS, Home
from keptword.protocol.genesis import Admin, Genesis
from keptword.protocol.keys import Key
from keptword.protocol.validators import DEFAULT_POWER, Validator
from keptword_contracts import sources
from keptword_devnet.launcher.ports import DEFAULT_PORT, LOOPBACK, Ports, is_free, need_free
from keptword_devnet.launcher.record import NODES, RECORD, DevnetNode, Status, node_home

ADMIN = "admin"
MAX_NODES = 32
OUTAGE_SECONDS = 15
TOKEN_NAME = "devnet"
SHARED_TOKENS = Path("..", "tokens.json")


def create(home: Path, count: int, port: int | None, settings: Mapping[str, Any]) -> Status:
    """`settings` are fields of the genesis."""
    if not 1 <= count <= MAX_NODES:
        raise Refusal("bad_option", f"a devnet has 1 to {MAX_NODES} nodes, not {count}")
    if (home / GENESIS).exists() and not (home / NODES).exists():
        raise Refusal(
            "home_taken", f"{home / GENESIS} belongs to another network; set KEPTWORD_HOME to another folder"
        )
    keys = {f"node{number}": Key.generate() for number in range(count)}
    defaults: dict[str, Any] = {
        "chain_id": f"devnet-{secrets.token_hex(4)}",
        "created_at": int(time.time()),
        "validators": tuple(Validator(key.address, name, DEFAULT_POWER) for name, key in keys.items()),
        "admins": (Admin(saved_key(home, ADMIN).address, ADMIN),),
        "contracts": sources(),
        "dev": True,
        "outage_seconds": OUTAGE_SECONDS,
    }
    genesis = Genesis(**{**defaults, **settings})
    usual = range(DEFAULT_PORT, DEFAULT_PORT + count)
    on_usual = port is None and all(is_free(Address(LOOPBACK, number)) for number in usual)
    ports = Ports()
    shutil.rmtree(home / NODES, ignore_errors=True)
    (home / DEVNET_TOKEN).unlink(missing_ok=True)
    nodes = tuple(
        _write_node(home, name, key, genesis, "validator", ports.take(preferred if on_usual else None), ports)
        for (name, key), preferred in zip(keys.items(), usual, strict=True)
    )
    write_text(home / GENESIS, genesis.to_json())
    return Status(genesis.chain_id, genesis.engine, port or 0, nodes)


def extend(home: Path, status: Status, genesis: Genesis) -> Status:
    """Add an observer's home. On CometBFT it will fetch its state from the running nodes."""
    if len(status.nodes) >= MAX_NODES:
        raise Refusal("bad_option", f"a devnet has at most {MAX_NODES} nodes")
    name = f"node{len(status.nodes)}"
    ports = Ports(_ports_in_use(status))
    last = _config(status.nodes[-1])
    api = ports.take(last.api.listen.port % 65535 + 1)
    running = [_config(node) for node in status.nodes if node.pid]
    servers = tuple(config.cometbft.rpc for config in running) if genesis.engine == "cometbft" else ()
    shutil.rmtree(node_home(home, name), ignore_errors=True)
    node = _write_node(home, name, Key.generate(), genesis, "observer", api, ports)
    _reconfigure(
        node,
        api=replace(last.api, listen=api),
        cometbft=replace(last.cometbft, rpc=_config(node).cometbft.rpc, state_sync=servers),
    )
    return replace(status, nodes=(*status.nodes, node))


def on_host(node: DevnetNode, host: str) -> DevnetNode:
    """Have a stopped node listen for clients and peers at another address. It must be started where that is local."""
    config = _config(node)
    api, peer = Address(host, config.api.listen.port), Address(host, config.peers.listen.port)
    _reconfigure(node, api=replace(config.api, listen=api), peers=replace(config.peers, listen=peer))
    return replace(node, url=f"http://{api}", peer_url=f"http://{peer}")


def is_private(status: Status) -> bool:
    return all(_config(node).api.private for node in status.nodes)


def make_private(home: Path, status: Status) -> None:
    """Close every node to strangers from its next start, and see to it that the devnet has a token that holds."""
    for node in status.nodes:
        _reconfigure(node, api=replace(_config(node).api, private=True, tokens_file=SHARED_TOKENS))
    listed = home / NODES / SHARED_TOKENS.name
    if Tokens(listed).find(digest(devnet_token(home) or "")):
        return
    if any(grant.name == TOKEN_NAME for grant in read_grants(listed)):
        tokens.revoke(listed, TOKEN_NAME)
    token, _ = tokens.issue(listed, TOKEN_NAME, SCOPES)
    (home / DEVNET_TOKEN).unlink(missing_ok=True)
    with open(os.open(home / DEVNET_TOKEN, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(token + "\n")


def prepare(status: Status, starting: Collection[str], binary: str | None) -> Status:
    """Give the nodes about to start ports that are free, and tell every node where the others are."""
    chosen = range(status.port, status.port + len(status.nodes)) if status.port else range(0)
    if chosen and not 1 <= chosen[0] <= chosen[-1] <= 65535:
        raise Refusal("bad_option", f"ports {chosen[0]} to {chosen[-1]} do not all exist; choose a lower one")
    ports = Ports([*_ports_in_use(status), *chosen])

    def usable(address: Address) -> Address:
        return address if address.port not in chosen and is_free(address) else ports.take()

    nodes = list(status.nodes)
    for number, node in enumerate(nodes):
        if node.name not in starting:
            continue
        config = _config(node)
        api = Address(LOOPBACK, chosen[number]) if chosen else usable(config.api.listen)
        need_free(api, node.name)
        peer = usable(config.peers.listen)
        _reconfigure(
            node,
            api=replace(config.api, listen=api),
            peers=replace(config.peers, listen=peer),
            cometbft=replace(config.cometbft, rpc=usable(config.cometbft.rpc), binary=binary),
        )
        nodes[number] = replace(node, url=f"http://{api}", peer_url=f"http://{peer}")
    peers = peers_text(
        Peer(node.key, Address.parse(node.peer_url.removeprefix("http://")), node.name) for node in nodes
    )
    for node in nodes:
        if not (node.home / PEERS).exists() or (node.home / PEERS).read_bytes() != peers.encode():
            write_text(node.home / PEERS, peers)
    return replace(status, nodes=tuple(nodes))


def remove(home: Path) -> None:
    """Delete the chain. Keys stay: they may be in use on other networks, and cannot be made again."""
    if (home / NODES).exists() or (home / RECORD).exists():
        (home / RECORD).unlink(missing_ok=True)
        (home / GENESIS).unlink(missing_ok=True)
        (home / DEVNET_TOKEN).unlink(missing_ok=True)
    if (home / NODES).exists():
        shutil.rmtree(home / NODES)


def saved_key(home: Path, name: str) -> Key:
    """The key of this name, which is made if there is none."""
    path = key_path(name, home)
    if path.exists():
        return load_key(path)
    key = Key.generate()
    save_key(key, path)
    return key


def _write_node(
    home: Path, name: str, key: Key, genesis: Genesis, role: str, api: Address, ports: Ports
) -> DevnetNode:
    folder = node_home(home, name)
    config = Config(
        name, api=ApiConfig(api), peers=PeersConfig(ports.take()), cometbft=CometConfig(rpc=ports.take())
    )
    save_key(key, folder / config.key_file)
    write_text(folder / CONFIG, config_text(config))
    write_text(folder / GENESIS, genesis.to_json())
    return DevnetNode(name, f"http://{api}", None, role, key.address, f"http://{config.peers.listen}", folder)


def _config(node: DevnetNode) -> Config:
    return Home(node.home).config()


def _reconfigure(node: DevnetNode, **sections: Any) -> None:
    """A file that needs no change is left alone, with whatever comments its user has added."""
    config = _config(node)
    if replace(config, **sections) != config:
        write_text(node.home / CONFIG, config_text(replace(config, **sections)))


def _ports_in_use(status: Status) -> list[int]:
    configs = map(_config, status.nodes)
    return [at.port for each in configs for at in (each.api.listen, each.peers.listen, each.cometbft.rpc)]
