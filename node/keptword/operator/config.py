"""A node's config.toml. Each section is a dataclass, and each field's type says how its setting is read."""

import dataclasses
import difflib
import json
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from keptword.errors import Refusal
from keptword.operator.addresses import Address
from keptword.operator.files import read_text
from keptword.protocol.names import NAME_RULE, is_name

FORMAT = 1
LOG_LEVELS = ("debug", "info", "warning", "error")
MAX_MILLISECONDS = 600_000


@dataclass(frozen=True)
class ApiConfig:
    listen: Address = Address("127.0.0.1", 7700)  # noqa: RUF009
    cors_origins: tuple[str, ...] = ()
    tls_certificate: Path | None = None
    tls_key: Path | None = None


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
    lines += _lines(config)
    for item in dataclasses.fields(config):
        if dataclasses.is_dataclass(item.type):
            lines += ["", f"[{item.name}]", *_lines(getattr(config, item.name))]
    return "\n".join(lines) + "\n"


def _lines(section: Any) -> list[str]:
    values = {name: value for name, value in vars(section).items() if not dataclasses.is_dataclass(value)}
    return [f"{name} = {_toml(value)}" for name, value in values.items() if value is not None]


def _toml(value: Any) -> str:
    if type(value) is tuple:
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value if isinstance(value, int) else str(value), ensure_ascii=False)


def _section(shape: Any, values: Mapping[str, Any], prefix: str) -> Any:
    types = {item.name: item.type for item in dataclasses.fields(shape)}
    settings = {}
    for name, value in values.items():
        if name not in types:
            raise ValueError(_unknown(prefix, name))
        if dataclasses.is_dataclass(types[name]):
            if not isinstance(value, dict):
                raise ValueError(f"'{name}' must be a section, headed [{name}]")
            settings[name] = _section(types[name], value, f"{name}.")
            continue
        try:
            settings[name] = _READERS[types[name]](value)
        except ValueError as error:
            raise ValueError(f"'{prefix}{name}' must be {error}") from None
    return shape(**settings)


def _unknown(prefix: str, name: str) -> str:
    known = []
    for item in dataclasses.fields(Config):
        known.append(item.name)
        if dataclasses.is_dataclass(item.type):
            known += [f"{item.name}.{inner.name}" for inner in dataclasses.fields(item.type)]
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
    int | None: _milliseconds,
    Path: _path,
    Path | None: _path,
    Address: _address,
    Address | None: _address,
    tuple[str, ...]: _list_of(_text),
    tuple[Address, ...]: _list_of(_address),
}
