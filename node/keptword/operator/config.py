"""A node's config.toml. Each section is a dataclass, and each field's type says how its setting is read."""

import dataclasses
import difflib
import ipaddress
import json
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from keptword.api.settings import Limits, Network, Rate
from keptword.errors import Refusal
from keptword.operator.addresses import Address
from keptword.operator.files import read_text
from keptword.protocol.names import NAME_RULE, is_name

FORMAT = 1
LOG_LEVELS = ("debug", "info", "warning", "error")
MAX_MILLISECONDS = 600_000
_LATER = {"later": True}
"""Marks a setting that the first release refuses. It is written only if it is set, so that a node can go back."""


@dataclass(frozen=True)
class ApiConfig:
    listen: Address = Address("127.0.0.1", 7700)  # noqa: RUF009
    cors_origins: tuple[str, ...] = ()
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    private: bool = field(default=False, metadata=_LATER)
    tokens_file: Path = field(default=Path("tokens.json"), metadata=_LATER)
    trusted_proxies: tuple[Network, ...] = field(default=(), metadata=_LATER)
    rate: Rate = field(default=Rate(), metadata=_LATER)
    limits: Limits = field(default=Limits(), metadata=_LATER)


@dataclass(frozen=True)
class PeersConfig:
    listen: Address = Address("127.0.0.1", 7800)  # noqa: RUF009
    advertise: Address | None = None
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    tls_ca: Path | None = None


@dataclass(frozen=True)
class CometConfig:
    binary: str | None = None
    rpc: Address = Address("127.0.0.1", 26657)  # noqa: RUF009
    state_sync: tuple[Address, ...] = ()
    block_interval_ms: int | None = None
    round_timeout_ms: int | None = None
    managed: bool = True
    abci: Address | None = None


@dataclass(frozen=True)
class Config:
    name: str
    key_file: Path = Path("node.pem")
    passphrase_file: Path | None = None
    log_level: str = "info"
    api: ApiConfig = field(default_factory=ApiConfig)
    peers: PeersConfig = field(default_factory=PeersConfig)
    cometbft: CometConfig = field(default_factory=CometConfig)


def read_config(path: Path) -> Config:
    """Paths stay as they were written. A relative one is relative to the node's home."""
    try:
        document = tomllib.loads(read_text(path, "bad_config"))
    except (ValueError, RecursionError) as error:
        raise Refusal("bad_config", f"{path} is not valid TOML: {error}") from None
    try:
        version = document.pop("format", None)
        if version is None:
            raise ValueError(f"'format' is missing; put the line `format = {FORMAT}` at the top")
        if type(version) is not int or version != FORMAT:
            remedy = "upgrade keptword" if type(version) is int and version > FORMAT else "correct that line"
            raise ValueError(f"it has format {version!r}, and this release reads {FORMAT}; {remedy}")
        if "name" not in document:
            document["name"] = ""
        config: Config = _section(Config, document, "")
        check_config(config)
    except ValueError as error:
        raise Refusal("bad_config", f"{path}: {error}") from None
    return config


def config_text(config: Config) -> str:
    """The TOML that `read_config` turns back into `config`."""
    lines = ["# A Keptword node. Relative paths start from this folder.", f"format = {FORMAT}"]
    return "\n".join([*lines, *_lines(config, "")]) + "\n"


def _lines(section: Any, prefix: str) -> list[str]:
    settings, sections = [], []
    for item in dataclasses.fields(section):
        value = getattr(section, item.name)
        if value is None or (item.metadata.get("later") and value == item.default):
            continue
        if dataclasses.is_dataclass(value):
            sections += ["", f"[{prefix}{item.name}]", *_lines(value, f"{prefix}{item.name}.")]
        else:
            settings.append(f"{item.name} = {_toml(value)}")
    return settings + sections


def _toml(value: Any) -> str:
    if type(value) is tuple:
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value if isinstance(value, int | float) else str(value), ensure_ascii=False)


