"""CometBFT's folder. Everything in `config/` follows from our genesis, our node key and the settings."""

import json
import os
import shutil
import stat
import tempfile
import time
from base64 import b64encode
from contextlib import suppress
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

from keptword.engines.cometbft.moniker import make_moniker
from keptword.engines.cometbft.overrides import read_overrides
from keptword.engines.cometbft.pacing import pauses
from keptword.engines.cometbft.settings import MAX_PEERS, Address, CometSettings, parse_address
from keptword.errors import Halt
from keptword.protocol.cometbft import short_address
from keptword.protocol.genesis import Genesis
from keptword.protocol.keys import Key
from keptword.protocol.summary import MAX_BLOCK_BYTES

APP_VERSION = 1
"""In every header. It stands for the formats of proposals and of the app hash."""
MAX_EVIDENCE_BYTES = 1024 * 1024
_MAX_SOCKET_PATH_BYTES = 100
_DATABASES = ("blockstore.db", "state.db", "evidence.db")


class TrustRoot(NamedTuple):
    """Where CometBFT's light client starts during state sync."""

    height: int
    hash: bytes
    servers: tuple[str, ...]


class Flag:
    """A fact that must outlive a crash, kept as the presence of a file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.present = path.exists()

    def set(self) -> None:
        _write(self.path, "")
        self.present = True

    @property
    def since_ms(self) -> int:
        return self.path.stat().st_mtime_ns // 1_000_000

    def clear(self) -> None:
        if self.present:
            self.path.unlink(missing_ok=True)
            _sync_folder(self.path.parent)
            self.present = False


class Home:
    def __init__(self, settings: CometSettings, genesis: Genesis, key: Key) -> None:
        self._settings, self._genesis, self._key = settings, genesis, key
        self.path = Path(settings.home).absolute()
        self._signing_state = self.path / "data" / "priv_validator_state.json"
        self._overrides = read_overrides(os.environ)
        self.joining = Flag(self.path / "joining")
        """CometBFT has yet to commit a block at our ledger's tip. Until then it cannot be resumed."""
        self.abstaining = Flag(self.path / "abstaining")
        """We have lost the record of what we signed, so CometBFT follows the chain under a throwaway key."""
        self.untried = Flag(self.path / "untried")
        """We began with nothing, and the chain has yet to show whether that was a first start or a lost disk."""

    def create(self, ledger_height: int) -> None:
        """Make the folder, and note what a ledger without CometBFT's data implies."""
        for folder in (self.path, self.path / "config", self.path / "data"):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.path.chmod(0o700)
        if not (self.path / "data" / "state.db").exists() and (ledger_height or self._settings.state_sync):
            self.joining.set()
        marker = self._settings.marker
        if not self._signing_state.exists():
            (self.abstaining if ledger_height or (marker and marker.present) else self.untried).set()
            self._sign_from(0)
        if marker:
            marker.set()
        if self._settings.signed_up_to is not None and (self.abstaining.present or self.untried.present):
            self.end_abstention(self._settings.signed_up_to + 1)

    def signing_height(self) -> int:
        """The block that our key last voted on, or may first vote on. CometBFT reports an unreadable record itself."""
        try:
            return int(json.loads(self._signing_state.read_bytes())["height"])
        except (OSError, ValueError, KeyError, TypeError):
            return 0

    def forget_blocks(self) -> None:
        """Drop what an unfinished join has left. The record of what we signed stays."""
        for name in (*_DATABASES, "snapshot"):
            shutil.rmtree(self.path / "data" / name, ignore_errors=True)
        (self.path / "data" / "snapshot").mkdir()

    def set_blocks_aside(self) -> Path:
        """Join anew, but keep the blocks: with a newer backup of the ledger they may be of use yet."""
        aside = self.path / f"blocks-replaced-{time.time_ns()}"
        aside.mkdir()
        self.joining.set()
        for name in _DATABASES:
            with suppress(FileNotFoundError):
                (self.path / "data" / name).rename(aside / name)
        return aside

    def end_abstention(self, first_height: int) -> None:
        self._sign_from(first_height)
        self.untried.clear()
        self.abstaining.clear()

    def abci_address(self) -> Path | Address:
        if self._settings.abci is not None:
            return parse_address(self._settings.abci, "abci")
        if len(bytes(self.path / "abci.sock")) <= _MAX_SOCKET_PATH_BYTES:
            return self.path / "abci.sock"
        folder = Path(tempfile.gettempdir()) / f"keptword-{sha256(bytes(self.path)).hexdigest()[:16]}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
            raise Halt("cannot_listen", f"{folder} is not private to this user; remove it")
        return folder / "abci.sock"

    def remove_socket(self) -> None:
        with suppress(OSError, Halt):
            address = self.abci_address()
            if isinstance(address, Path):
                address.unlink(missing_ok=True)
                if address.parent != self.path:
                    address.parent.rmdir()

    def configure(self, trust_root: TrustRoot | None, signs: bool = True) -> None:
        self._write_keys(self._key, self._key if signs and not self.abstaining.present else Key.generate())
        _write(self.path / "config" / "genesis.json", json.dumps(genesis_document(self._genesis), indent=2))
        config = self._config(trust_root)
        for (section, name), value in self._overrides.items():
            config.setdefault(section, {})[name] = value
        config[""]["moniker"] = make_moniker(config[""]["moniker"])
        _write(self.path / "config" / "config.toml", _toml(config))

    def hide_key(self) -> None:
        """CometBFT reads its keys once, unencrypted. If the files went, it would reset its signing record."""
        decoy = Key.generate()
        self._write_keys(decoy, decoy)

    def _write_keys(self, peer: Key, signer: Key) -> None:
        _write(self.path / "config" / "node_key.json", json.dumps({"priv_key": _private_key(peer)}))
        document = {**_identity(signer.address), "priv_key": _private_key(signer)}
        _write(self.path / "config" / "priv_validator_key.json", json.dumps(document))

    def _sign_from(self, height: int) -> None:
        _write(self._signing_state, json.dumps({"height": str(height), "round": 0, "step": 0}))

    def _config(self, trust_root: TrustRoot | None) -> dict[str, dict[str, Any]]:
        settings, abci = self._settings, self.abci_address()
        peers = {key: at for key, at in settings.peer_addresses().items() if key != self._key.address}
        timeout_ms = settings.round_timeout_ms
        flush_ms, gossip_ms = pauses(settings.managed)
        return {
            "": {
                "proxy_app": f"unix://{abci}" if isinstance(abci, Path) else f"tcp://{abci.from_inside}",
                "moniker": settings.name or self._key.address[:8],
                "log_level": "statesync:info,*:error",
                "log_format": "json",
                "filter_peers": True,
                "priv_validator_laddr": "",
            },
            "rpc": {"laddr": f"tcp://{settings.rpc}", "unsafe": False, "max_body_bytes": 2_000_000},
            "p2p": {
                "laddr": f"tcp://{settings.p2p}",
                "persistent_peers": ",".join(f"{short_address(key)}@{at}" for key, at in peers.items()),
                "pex": False,
                "addr_book_strict": False,
                "allow_duplicate_ip": True,
                "max_num_inbound_peers": MAX_PEERS,
                "flush_throttle_timeout": f"{flush_ms}ms",
                "max_packet_msg_payload_size": 16_384,
                "send_rate": 50_000_000,
                "recv_rate": 50_000_000,
            },
            "mempool": {
                "size": 50_000,
                "max_txs_bytes": 128 * 1024 * 1024,
                "max_tx_bytes": 1024 * 1024,
                "cache_size": 100_000,
                "recheck": True,
                "recheck_timeout": "30s",
            },
            "statesync": self._state_sync(trust_root) if trust_root else {"enable": False},
            "consensus": {
                "create_empty_blocks": False,
                "timeout_propose": f"{timeout_ms}ms",
                "timeout_prevote": f"{timeout_ms // 4}ms",
                "timeout_precommit": f"{timeout_ms // 4}ms",
                "timeout_commit": f"{settings.block_interval_ms}ms",
                "peer_gossip_sleep_duration": f"{gossip_ms}ms",
                # CometBFT would refuse even a decided block by our clock. We read the clock only when we vote.
                "block_time_tolerance": "2500000h",
            },
            "storage": {"discard_abci_responses": True},
            "tx_index": {"indexer": "null"},
            "instrumentation": {"prometheus": False, "prometheus_listen_addr": "127.0.0.1:26660"},
        }

    def _state_sync(self, trust_root: TrustRoot) -> dict[str, Any]:
        # The light client insists on a witness, but our own check of the snapshot does not rely on one.
        servers = trust_root.servers if len(trust_root.servers) > 1 else trust_root.servers * 2
        return {
            "enable": True,
            "rpc_servers": ",".join(servers),
            "trust_height": trust_root.height,
            "trust_hash": trust_root.hash.hex(),
            # The newest header of a resting chain may be of any age.
            "trust_period": "876000h",
            "discovery_time": "5s",
            "temp_dir": str(self.path / "data" / "snapshot"),
            "max_snapshot_chunks": 1_000_000,
        }


