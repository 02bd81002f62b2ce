"""Turns a node's configuration into the engine that its genesis names. Only that engine is imported."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from keptword.engines.marker import FileMarker
from keptword.node.engine import Engine
from keptword.node.node import Node
from keptword.operator.config import Config
from keptword.operator.home import Home
from keptword.operator.tls import Certificates
from keptword.protocol.keys import Key

EngineMaker = Callable[[Node], Engine]

log = logging.getLogger("keptword.node")


def import_engine(name: str) -> None:
    if name == "cometbft":
        from keptword.engines.cometbft import CometEngine as _  # noqa: F401
    else:
        import keptword.engines.embedded  # noqa: F401


def embedded(
    home: Home, config: Config, key: Key, certificates: Certificates, signed_up_to: int | None
) -> EngineMaker:
    from keptword.engines.embedded import EmbeddedEngine, EmbeddedSettings

    scheme = "https" if certificates.peers else "http"
    listen = config.peers.listen
    advertise = config.peers.advertise or (None if listen.is_wildcard else listen)
    settings = EmbeddedSettings(
        data_dir=home.engine_data("embedded"),
        host=listen.host,
        port=listen.port,
        advertise_url=f"{scheme}://{advertise}" if advertise else None,
        peers=tuple(f"{scheme}://{peer.address}" for peer in home.peers() if peer.key != key.address),
        server_ssl=certificates.peers,
        client_ssl=certificates.peers_client,
        marker=FileMarker(home.path, home.genesis().hash, key.address),
        signed_up_to=signed_up_to,
    )
    return lambda node: EmbeddedEngine(node, key, settings)


def cometbft(home: Home, config: Config, key: Key, signed_up_to: int | None) -> EngineMaker:
    from keptword.engines.cometbft import CometEngine, CometSettings

    if config.peers.tls_certificate:
        log.info("the TLS settings of [peers] are not used: CometBFT encrypts those connections by itself")
    section = config.cometbft
    timings: dict[str, Any] = {
        "block_interval_ms": section.block_interval_ms,
        "round_timeout_ms": section.round_timeout_ms,
    }
    binary = section.binary
    settings = CometSettings(
        home=home.engine_data("cometbft"),
        p2p=str(config.peers.listen),
        rpc=str(section.rpc),
        peers=tuple(map(str, home.peers())),
        name=config.name,
        binary=str(home.path / Path(binary).expanduser()) if binary and "/" in binary else binary,
        state_sync=tuple(map(str, section.state_sync)),
        managed=section.managed,
        signed_up_to=signed_up_to,
        marker=FileMarker(home.path, home.genesis().hash, key.address),
        abci=str(section.abci) if section.abci else None,
        **{name: value for name, value in timings.items() if value is not None},
    )
    return lambda node: CometEngine(node, key, settings)
