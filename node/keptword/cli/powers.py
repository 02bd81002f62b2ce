"""The commands of `keptword members` that say who may act for the chain."""

from typing import get_args

import click

from keptword.answers.money import Grant, Power
from keptword.cli.options import admin_option, complete_key, signer, with_client
from keptword.cli.output import json_option, note, result, say, table
from keptword.cli.sending import report
from keptword.cli.values import AMOUNT, show_amount
from keptword.client.clients import Client

_member = click.argument("member", shell_complete=complete_key)
_power = click.argument("power", type=click.Choice(get_args(Power), case_sensitive=False))


@click.command()
@_member
@_power
@click.option(
    "--daily-limit",
    metavar="LIMIT",
    help="For any 24 hours: an amount for a treasurer, or a number of members for a registrar.",
)
@admin_option
@with_client
@json_option
def grant(
    client: Client, member: str, power: Power, daily_limit: str | None, signing: str, as_json: bool
) -> None:
    """Let a member act alone. A registrar admits buyers and sellers; a treasurer mints and collects fees.

    Example: keptword members grant shop treasurer --daily-limit 5000.00
    """
    parse = AMOUNT if power == "treasurer" else click.INT
    limit = None if daily_limit is None else parse(daily_limit)
    if limit is None and power == "treasurer":
        note("Warning: without --daily-limit, whoever holds this member's key can mint any amount.")
    bound = "with no limit" if limit is None else f"for up to {_show(power, limit)} in any 24 hours"
    report(client.grant(signer(signing), member, power, limit), as_json, f"{member} is a {power}, {bound}.")


@click.command()
@_member
@_power
@admin_option
@with_client
@json_option
def revoke(client: Client, member: str, power: Power, signing: str, as_json: bool) -> None:
    """Take a power back, whichever key its holder has by now.

    Example: keptword members revoke shop treasurer
    """
    report(client.revoke(signer(signing), member, power), as_json, f"{member} is no longer a {power}.")


@click.command("set-admins")
@click.argument("admins", nargs=-1, required=True, metavar="MEMBER...", shell_complete=complete_key)
@click.option("--threshold", type=click.IntRange(min=1), required=True, help="How many of them must agree.")
@admin_option
@with_client
@json_option
def set_admins(client: Client, admins: tuple[str, ...], threshold: int, signing: str, as_json: bool) -> None:
    """Name all the admins. Whoever is left out stays a member, and its approvals lapse.

    Example: keptword members set-admins ann abe amy --threshold 2
    """
    addresses = [client.address(admin) for admin in admins]
    if threshold == len(admins):
        note("Warning: every admin is then needed, so one lost key ends all privileged calls for good.")
    effect = f"The admins are {', '.join(admins)}, and {threshold} must agree."
    report(client.set_admins(signer(signing), addresses, threshold), as_json, effect)


@click.command()
@with_client
@json_option
def powers(client: Client, as_json: bool) -> None:
    """List the admins, the registrars and the treasurers.

    Example: keptword members powers
    """
    answer = client.powers()
    names = answer["names"]

    def row(held: Grant) -> tuple[str, ...]:
        power, limit = held["power"], held["daily_limit"]
        shown = "none" if limit is None else _show(power, limit)
        return names[held["address"]], power, shown, _show(power, held["used"])

    def for_people() -> None:
        admins = ", ".join(sorted(names[admin] for admin in answer["admins"]))
        say(f"Admins: {admins}. {answer['threshold']} must agree.")
        if answer["grants"]:
            table(("Member", "Power", "Daily limit", "Used"), sorted(map(row, answer["grants"])))

    result(as_json, answer, for_people)


def _show(power: Power, quantity: int) -> str:
    return show_amount(quantity) if power == "treasurer" else f"{quantity:,} member{'s' * (quantity != 1)}"