def genesis_document(genesis: Genesis) -> dict[str, Any]:
    return {
        "genesis_time": datetime.fromtimestamp(genesis.created_at, UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "chain_id": genesis.chain_id,
        "initial_height": "1",
        "consensus_params": {
            "block": {"max_bytes": str(MAX_BLOCK_BYTES + 2 * MAX_EVIDENCE_BYTES), "max_gas": "-1"},
            "evidence": {
                "max_age_num_blocks": "100000",
                "max_age_duration": str(48 * 3600 * 10**9),
                "max_bytes": str(MAX_EVIDENCE_BYTES),
            },
            "validator": {"pub_key_types": ["ed25519"]},
            "version": {"app": str(APP_VERSION)},
            "abci": {"vote_extensions_enable_height": "0"},
        },
        "validators": [
            {**_identity(validator.key), "power": str(validator.power), "name": validator.name}
            for validator in genesis.validators
        ],
        "app_hash": "",
    }


def _identity(key: str) -> dict[str, Any]:
    public = {"type": "tendermint/PubKeyEd25519", "value": b64encode(bytes.fromhex(key)).decode()}
    return {"address": short_address(key).upper(), "pub_key": public}


def _private_key(key: Key) -> dict[str, str]:
    return {"type": "tendermint/PrivKeyEd25519", "value": b64encode(key.seed + key.public).decode()}


def _toml(sections: dict[str, dict[str, Any]]) -> str:
    """JSON's strings, integers and booleans are TOML's too."""
    lines = ["# Written by keptword at each start. Changes made here are lost."]
    for section, values in sections.items():
        lines += [f"\n[{section}]"] if section else []
        lines += [f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in values.items()]
    return "\n".join(lines) + "\n"


def _write(path: Path, text: str) -> None:
    draft = path.with_name(path.name + ".new")
    with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
        file.write(text.encode())
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    _sync_folder(path.parent)


def _sync_folder(path: Path) -> None:
    folder = os.open(path, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
