"""Keys for a backend whose users hold none: one key and one meaningless name for each of its own user ids.

Nothing on a chain can be erased, so this file is to be the only link between a person and a member. Keys and names are
random and not derived from the id, or they could be worked out again after `forget`. Without the passphrase the file
shows only how many users it has: ids are stored as keyed hashes, and the rest is sealed with XChaCha20-Poly1305.
"""

import hmac
import os
import sqlite3
import threading
from base64 import b32encode
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import scrypt
from pathlib import Path
from typing import NamedTuple, Self

from nacl.exceptions import CryptoError
from nacl.secret import Aead

from keptword.errors import Refusal
from keptword.protocol.keys import Key

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"KWks")
LOCK_TIMEOUT_S = 30

_SEED_BYTES = 32
_NAME_BYTES = 15
"""A proof shows the hashes of other members' names, so a name must be too long to guess."""
_SCHEMA = (
    "CREATE TABLE vault (salt BLOB NOT NULL, sealed BLOB NOT NULL)",
    "CREATE TABLE users (tag BLOB PRIMARY KEY, sealed BLOB NOT NULL) WITHOUT ROWID",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)


class Identity(NamedTuple):
    """What a user is on the chain."""

    key: Key
    name: str


class KeyStore:
    """The store in the SQLite file at `path`, which is made if there is none. Threads and processes may share it.

    A user id is a string or an integer, and 7 is the same user as "7".
    """

    def __init__(self, path: str | os.PathLike[str], passphrase: str) -> None:
        _check_passphrase(passphrase)
        self._path = Path(path).absolute()
        self._lock = threading.Lock()
        with self._using():
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Closing a descriptor of an existing file would drop the locks that other connections hold on it.
            with suppress(FileExistsError):
                self._path.touch(mode=0o600, exist_ok=False)
            self._db = sqlite3.connect(
                self._path, LOCK_TIMEOUT_S, isolation_level=None, check_same_thread=False
            )
            try:
                self._secret = self._unlock(passphrase)
            except BaseException:
                self._db.close()
                raise
        self._box, self._tag_key = Aead(self._secret[:32]), self._secret[32:]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def identity(self, user: str | int) -> Identity:
        """The user's key and name. They are made on first use, and are on disk before this returns."""
        while (found := self.find(user)) is None:
            tag = self._tag(user)
            sealed = self._box.encrypt(os.urandom(_SEED_BYTES + _NAME_BYTES), tag)
            with self._using():
                self._db.execute("INSERT OR IGNORE INTO users VALUES (?, ?)", (tag, bytes(sealed)))
        return found

    def find(self, user: str | int) -> Identity | None:
        """As `identity`, but None for a user who has none."""
        tag = self._tag(user)
        with self._using():
            row = self._db.execute("SELECT sealed FROM users WHERE tag = ?", (tag,)).fetchone()
            if row is None:
                return None
            plain = self._box.decrypt(row[0], tag)
        return Identity(Key(plain[:_SEED_BYTES]), "u-" + b32encode(plain[_SEED_BYTES:]).decode().lower())

    def forget(self, user: str | int) -> bool:
        """Destroy the user's key and its link to the name, for good. False if there was none.

        End the user's orders and pay out its balance first, as nobody can sign for it afterwards.
        """
        tag = self._tag(user)
        with self._using():
            removed = self._db.execute("DELETE FROM users WHERE tag = ?", (tag,)).rowcount
            # A page that was once split can keep a stale copy of the row, which only a rewrite removes. It is done
            # even if the row is gone, so that calling again finishes what a crash has interrupted.
            self._db.execute("VACUUM")
        return removed > 0

    def change_passphrase(self, passphrase: str) -> None:
        """Whoever has an older copy of the file and its passphrase can still read this one."""
        _check_passphrase(passphrase)
        with self._using():
            self._db.execute("UPDATE vault SET salt = ?, sealed = ?", _locked(self._secret, passphrase))

    def _unlock(self, passphrase: str) -> bytes:
        db = self._db
        db.execute("PRAGMA secure_delete = ON")
        # A commit is the removal of the journal, and only this level syncs that too.
        db.execute("PRAGMA synchronous = EXTRA")
        db.execute("BEGIN IMMEDIATE")
        with db:
            if db.execute("SELECT 1 FROM sqlite_master").fetchone() is None:
                for statement in _SCHEMA:
                    db.execute(statement)
                secret = os.urandom(64)
                db.execute("INSERT INTO vault VALUES (?, ?)", _locked(secret, passphrase))
                return secret
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise Refusal(
                "bad_key_store", f"{self._path} is another program's database; give the store its own file"
            )
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
            raise Refusal(
                "bad_key_store",
                f"{self._path} has format {version}, and this release reads {FORMAT}; upgrade keptword",
            )
        salt, sealed = db.execute("SELECT salt, sealed FROM vault").fetchone() or (b"", b"")
        try:
            return _lock_of(passphrase, salt).decrypt(sealed)
        except CryptoError:
            raise Refusal("bad_passphrase", f"the passphrase does not open {self._path}") from None

    def _tag(self, user: str | int) -> bytes:
        # Otherwise every visitor whose id is None or "" would share one key, and one balance.
        if isinstance(user, bool) or not isinstance(user, str | int) or user == "":
            raise Refusal("bad_user", "a user id is an integer, or a string that is not empty")
        return hmac.digest(self._tag_key, str(user).encode(errors="surrogatepass"), "sha256")

    @contextmanager
    def _using(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except CryptoError:
            raise Refusal("bad_key_store", f"an entry of {self._path} is damaged; restore a copy") from None
        except (OSError, sqlite3.Error) as error:
            raise Refusal("bad_key_store", f"cannot use the key store {self._path}: {error}") from None


def _check_passphrase(passphrase: str) -> None:
    if not passphrase:
        raise Refusal("passphrase_needed", "a key store is always encrypted, so it needs a passphrase")


def _locked(secret: bytes, passphrase: str) -> tuple[bytes, bytes]:
    salt = os.urandom(16)
    return salt, bytes(_lock_of(passphrase, salt).encrypt(secret))


def _lock_of(passphrase: str, salt: bytes) -> Aead:
    """The costs, which take 128 MiB, are part of the format."""
    password = passphrase.encode(errors="surrogateescape")
    return Aead(scrypt(password, salt=salt, n=2**17, r=8, p=1, maxmem=2**28, dklen=32))
