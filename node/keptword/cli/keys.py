"""`keptword keys`."""

import os
from pathlib import Path
from typing import Any

import click

from keptword.cli.options import complete_key, key_file, signer
from keptword.cli.output import json_option, result, say, table
from keptword.client.home import key_names, key_path
from keptword.client.keyfile import PASSPHRASE_VARIABLE, is_encrypted, load_key, save_key
from keptword.errors import Refusal
from keptword.protocol.keys import Key
from keptword.protocol.names import NAME_RULE, is_name

_encrypt_option = click.option(
    "--encrypt",
    is_flag=True,
    help=f"Protect the file with a passphrase, from {PASSPHRASE_VARIABLE} or a prompt.",
)


@click.group()
def keys() -> None:
    """Make and inspect the signing keys in KEPTWORD_HOME.

    Example: keptword keys new alice
    """


@keys.command()
@click.argument("name")
@_encrypt_option
@json_option
def new(name: str, encrypt: bool, as_json: bool) -> None:
    """Make a key. An existing one is never overwritten.

    Example: keptword keys new alice --encrypt
    """
    _show(keep(Key.generate(), name, encrypt), as_json)


@keys.command("import")
@click.argument("name")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@_encrypt_option
@json_option
def import_key(name: str, file: Path, encrypt: bool, as_json: bool) -> None:
    """Copy in a PKCS#8 PEM file, such as OpenSSL writes. An encrypted key stays encrypted.

    Example: keptword keys import alice ~/alice.pem
    """
    _show(keep(load_key(file), name, encrypt or is_encrypted(file)), as_json)


@keys.command()
@click.argument("key", shell_complete=complete_key)
@json_option
def show(key: str, as_json: bool) -> None:
    """Print the address of a key, given by its name or its file.

    Example: keptword keys show alice
    """
    _show(_entry(key, key_file(key), signer(key)), as_json)


@keys.command("list")
@json_option
def list_keys(as_json: bool) -> None:
    """List the keys. No passphrase is asked for, so an encrypted key shows no address.

    Example: keptword keys list
    """
    entries = [*map(_listed, key_names())]
    rows = [(entry["name"], entry["address"] or entry.get("error", "(encrypted)")) for entry in entries]
    result(
        as_json,
        {"keys": entries},
        lambda: (
            table(("Name", "Address"), rows) if rows else say("No keys yet. Try `keptword keys new NAME`.")
        ),
    )


def keep(key: Key, name: str, encrypt: bool = False) -> dict[str, Any]:
    """Save a key under a new name in KEPTWORD_HOME."""
    if not is_name(name):
        raise Refusal("bad_name", f"a name must be {NAME_RULE}")
    path = key_path(name)
    save_key(key, path, _new_passphrase() if encrypt and not path.exists() else None)
    return _entry(name, path, key)


def _new_passphrase() -> str:
    return os.environ.get(PASSPHRASE_VARIABLE) or str(
        click.prompt("New passphrase", hide_input=True, confirmation_prompt=True, err=True)
    )


def _entry(name: str, path: Path, key: Key | None) -> dict[str, Any]:
    return {"name": name, "address": key and key.address, "path": str(path), "encrypted": is_encrypted(path)}


def _listed(name: str) -> dict[str, Any]:
    path = key_path(name)
    try:
        return _entry(name, path, None if is_encrypted(path) else load_key(path))
    except Refusal as refusal:
        return {"name": name, "address": None, "path": str(path), "encrypted": False, "error": refusal.detail}


def _show(entry: dict[str, Any], as_json: bool) -> None:
    result(as_json, entry, lambda: say(f"Address  {entry['address']}\nFile     {entry['path']}"))
