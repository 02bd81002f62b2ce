"""`keptword members`."""

from contextlib import suppress

import click

from keptword.cli.keys import keep
from keptword.cli.lockout import warn_of_lockout
from keptword.cli.options import admin_option, complete_key, signer, signer_option, with_client
from keptword.cli.output import json_option, note, result, say, table
from keptword.cli.paging import limit_options, note_more
from keptword.cli.powers import grant, powers, revoke, set_admins
from keptword.cli.sending import govern, public_key, report
from keptword.cli.suggestions import did_you_mean
from keptword.cli.values import show_amount
from keptword.client.answers import Account
from keptword.client.clients import Client
from keptword.client.errors import NotFound
from keptword.client.home import key_path
from keptword.errors import Refusal
from keptword.lookalikes import lookalike_groups
from keptword.protocol.keys import Key
from keptword.protocol.names import NAME_RULE, ROLES, is_address, is_name


def _roles(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> list[str]:
    roles = [role for text in given for role in text.lower().replace(",", " ").split()]
    if roles == ["none"]:
        return []
    for role in roles:
        if role not in ROLES:
            hint = did_you_mean(role, ROLES) or f"; the roles are {', '.join(ROLES)}"
            raise click.BadParameter(f"there is no role {role!r}{hint}")
    return sorted(set(roles), key=ROLES.index)


_roles_option = click.option(
    "--role",
    "--roles",
    "roles",
    multiple=True,
    required=True,
    callback=_roles,
    metavar="ROLE",
    shell_complete=lambda ctx, param, typed: [role for role in ROLES if role.startswith(typed)],
    help="buyer, seller, carrier or arbiter. Repeat it, or use commas. `none` gives no role.",
)


@click.group()
def members() -> None:
    """Admit, inspect and govern members.

    Example: keptword members add alice --role buyer
    """


for _command in (grant, revoke, set_admins, powers):
    members.add_command(_command)


@members.command()
@click.argument("names", nargs=-1, required=True, metavar="NAME...", shell_complete=complete_key)
@_roles_option
@click.option("--address", metavar="KEY", help="The member's public key in hex, or a key's name or file.")
@signer_option("An admin's or a registrar's key. [default: admin]", default="admin")
@with_client
@json_option
def add(
    client: Client, names: tuple[str, ...], roles: list[str], address: str | None, signing: str, as_json: bool
) -> None:
    """Admit members. Without --address, each gets the key of its name, which is made if there is none.

    Example: keptword members add alice bob --role buyer,seller
    """
    if address and len(names) > 1:
        raise click.UsageError("--address belongs to one member, so give one name")
    admin = signer(signing)
    for name in names:
        _check_free(client, name)
    _warn_of_lookalikes(client, names)
    entries = [{"address": _address_for(name, address), "name": name, "roles": roles} for name in names]
    method, args = ("add", entries[0]) if len(entries) == 1 else ("add_many", {"members": entries})
    receipt = client.call(admin, "members", method, args)
    report(receipt, as_json, f"Admitted {', '.join(names)} as {' and '.join(roles) or 'a member'}.")


def _check_free(client: Client, name: str) -> None:
    """Asked first, so that a call that must fail leaves no new key behind."""
    if not is_name(name):
        raise Refusal("bad_name", f"{name!r} is not a name, which must be {NAME_RULE}")
    try:
        client.account(name)
    except NotFound:
        return
    raise Refusal("name_taken", f"{name} is a member already; `keptword members set-roles` changes its roles")


def _warn_of_lookalikes(client: Client, names: tuple[str, ...]) -> None:
    """The names are written with escapes, since the difference may be one that nobody can see."""
    with suppress(NotFound):  # A node of the first release lacks the route.
        for name in names:
            if earlier := client.get("/v1/lookalikes", name=name).get("looks_like"):
                note(f"Warning: {name!a} looks like {_escaped(earlier)}, and its score will say so.")
    for group in lookalike_groups(names) if len(names) > 1 else ():
        note(f"Warning: {_escaped(group)} look alike, and the scores of the later ones will say so.")


def _escaped(names: list[str]) -> str:
    return " and ".join(map(ascii, names))


def _address_for(name: str, address: str | None) -> str:
    if address is None and not key_path(name).exists():
        note(f"Made the key {keep(Key.generate(), name)['path']}")
    return public_key(name if address is None else address)


@members.command("list")
@click.option("--role", type=click.Choice(ROLES), help="Only those with this role.")
@click.option("--prefix", help="Only those whose name starts like this.")
@limit_options
@with_client
@json_option
def list_members(
    client: Client, role: str | None, prefix: str | None, limit: int, after: str | None, as_json: bool
) -> None:
    """List members by name.

    Example: keptword members list --role seller
    """
    page = client.page("/v1/accounts", "accounts", limit, after, role=role, prefix=prefix)
    rows = [
        (each["name"], _status(each), show_amount(each["balance"]), each["address"])
        for each in page["accounts"]
    ]
    result(as_json, page, lambda: table(("Name", "Roles", "Balance", "Address"), rows))
    note_more(page, as_json)


@members.command()
@click.argument("member", shell_complete=complete_key)
@with_client
@json_option
def show(client: Client, member: str, as_json: bool) -> None:
    """Show a member, by name or address.

    Example: keptword members show alice
    """
    account = client.account(member)

    def for_people() -> None:
        say(f"Name     {account['name']}\nAddress  {account['address']}")
        if account["key"] != account["address"]:
            say(f"Key      {account['key']}")
        say(f"Roles    {_status(account)}\nBalance  {show_amount(account['balance'])}")
        if earlier := account.get("looks_like"):
            say(f"Warning  {account['name']!a} looks like the earlier {_escaped(earlier)}")

    result(as_json, account, for_people)


def _status(account: Account) -> str:
    return (", ".join(account["roles"]) or "none") + (" (suspended)" if account["suspended"] else "")


@members.command("set-roles")
@click.argument("member", shell_complete=complete_key)
@_roles_option
@admin_option
@with_client
@json_option
def set_roles(client: Client, member: str, roles: list[str], signing: str, as_json: bool) -> None:
    """Replace a member's roles. Its open orders go on.

    Example: keptword members set-roles alice --role buyer,seller
    """
    args = {"address": client.address(member), "roles": roles}
    govern(
        client,
        signing,
        "members.set_roles",
        args,
        as_json,
        f"{member} has the roles: {', '.join(roles) or 'none'}.",
    )


@members.command()
@click.argument("member", shell_complete=complete_key)
@admin_option
@with_client
@json_option
def suspend(client: Client, member: str, signing: str, as_json: bool) -> None:
    """Bar a member from new business. It can still finish orders and move its money.

    Example: keptword members suspend bob
    """
    govern(
        client,
        signing,
        "members.suspend",
        {"address": client.address(member)},
        as_json,
        f"Suspended {member}.",
    )


@members.command()
@click.argument("member", shell_complete=complete_key)
@admin_option
@with_client
@json_option
def reinstate(client: Client, member: str, signing: str, as_json: bool) -> None:
    """End a suspension.

    Example: keptword members reinstate bob
    """
    args = {"address": client.address(member)}
    govern(client, signing, "members.reinstate", args, as_json, f"Reinstated {member}.")


@members.command("replace-key")
@click.argument("member", shell_complete=complete_key)
@click.argument("new_key", shell_complete=complete_key)
@admin_option
@with_client
@json_option
def replace_key(client: Client, member: str, new_key: str, signing: str, as_json: bool) -> None:
    """Replace a lost or leaked key. Name, address, funds, orders and record stay.

    NEW_KEY is a public key in hex, or a key's name or file.

    Example: keptword members replace-key alice alice-new
    """
    args = {"address": client.address(member), "key": public_key(new_key)}
    warn_of_lockout(client, "members.replace_key", args, signing)
    govern(client, signing, "members.replace_key", args, as_json, f"{member} now signs with {new_key}.")


@members.command("rotate-key")
@click.argument("new_key", shell_complete=complete_key)
@signer_option("The member's present key.", required=True)
@with_client
@json_option
def rotate_key(client: Client, new_key: str, signing: str, as_json: bool) -> None:
    """Replace your own key. NEW_KEY is a key's name or file, so that a typo cannot lock you out.

    Example: keptword members rotate-key alice-new --as alice
    """
    if is_address(new_key.lower()) and not key_path(new_key).exists():
        raise Refusal(
            "no_key",
            "rotating to a key that you do not hold would lock you out, and a sole admin for good. "
            "Give the new key's name or file; `keptword keys new` makes one",
        )
    receipt = client.call(signer(signing), "members", "rotate_key", {"key": signer(new_key).address})
    report(receipt, as_json, f"From now on, sign with --as {new_key}.")
