"""Key files: Ed25519 in PKCS#8 PEM, as `openssl genpkey -algorithm ed25519` writes them."""

import codecs
import os
import re
import sys
from pathlib import Path

from keptword.errors import Refusal
from keptword.protocol.keys import Key

PASSPHRASE_VARIABLE = "KEPTWORD_PASSPHRASE"
MAX_KEY_FILE_BYTES = 64 * 1024

_BLOCK = re.compile(r"-----BEGIN ([A-Z0-9 ]+)-----([^-]*)-----END \1-----")


def save_key(key: Key, path: str | os.PathLike[str], passphrase: str | None = None) -> None:
    """Write a new file that only its owner can read. An existing file is never replaced."""
    from cryptography.hazmat.primitives import serialization
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

    pem = Ed25519PrivateKey.from_private_bytes(key.seed).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(_encoded(passphrase))
        if passphrase
        else serialization.NoEncryption(),
    )
    path = Path(path)
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise Refusal(
            "key_exists", f"{path} exists, and a key is never overwritten; choose another name"
        ) from None
    try:
        with open(descriptor, "wb") as file:
            file.write(pem)
            file.flush()
            os.fsync(descriptor)
    except BaseException:
        path.unlink()
        raise
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def load_key(path: str | os.PathLike[str], passphrase: str | None = None) -> Key:
    """Read a key. An encrypted one takes `passphrase`, else KEPTWORD_PASSPHRASE, else a prompt."""
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    label, body = _private_block(Path(path))
    password = _encoded(passphrase or _ask(path)) if label.startswith("ENCRYPTED") else None
    pem = f"-----BEGIN {label}-----\n{body}\n-----END {label}-----\n"
    try:
        private = load_pem_private_key(pem.encode(), password)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        if password:
            raise Refusal("bad_passphrase", f"the passphrase does not open {path}") from None
        raise Refusal("bad_key", f"the key in {path} is damaged; restore it from a copy") from None
    if not isinstance(private, Ed25519PrivateKey):
        raise Refusal("bad_key", f"{path} is not an Ed25519 key; make one with `keptword keys new NAME`")
    return Key(private.private_bytes_raw())


def is_encrypted(path: str | os.PathLike[str]) -> bool:
    return _private_block(Path(path))[0].startswith("ENCRYPTED")


def _private_block(path: Path) -> tuple[str, str]:
    """The PEM label and base64 text, however an editor has encoded, indented or wrapped them."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_KEY_FILE_BYTES)
    except OSError as error:
        raise Refusal("no_key", f"cannot read the key file {path}: {error.strerror}") from None
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    blocks = _BLOCK.findall(data.decode("utf-16" if wide else "utf-8", errors="replace"))
    for label, body in blocks:
        if label in ("PRIVATE KEY", "ENCRYPTED PRIVATE KEY"):
            return label, "".join(body.split())
    found = f"a block marked {blocks[0][0]}" if blocks else "no whole PEM block"
    raise Refusal("bad_key", f"{path} holds {found}; a key file starts with -----BEGIN PRIVATE KEY-----")


def _ask(path: str | os.PathLike[str]) -> str:
    passphrase = os.environ.get(PASSPHRASE_VARIABLE)
    if not passphrase and sys.stdin is not None and sys.stdin.isatty():
        from getpass import getpass

        passphrase = getpass(f"Passphrase for {path}: ")
    if not passphrase:
        raise Refusal(
            "passphrase_needed", f"{path} is encrypted; set {PASSPHRASE_VARIABLE} to its passphrase"
        )
    return passphrase


def _encoded(passphrase: str) -> bytes:
    return passphrase.encode(errors="surrogateescape")
