"""`keptword token`."""

import click

from keptword.cli.options import complete_key, signer, signer_option, with_client
from keptword.cli.output import json_option, result, say, table
from keptword.cli.sending import govern, report
from keptword.cli.statement import statement
from keptword.cli.values import AMOUNT, show_amount
from keptword.client.clients import Client
from keptword.client.topics.money import given

_treasury_option = signer_option("An admin's or a treasurer's key. [default: admin]", default="admin")
_chain_reference = click.option(
    "--reference", help="The payment's id at your provider. It takes effect once on the whole chain."
)
_own_reference = click.option(
    "--reference", help="Your own id for this payment. A member can use each only once."
)


@click.group()
def token() -> None:
    """Mint, move, burn and count money.

    Example: keptword token mint alice 500.00
    """


token.add_command(statement)


@token.command()
@click.argument("members", nargs=-1, required=True, metavar="MEMBER...", shell_complete=complete_key)
@click.argument("amount", type=AMOUNT)
@_chain_reference
@_treasury_option
@with_client
@json_option
def mint(
    client: Client, members: tuple[str, ...], amount: int, reference: str | None, signing: str, as_json: bool
) -> None:
    """Create AMOUNT for each of these members.

    Example: keptword token mint alice 500.00 --reference payment-1001
    """
    effect = f"Minted {show_amount(amount)} for {' and for '.join(dict.fromkeys(members))}."
    amounts = {client.address(member): amount for member in members}
    if len(amounts) == 1:
        call, args = "token.mint", given(to=next(iter(amounts)), amount=amount, reference=reference)
    else:
        call, args = "token.mint_many", given(amounts=amounts, reference=reference)
    govern(client, signing, call, args, as_json, effect)


@token.command()
@click.argument("to", shell_complete=complete_key)
@click.argument("amount", type=AMOUNT)
@_own_reference
@signer_option("The payer's key.", required=True)
@with_client
@json_option
def transfer(
    client: Client, to: str, amount: int, reference: str | None, signing: str, as_json: bool
) -> None:
    """Pay a member directly, outside any escrow.

    Example: keptword token transfer bob 12.50 --as alice
    """
    effect = f"Paid {show_amount(amount)} to {to}."
    report(client.transfer(signer(signing), to, amount, reference), as_json, effect)


@token.command()
@click.argument("amount", type=AMOUNT)
@_own_reference
@signer_option("The key of the member whose money it is.", required=True)
@with_client
@json_option
def burn(client: Client, amount: int, reference: str | None, signing: str, as_json: bool) -> None:
    """Destroy money of your own, which the marketplace pays out elsewhere.

    Example: keptword token burn 120.00 --reference payout-77 --as bob
    """
    effect = f"Burned {show_amount(amount)}."
    report(client.burn(signer(signing), amount, reference), as_json, effect)


@token.command("collect-fees")
@click.argument("to", shell_complete=complete_key)
@click.argument("amount", type=AMOUNT)
@_chain_reference
@_treasury_option
@with_client
@json_option
def collect_fees(
    client: Client, to: str, amount: int, reference: str | None, signing: str, as_json: bool
) -> None:
    """Pay a member out of the fees that the market has earned.

    Example: keptword token collect-fees shop 35.00 --reference fees-2027-01
    """
    effect = f"Paid {show_amount(amount)} of the fees to {to}."
    report(client.collect_fees(signer(signing), to, amount, reference), as_json, effect)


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
    """Show where all the money is. What was burned no longer counts as minted.

    Example: keptword token supply
    """
    totals = client.get("/v1/supply")
    # A node of the first release says nothing of burning.
    shown = [name for name in ("minted", "balances", "held", "fees", "burned") if name in totals]
    row = (show_amount(totals[name]) for name in shown)
    result(as_json, totals, lambda: table([name.title() for name in shown], [[*row]]))
