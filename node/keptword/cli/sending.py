"""What the commands that send a transaction have in common."""

import shlex
from collections.abc import Mapping
from typing import Any

from keptword.cli.options import signer
from keptword.cli.output import result, say
from keptword.cli.quorum import check_quorum
from keptword.cli.suggestions import did_you_mean
from keptword.client.answers import Account, Receipt
from keptword.client.approvals import approval_in
from keptword.client.clients import Client
from keptword.client.errors import NotFinal
from keptword.client.home import home, key_names, key_path
from keptword.client.keyfile import is_encrypted, load_key
from keptword.errors import KeptwordError, Refusal
from keptword.protocol.keys import Key
from keptword.protocol.names import is_address

MOST_KEPT_TXS = 10


def govern(
    client: Client,
    signing: str,
    call: str,
    args: Mapping[str, Any],
    as_json: bool,
    effect: str,
    force: bool = False,
) -> None:
    """Send a privileged call such as `members.add`, and say whether it has taken effect."""
    if not force:
        check_quorum(client, call, args)
    contract, method = call.split(".")
    report(client.call(signer(signing), contract, method, args), as_json, effect)


def report(receipt: Receipt, as_json: bool, effect: str) -> None:
    def for_people() -> None:
        count = approval_in(receipt)
        if count and count.get("surplus"):
            say(
                f"Nothing changed: the other admins had approved this already. Final in block {receipt['height']}."
            )
        elif count and count["approvals"] < count["needed"]:
            say(
                f"Not in effect yet: {count['approvals']} of {count['needed']} admins agree. The next one runs:"
            )
            say(f"  keptword approvals approve {count['call']} --as KEY")
        else:
            say(f"{effect} Final in block {receipt['height']}.")

    result(as_json, receipt, for_people)


def keep_unsettled(error: KeptwordError) -> str:
    """Save what a command has signed, and say how to settle it. Running the command again would sign anew."""
    if not isinstance(error, NotFinal) or len(error.txs) > MOST_KEPT_TXS:
        return error.detail
    paths = [home() / "unsettled" / f"{tx.id.hex()}.tx" for tx in error.txs]
    try:
        for tx, path in zip(error.txs, paths, strict=True):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            path.write_bytes(tx.raw)
    except OSError as failure:
        return f"{error.detail}. It could not be saved: {failure}"
    commands = "".join(f"\n  keptword tx send {shlex.quote(str(path))}" for path in paths)
    return f"{error.detail}. This gives its receipt, or says that it has expired:{commands}"


def public_key(text: str) -> str:
    """A key given in hex, by its name, or by its file."""
    return text.lower() if is_address(text.lower()) else signer(text).address


def key_of(account: Account) -> Key:
    """The key in KEPTWORD_HOME that signs for a member. After a replacement it may bear any name."""
    for name in sorted(key_names(), key=lambda name: name != account["name"]):
        try:
            if name != account["name"] and is_encrypted(key_path(name)):
                continue
            key = load_key(key_path(name))
        except Refusal:
            if name == account["name"]:
                raise
            continue
        if key.address == account["key"]:
            return key
    raise Refusal("no_key", f"{account['name']} must sign this, and their key is not here; give it with --as")


def known_category(client: Client, name: str) -> str:
    categories = client.get("/v1/categories")["categories"]
    if name not in categories:
        hint = did_you_mean(name, categories) or "; `keptword market categories` lists them"
        raise Refusal("unknown_category", f"there is no category {name!r}{hint}")
    return name
