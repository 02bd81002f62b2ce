"""`node run`, as a service manager would run it."""

import json
import os
import re
import shutil
import signal
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.request import urlopen

import psutil
import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from keptword import Client, load_key
from keptword.errors import Refusal
from keptword.ledger import layout
from keptword.ledger.ledger import Ledger
from keptword.ledger.leveldb import LevelStore
from keptword.operator.audit import audit
from keptword.operator.backup import backup, restore
from keptword.operator.config import ApiConfig, CometConfig, Config, PeersConfig, config_text
from keptword.operator.consortium import assemble, init_home
from keptword.operator.home import Home
from keptword.protocol.encoding import pack
from keptword_devnet.launcher.ports import Ports
from tests.support import KEPTWORD, eventually, get, run_cli

PASSPHRASE = "open sesame"


def make_home(path, engine="embedded", passphrase=None):
    ports = Ports()
    config = Config(
        "solo",
        api=ApiConfig(ports.take()),
        peers=PeersConfig(ports.take()),
        cometbft=CometConfig(rpc=ports.take()),
    )
    assemble([init_home(path, config, True, passphrase)], {"chain_id": "solo-1", "engine": engine}, path)
    return Home(path)


def reconfigure(home, **settings):
    (home.path / "config.toml").write_text(config_text(replace(home.config(), **settings)))


def entries(home):
    return [json.loads(line) for line in (home.path / "log").read_text().splitlines()]


@contextmanager
def running(home, *options, **env):
    with (home.path / "log").open("w") as log:
        command = [KEPTWORD, "node", "run", "--home", home.path, "--json", *options]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, env=os.environ | env)
    with process:
        try:
            eventually(lambda: process.poll() is not None or '"serving"' in (home.path / "log").read_text())
            assert process.poll() is None, entries(home)
            yield process
        finally:
            process.terminate()


def last_words(home, **env):
    """The log entry with which a node refuses to run."""
    done = run_cli(home.path, "node", "run", "--json", check=False, env=env)
    entry = [json.loads(line) for line in done.stderr.splitlines()][-1]
    assert (done.returncode, entry["level"]) == (1, "critical")
    assert json.loads(done.stdout) == {"code": entry["code"], "detail": entry["message"]}
    return entry


def test_it_serves_logs_no_secret_and_stops_cleanly(tmp_path, engine):
    home = make_home(tmp_path / ("deep" * 30), engine, PASSPHRASE)
    reconfigure(home, log_level="debug")
    key, admin = (load_key(home.path / name, PASSPHRASE) for name in ("node.pem", "keys/admin.pem"))
    with running(home, KEPTWORD_PASSPHRASE=PASSPHRASE) as process:
        with Client(f"http://{home.config().api.listen}") as client:
            height = client.add_category(admin, "books")["height"]
        assert (
            json.loads(run_cli(home.path, "node", "backup", tmp_path / "copy", "--json").stdout)["height"]
            >= height
        )
        children = psutil.Process(process.pid).children()
        assert all("KEPTWORD_PASSPHRASE" not in child.environ() for child in children)
        process.terminate()
        assert process.wait(60) == 0
        assert json.load(process.stdout)["height"] >= height
    assert not any(child.is_running() for child in children)
    log = entries(home)
    assert (log[-1]["message"], log[-1]["node"]) == ("stopped", "solo")
    assert not [entry for entry in log if entry["level"] in ("error", "critical")]
    for secret in (PASSPHRASE, key.seed.hex(), repr(key.seed), "PRIVATE KEY"):
        assert secret not in (home.path / "log").read_text()


def test_a_chain_whose_every_disk_is_lost_starts_again_from_a_backup(tmp_path, engine):
    home = make_home(tmp_path / "home", engine)
    url, admin = f"http://{home.config().api.listen}", load_key(home.path / "keys/admin.pem")
    with running(home), Client(url) as client, ThreadPoolExecutor() as threads:
        client.add_category(admin, "books")
        made = threads.submit(backup, home, tmp_path / "copy")
        while not made.done():
            client.add_category(admin, f"during {client.status()['height']}")
        client.add_category(admin, "lost")
    shutil.rmtree(home.data)
    with pytest.raises(Refusal, match="--accept-loss"):
        restore(home, tmp_path / "copy")
    advice = run_cli(home.path, "node", "restore", tmp_path / "copy", "--accept-loss").stdout
    assert f"node run --signed-up-to {made.result()['height']}`" in advice
    with running(home, "--signed-up-to", str(made.result()["height"])), Client(url) as client:
        client.add_category(admin, "toys")
        assert {"books", "toys", "lost"} & {*client.get("/v1/categories")["categories"]} == {"books", "toys"}
    assert audit(home.path).transactions >= 2


