"""`keptword token`."""

import click

from keptword.cli.options import admin_option, complete_key, signer, signer_option, with_client
from keptword.cli.output import json_option, result, say, table
from keptword.cli.sending import govern, report
from keptword.cli.values import AMOUNT, show_amount
from keptword.client.clients import Client


@click.group()
def token() -> None:
    """Mint, move and count money.

    Example: keptword token mint alice 500.00
    """


@token.command()
@click.argument("members", nargs=-1, required=True, metavar="MEMBER...", shell_complete=complete_key)
@click.argument("amount", type=AMOUNT)
@admin_option
@with_client
@json_option
def mint(client: Client, members: tuple[str, ...], amount: int, signing: str, as_json: bool) -> None:
    """Create AMOUNT for each of these members.

    Example: keptword token mint alice bob 500.00
    """
    effect = f"Minted {show_amount(amount)} for {' and for '.join(dict.fromkeys(members))}."
    amounts = {client.address(member): amount for member in members}
    if len(amounts) == 1:
        govern(client, signing, "token.mint", {"to": next(iter(amounts)), "amount": amount}, as_json, effect)
    else:
        govern(client, signing, "token.mint_many", {"amounts": amounts}, as_json, effect)


@token.command()
@click.argument("to", shell_complete=complete_key)
@click.argument("amount", type=AMOUNT)
@signer_option("The payer's key.", required=True)
@with_client
@json_option
def transfer(client: Client, to: str, amount: int, signing: str, as_json: bool) -> None:
    """Pay a member directly, outside any escrow.

    Example: keptword token transfer bob 12.50 --as alice
    """
    report(client.transfer(signer(signing), to, amount), as_json, f"Paid {show_amount(amount)} to {to}.")


@token.command()
@click.argument("member", shell_complete=complete_key)
@with_client
@json_option
def balance(client: Client, member: str, as_json: bool) -> None:
    """Print a member's balance, without what it has in escrow.

    Example: keptword token balance alice
    """
    account = client.account(member)
    result(as_json, account, lambda: say(show_amount(account["balance"])))


@token.command()
@with_client
@json_option
def supply(client: Client, as_json: bool) -> None:
    """Show where all the money is.

    Example: keptword token supply
    """
    totals = client.get("/v1/supply")
    row = [show_amount(totals[name]) for name in ("minted", "balances", "held", "fees")]
    result(as_json, totals, lambda: table(("Minted", "Balances", "Held", "Fees"), [row]))
