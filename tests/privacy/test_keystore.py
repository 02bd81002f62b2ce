"""Keys that a backend keeps for its users, and keys that are held elsewhere."""

import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from keptword import Client, ExternalKey, KeptwordError, Key, KeyStore, save_key, sign
from keptword.protocol.names import is_name
from tests.privacy.shop import SELLER

PASSPHRASE = "correct horse"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "keys" / "users.db"


def on_disk(path):
    return b"".join(each.read_bytes() for each in path.parent.iterdir())


def sql(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        return db.execute(statement).fetchall()


def facts(identity):
    return identity.key.seed, identity.name


def test_a_user_keeps_its_identity_and_the_file_shows_none_of_it(path):
    with KeyStore(path, PASSPHRASE) as store:
        ana = store.identity("ana@shop.example")
        assert facts(store.identity(7)) == facts(store.identity("7")) != facts(ana)
        assert is_name(ana.name) and store.find("nobody") is None
        for bad in (None, "", True, 1.0):
            with pytest.raises(KeptwordError, match="a user id is"):
                store.identity(bad)
        store.change_passphrase("battery staple")
    for secret in (b"ana@shop", ana.key.seed, ana.key.public, ana.name.encode()):
        assert secret not in on_disk(path)
    assert path.stat().st_mode & 0o077 == 0
    with pytest.raises(KeptwordError, match="does not open"):
        KeyStore(path, PASSPHRASE)
    with KeyStore(path, "battery staple") as store:
        assert facts(store.identity("ana@shop.example")) == facts(ana)


def test_forgetting_leaves_no_trace_and_harms_nobody_else(path):
    with KeyStore(path, PASSPHRASE) as store:
        before = {user: facts(store.identity(user)) for user in range(150)}
        rows = {*sql(path, "SELECT tag, sealed FROM users")}
        assert all(store.forget(user) for user in range(0, 150, 5)) and not store.forget(0)
        gone, left = rows - {*sql(path, "SELECT tag, sealed FROM users")}, on_disk(path)
        assert len(gone) == 30 and not any(tag in left or sealed[24:56] in left for tag, sealed in gone)
        assert all(facts(store.find(user)) == before[user] for user in before if user % 5)
        assert store.find(0) is None and not {*facts(store.identity(0))} & {*before[0]}


def test_two_backends_agree_on_a_new_user(path):
    with ThreadPoolExecutor(4) as pool:
        stores = [*pool.map(lambda _: KeyStore(path, PASSPHRASE), range(2))]
        seen = [*pool.map(lambda store: [facts(store.identity(user)) for user in range(10)], stores * 2)]
    for store in stores:
        store.close()
    assert seen == [seen[0]] * 4


def test_what_is_not_a_sound_store_is_refused_and_left_alone(path, tmp_path):
    with KeyStore(path, PASSPHRASE) as store:
        store.identity(1), store.identity(2)
        sql(path, "UPDATE users SET sealed = (SELECT max(sealed) FROM users)")
        with pytest.raises(KeptwordError, match="damaged"):
            store.identity(1), store.identity(2)
    sql(path, "PRAGMA user_version = 2")
    sql(tmp_path / "shop.db", "CREATE TABLE users (name)")
    (tmp_path / "notes").write_text("not a database, " * 20)
    for file, complaint in (
        (path, "upgrade"),
        (tmp_path / "shop.db", "another"),
        (tmp_path / "notes", "not a"),
    ):
        content = file.read_bytes()
        with pytest.raises(KeptwordError, match=complaint):
            KeyStore(file, PASSPHRASE)
        assert file.read_bytes() == content
    with pytest.raises(KeptwordError, match="needs a passphrase"):
        KeyStore(path, "")


class OpenSsl:
    """Signs in another process."""

    def __init__(self, folder):
        self.key, self.message = folder / "key.pem", folder / "message"
        subprocess.run(["openssl", "genpkey", "-algorithm", "ed25519", "-out", self.key], check=True)
        self.public = load_pem_private_key(self.key.read_bytes(), None).public_key().public_bytes_raw()

    def sign(self, message):
        self.message.write_bytes(message)
        return subprocess.check_output(
            ["openssl", "pkeyutl", "-sign", "-rawin", "-inkey", self.key, "-in", self.message]
        )


def test_a_key_that_is_held_elsewhere_moves_money(shop, tmp_path):
    signer = OpenSsl(tmp_path)
    key = ExternalKey(signer)
    with Client(shop.url, token=shop.token) as client:
        client.add_member(shop.net.admin, key, "in-a-vault", ["buyer"])
        client.mint(shop.net.admin, key, 100)
        client.transfer(key, SELLER, 30)
        assert client.account(key)["balance"] == 70
    with pytest.raises(KeptwordError, match="cannot be read or saved"):
        save_key(key, tmp_path / "copy.pem")
    signer.public = Key.generate().public
    with pytest.raises(KeptwordError, match="no signature by"):
        sign(ExternalKey(signer), "chain", "token", "transfer", {})