def test_a_passphrase_comes_from_a_file_or_is_asked_for(tmp_path):
    home = make_home(tmp_path, passphrase=PASSPHRASE)
    assert last_words(home)["code"] == "passphrase_needed"
    assert last_words(home, KEPTWORD_PASSPHRASE="wrong")["code"] == "bad_passphrase"
    (tmp_path / "phrase").write_bytes(f"\ufeff{PASSPHRASE}\r\n".encode())
    reconfigure(home, passphrase_file=Path("$CREDENTIALS_DIRECTORY/phrase"))
    with running(home, CREDENTIALS_DIRECTORY=str(tmp_path)):
        assert get(f"http://{home.config().api.listen}/v1/status")["chain_id"] == "solo-1"


def certify(folder, name):
    if not shutil.which("openssl"):
        pytest.skip("needs the openssl command")
    command = f"openssl req -x509 -newkey ed25519 -nodes -subj /CN={name} -keyout {name}.key -out {name}.crt"
    subprocess.run([*command.split(), "-addext", "subjectAltName=IP:127.0.0.1"], cwd=folder, check=True)


def test_both_ports_speak_tls_and_renew_on_sighup(tmp_path):
    home = make_home(tmp_path)
    for name in ("old", "new"):
        certify(tmp_path, name)
    old, new = ((tmp_path / f"{name}.crt").read_text() for name in ("old", "new"))
    config, files = home.config(), {"tls_certificate": Path("old.crt"), "tls_key": Path("old.key")}
    reconfigure(home, api=replace(config.api, **files), peers=replace(config.peers, **files))

    def served():
        return {ssl.get_server_certificate(port.listen) for port in (config.api, config.peers)}

    with running(home) as process:
        with Client(f"https://{config.api.listen}", ca_file=tmp_path / "old.crt") as client:
            assert client.status()["chain_id"] == "solo-1"
        eventually(lambda: served() == {old})
        shutil.copy(tmp_path / "new.crt", tmp_path / "old.crt")
        process.send_signal(signal.SIGHUP)
        eventually(lambda: "is not the key of the certificate" in (tmp_path / "log").read_text())
        assert served() == {old}
        shutil.copy(tmp_path / "new.key", tmp_path / "old.key")
        process.send_signal(signal.SIGHUP)
        eventually(lambda: served() == {new})
    (tmp_path / "old.key").unlink()
    assert "old.key ('api.tls_key')" in last_words(home)["message"]


def certify_until(path, days_left):
    key, now = Ed25519PrivateKey.generate(), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=solo")
    period = (now - timedelta(days=100), now + timedelta(days=days_left))
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, *period).sign(key, None)
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    path.write_bytes(certificate.public_bytes(Encoding.PEM) + private)


def test_a_certificate_near_or_past_its_end_gets_a_warning_and_a_metric(tmp_path):
    home, path = make_home(tmp_path), tmp_path / "tls.pem"
    certify_until(path, -2)
    reconfigure(home, peers=replace(home.config().peers, tls_certificate=path, tls_key=path))

    def days_left():
        with urlopen(f"http://{home.config().api.listen}/metrics") as answer:
            [seconds] = re.findall(
                r"\nkeptword_peers_certificate_expiry_seconds (.*)", answer.read().decode()
            )
        return round(float(seconds) / 86_400)

    with running(home) as process:
        assert days_left() == -2
        for days in (10, 60):
            certify_until(path, days)
            process.send_signal(signal.SIGHUP)
            eventually(lambda days=days: days_left() == days)
    warnings = [entry.get("code") for entry in entries(home) if entry["level"] == "warning"]
    assert warnings == ["certificate_expired", "certificate_expiring"]


@pytest.mark.parametrize("port", ["api", "peers"])
def test_a_taken_port_is_named(tmp_path, port):
    home = make_home(tmp_path)
    address = getattr(home.config(), port).listen
    with socket.create_server(address):
        assert str(address.port) in last_words(home)["message"]


def test_a_database_in_use_is_refused(tmp_path):
    home = make_home(tmp_path)
    with running(home) as process:
        assert f"pid {process.pid}" in last_words(home)["message"]
        for command in ("audit", "rebuild"):
            done = run_cli(tmp_path, "node", command, "--json", check=False)
            assert (done.returncode, json.loads(done.stdout)["code"]) == (1, "in_use")
        assert get(f"http://{home.config().api.listen}/v1/status")["height"] >= 0


@pytest.mark.parametrize("code", ["other_chain", "newer_format"])
def test_a_foreign_database_is_refused(tmp_path, code):
    home = make_home(tmp_path)
    with closing(LevelStore(home.ledger)) as store:
        Ledger(replace(home.genesis(), fee_bps=7), store)
        if code == "newer_format":
            store.write({layout.META: pack([layout.FORMAT + 1])})
    assert last_words(home)["code"] == code
    for command in (["audit"], ["rebuild"], ["backup", tmp_path / "copy"]):
        assert json.loads(run_cli(tmp_path, "node", *command, "--json", check=False).stdout)["code"] == code
    assert not [*tmp_path.glob("*copy*")]


def test_a_home_without_its_files_says_what_to_do(tmp_path):
    assert "keptword node init" in last_words(Home(tmp_path))["message"]
    home = make_home(tmp_path)
    assert "has this node ever run" in run_cli(tmp_path, "node", "audit", check=False).stderr
    assert not home.ledger.exists()
