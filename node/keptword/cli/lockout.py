"""Warns before a member gets a key that is not here. If nobody holds it, too few admins may be left to undo that."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import click

from keptword.cli.options import signer
from keptword.cli.output import note
from keptword.client.clients import Client
from keptword.client.home import key_names, key_path
from keptword.client.keyfile import is_encrypted, load_key
from keptword.errors import KeptwordError

_ROTATE, _REPLACE = "members.rotate_key", "members.replace_key"


def warn_of_lockout(client: Client, call: str, args: Mapping[str, Any], signing: str) -> None:
    """At a terminal, ask before a step that could be final. Whatever else is wrong, the contract will say."""
    if not _sets_absent_key(call, args):
        return
    account = client.account(signer(signing) if call == _ROTATE else str(args.get("address")))
    name = account["name"]
    _warn(args, name)
    if "admin" not in account["roles"]:
        return
    admins = client.page("/v1/accounts", "accounts", 1000, role="admin")["accounts"]
    if len(admins) <= client.approvals()["threshold"]:
        note(f"That would be for good: without {name}, too few admins are left to replace any key.")
        if sys.stdin.isatty():
            click.confirm("Go on?", abort=True, err=True)


def warn_of_lockout_offline(call: str, args: Mapping[str, Any]) -> None:
    """Without a node, nobody can say whether the member is an admin."""
    if _sets_absent_key(call, args):
        _warn(args, "the member")
        note("That is for good if the member is an admin without whom too few are left.")


def _sets_absent_key(call: str, args: Mapping[str, Any]) -> bool:
    return call in (_ROTATE, _REPLACE) and not _is_here(args.get("key"))


def _warn(args: Mapping[str, Any], who: str) -> None:
    note(
        f"Warning: the key {args.get('key')} is not among the unencrypted keys in {key_path('').parent}. "
        f"Unless somebody holds it, {who} is locked out."
    )


def _is_here(key: object) -> bool:
    for path in map(key_path, key_names()):
        with suppress(KeptwordError):
            if not is_encrypted(path) and load_key(path).address == key:
                return True
    return False