def _section(shape: Any, values: Mapping[str, Any], prefix: str) -> Any:
    types = {item.name: item.type for item in dataclasses.fields(shape)}
    settings = {}
    for name, value in values.items():
        if name not in types:
            raise ValueError(_unknown(prefix, name))
        if dataclasses.is_dataclass(types[name]):
            if not isinstance(value, dict):
                raise ValueError(f"'{prefix}{name}' must be a section, headed [{prefix}{name}]")
            settings[name] = _section(types[name], value, f"{prefix}{name}.")
            continue
        try:
            settings[name] = _READERS[types[name]](value)
        except ValueError as error:
            raise ValueError(f"'{prefix}{name}' must be {error}") from None
    return shape(**settings)


def _names(shape: Any, prefix: str = "") -> Iterator[str]:
    for item in dataclasses.fields(shape):
        yield prefix + item.name
        if dataclasses.is_dataclass(item.type):
            yield from _names(item.type, f"{prefix}{item.name}.")


def _unknown(prefix: str, name: str) -> str:
    known = [*_names(Config)]
    misplaced = [setting for setting in known if setting.rpartition(".")[2] == name]
    near = misplaced or difflib.get_close_matches(prefix + name.lower(), known, n=1)
    hint = f"; did you mean {' or '.join(map(repr, near))}?" if near else ""
    return f"unknown setting {prefix + name!r}{hint}"


def check_config(config: Config) -> None:
    """Raises ValueError for settings that are wrong together."""
    if not is_name(config.name):
        raise ValueError(f"'name' must be {NAME_RULE}")
    if config.log_level.lower() not in LOG_LEVELS:
        raise ValueError(f"'log_level' must be one of {', '.join(LOG_LEVELS)}")
    sections: dict[str, ApiConfig | PeersConfig] = {"api": config.api, "peers": config.peers}
    for name, section in sections.items():
        if (section.tls_certificate is None) != (section.tls_key is None):
            raise ValueError(f"'{name}.tls_certificate' and '{name}.tls_key' go together; set both")
    if config.peers.tls_ca and not config.peers.tls_certificate:
        raise ValueError("'peers.tls_ca' needs 'peers.tls_certificate' and 'peers.tls_key' too")
    if config.api.listen == config.peers.listen:
        raise ValueError(f"'api.listen' and 'peers.listen' are both {config.api.listen}; change one port")
    if config.peers.advertise and config.peers.advertise.is_wildcard:
        raise ValueError("'peers.advertise' must be an address at which other nodes can reach this one")


def _text(value: Any) -> str:
    if type(value) is not str or "\0" in value:
        raise ValueError("text in quotes")
    return value.strip()


def _path(value: Any) -> Path:
    if not _text(value):
        raise ValueError("a file's path")
    return Path(_text(value))


def _address(value: Any) -> Address:
    return Address.parse(str(value))


def _flag(value: Any) -> bool:
    if type(value) is not bool:
        raise ValueError("true or false, without quotes")
    return value


def _milliseconds(value: Any) -> int:
    if type(value) is not int or not 0 <= value <= MAX_MILLISECONDS:
        raise ValueError(f"a whole number from 0 to {MAX_MILLISECONDS}, without quotes")
    return value


def _count(value: Any) -> int:
    if type(value) is not int or not 0 < value < 2**53:
        raise ValueError("a whole number above 0, without quotes")
    return value


def _number(value: Any) -> float:
    if type(value) not in (int, float) or not 0.001 <= value <= 10**9:
        raise ValueError("a number from 0.001 to 1000000000, without quotes")
    number: float = value
    return number


def _network(value: Any) -> Network:
    try:
        return ipaddress.ip_network(_text(value), strict=False)
    except ValueError:
        raise ValueError('a list of IP addresses or networks, such as ["127.0.0.1", "10.0.0.0/8"]') from None


def _list_of(read: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    def read_list(value: Any) -> tuple[Any, ...]:
        if type(value) is not list:
            raise ValueError('a list, such as ["one", "two"]')
        return tuple(map(read, value))

    return read_list


_READERS: dict[Any, Callable[[Any], Any]] = {
    str: _text,
    str | None: _text,
    bool: _flag,
    int: _count,
    float: _number,
    float | None: _number,
    int | None: _milliseconds,
    Path: _path,
    Path | None: _path,
    Address: _address,
    Address | None: _address,
    tuple[str, ...]: _list_of(_text),
    tuple[Address, ...]: _list_of(_address),
    tuple[Network, ...]: _list_of(_network),
}
