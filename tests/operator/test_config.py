import codecs
import json
import logging
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keptword.errors import Refusal
from keptword.operator.addresses import Address, Peer, peers_text, read_peers
from keptword.operator.config import ApiConfig, CometConfig, Config, PeersConfig, config_text, read_config
from keptword.operator.logs import JsonLines
from keptword.protocol.names import is_name

FULL = Config(
    'Zoë "&" \\ Söhne',
    passphrase_file=Path("/run/secrets/a b"),
    log_level="debug",
    api=ApiConfig(Address("::", 443), ("https://shop.example",), Path("a.crt"), Path("a.key")),
    peers=PeersConfig(
        Address("0.0.0.0", 1), Address("a.example", 2), Path("p.crt"), Path("p.key"), Path("ca")
    ),
    cometbft=CometConfig("bin/cometbft", Address("::1", 3), (Address("b.example", 4),), 10, 500, False),
)
SAVED_AS = {
    "plain": lambda text: text.encode(),
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "notepad": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16-unmarked": lambda text: text.encode("utf-16-le"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_read_the_same_however_they_were_saved(tmp_path, form):
    peers = (Peer("ab" * 32, Address("a.example", 7800), "Zoë #1"), Peer("cd" * 32, Address("::1", 1)))
    (tmp_path / "config").write_bytes(SAVED_AS[form](config_text(FULL)))
    (tmp_path / "peers").write_bytes(SAVED_AS[form](peers_text(peers)))
    assert read_config(tmp_path / "config") == FULL
    assert read_peers(tmp_path / "peers") == peers


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.text(min_size=1, max_size=64).filter(is_name))
def test_any_name_survives_the_file(tmp_path_factory, name):
    path = tmp_path_factory.getbasetemp() / "named.toml"
    path.write_text(config_text(Config(name)), encoding="utf-8")
    assert read_config(path).name == name


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('nmae = "b"', "unknown setting 'nmae'; did you mean 'name'?"),
        ("[api]\nlsten = 1", "unknown setting 'api.lsten'; did you mean 'api.listen'?"),
        ('[api]\nlog_level = "info"', "unknown setting 'api.log_level'; did you mean 'log_level'?"),
        ("[API]", "unknown setting 'API'; did you mean 'api'?"),
        ("api = 3", "'api' must be a section"),
        ("[api]\nlisten = 7700", "'api.listen' must be HOST:PORT"),
        ('[api]\nlisten = "localhost:70000"', "'api.listen' must be HOST:PORT"),
        ('[api]\nlisten = "127.0.0.1:7800"', "are both 127.0.0.1:7800"),
        ('[api]\ncors_origins = "*"', "'api.cors_origins' must be a list"),
        ('[api]\ntls_key = "k"', "go together"),
        ('[peers]\ntls_ca = "ca"', "'peers.tls_ca' needs"),
        ('[peers]\nadvertise = "0.0.0.0:1"', "other nodes can reach"),
        ('[cometbft]\nmanaged = "no"', "true or false"),
        ("[cometbft]\nround_timeout_ms = true", "a whole number"),
        ('log_level = "loud"', "one of debug"),
        ('key_file = ""', "a file's path"),
        ("name = 'again'", "not valid TOML"),
        ("x = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_setting_is_named(tmp_path, text, complaint):
    path = tmp_path / "config.toml"
    path.write_text(f'format = 1\nname = "a"\n{text}')
    with pytest.raises(Refusal) as caught:
        read_config(path)
    assert caught.value.code == "bad_config"
    assert complaint in caught.value.detail and str(path) in caught.value.detail


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b'format = 2\nname = "a"\nnew = 1', "upgrade keptword"),
        (b'name = "a"', "'format' is missing"),
        (b"format = 1", "'name' must be"),
        (b'format = 1\nname = "Zo\xeb"', "line 2 is not UTF-8"),
        (b"#" * 2_000_000, "larger than"),
    ],
    ids=range(5),
)
def test_an_unreadable_file_is_explained(tmp_path, data, complaint):
    (tmp_path / "config.toml").write_bytes(data)
    with pytest.raises(Refusal, match=complaint):
        read_config(tmp_path / "config.toml")


@pytest.mark.parametrize("line", ["a.example:7800", "ab" * 32, "ab" * 32 + "@a.example", "xy@a.example:1"])
def test_a_bad_peer_is_named_by_its_line(tmp_path, line):
    (tmp_path / "peers.txt").write_text(f"# ours\n\n{line}\n")
    with pytest.raises(Refusal, match="line 3 must have"):
        read_peers(tmp_path / "peers.txt")


def test_a_strangers_text_cannot_forge_a_log_line():
    text = 'x"}\n{"level": "critical"}\x1b[2J\u2028'
    fields = {"msg": "%s", "args": (text,), "levelname": "INFO", "height": 3, "level": "forged"}
    line = JsonLines("acme").format(logging.makeLogRecord(fields))
    assert line.isascii() and line.isprintable()
    entry = json.loads(line)
    assert (entry["message"], entry["level"], entry["node"], entry["height"]) == (text, "info", "acme", 3)
