"""The commands of `keptword contract` that look into a contract, or tend what it holds."""

import json
from collections import deque

import click

from keptword.answers.contracts import DryRunReceipt
from keptword.cli.chain import show_event
from keptword.cli.options import admin_option, with_client
from keptword.cli.output import json_option, note, result, say, table
from keptword.cli.paging import MAX_ROWS, limit_options, note_more
from keptword.cli.sending import govern
from keptword.cli.values import show_amount, show_time
from keptword.client.clients import Client
from keptword.errors import KeptwordError

POTS_AT_ONCE = 50

_prefix_option = click.option("--prefix", help="Only keys that start with this.")


def show_dry_run(receipt: DryRunReceipt, as_json: bool) -> None:
    """A call that would fail ends the command as it would if it were sent."""
    if receipt["error"]:
        raise KeptwordError(
            receipt["error"], f"it would fail after {receipt['gas']:,} gas: {receipt['detail']}"
        )

    def for_people() -> None:
        say(f"It would succeed, and use {receipt['gas']:,} gas. Nothing was sent.")
        for event in receipt["events"]:
            say(f"  {show_event(event)}")

    result(as_json, receipt, for_people)


@click.command("table")
@click.argument("name")
@click.argument("table_name", metavar="TABLE")
@_prefix_option
@limit_options
@with_client
@json_option
def list_table(
    client: Client,
    name: str,
    table_name: str,
    prefix: str | None,
    limit: int,
    after: str | None,
    as_json: bool,
) -> None:
    """List the entries of a contract's table.

    Example: keptword contract table market listings
    """
    page = client.table(name, table_name, prefix=prefix, limit=limit, after=after)
    rows = [(each["key"], json.dumps(each["value"], ensure_ascii=False)) for each in page["entries"]]
    result(as_json, page, lambda: table(("Key", "Value"), rows))
    note_more(page, as_json)


@click.command()
@click.argument("name")
@_prefix_option
@limit_options
@with_client
@json_option
def pots(client: Client, name: str, prefix: str | None, limit: int, after: str | None, as_json: bool) -> None:
    """List the pots in which a contract holds money.

    Example: keptword contract pots escrow
    """
    page = client.pots(name, prefix=prefix, limit=limit, after=after)
    rows = [
        (each["key"], page["names"].get(each["payer"], each["payer"]), show_amount(each["left"]))
        for each in page["pots"]
    ]
    result(as_json, page, lambda: table(("Pot", "Payer", "Holds"), rows))
    note_more(page, as_json)


@click.command("return-pots")
@click.argument("name")
@click.option("--after", metavar="CURSOR", help="Go on from where an earlier page ended.")
@admin_option
@with_client
@json_option
def return_pots(client: Client, name: str, after: str | None, signing: str, as_json: bool) -> None:
    """Pay the pots of a revoked contract back to their payers, 50 at a time.

    Example: keptword contract return-pots milestones
    """
    page = client.pots(name, limit=POTS_AT_ONCE, after=after)
    keys = [pot["key"] for pot in page["pots"]]
    if not keys:
        result(as_json, page, lambda: say(f"{name} holds no {'more ' if after else ''}money."))
        return
    effect = f"Returned {len(keys)} of the pots of {name}."
    govern(client, signing, "market.return_pots", {"name": name, "pots": keys}, as_json, effect)
    if page["next"]:
        note(f"There are more: run this again with --after {page['next']}")


@click.command()
@click.argument("name")
@click.option(
    "--limit", type=click.IntRange(1, MAX_ROWS), default=20, show_default=True, help="The most rows."
)
@click.option("--after", metavar="CURSOR", help="Search only beyond this event, and not the whole chain.")
@with_client
@json_option
def failures(client: Client, name: str, limit: int, after: str | None, as_json: bool) -> None:
    """Show a contract's latest timers that failed, and why.

    Example: keptword contract failures escrow
    """
    events = deque(client.events(after, contract=name, type="timer failed", follow=False), limit)
    receipts = [client.receipt_of(event) for event in events]
    rows = [
        (show_time(event["market_time"]), event["data"]["key"], receipt["error"], receipt["detail"] or "")
        for event, receipt in zip(events, receipts, strict=True)
    ]
    result(as_json, {"failures": receipts}, lambda: table(("Due", "Timer", "Error", "Detail"), rows))


@click.command()
@click.argument("member")
@click.option(
    "--times", type=click.IntRange(1, 1000), help="As an admin, allow this multiple of the usual quotas."
)
@admin_option
@with_client
@json_option
def quota(client: Client, member: str, times: int | None, signing: str, as_json: bool) -> None:
    """Show what a member has used of its daily quotas, or raise them.

    Example: keptword contract quota bob
    """
    if times is not None:
        args = {"address": client.address(member), "times": times}
        govern(
            client,
            signing,
            "market.set_quota",
            args,
            as_json,
            f"{member} has {times} times the usual quotas.",
        )
        return
    quotas = client.quotas(member)
    uses = {
        "Bytes for plain calls": quotas["plain_bytes"],
        "Bytes for contracts and large calls": quotas["contract_bytes"],
        "Gas for unapproved timers": quotas["timer_gas"],
    }

    def for_people() -> None:
        rows = [
            (what, f"{use['used']:,}", f"{use['allowed']:,}" if use["allowed"] else "no bound")
            for what, use in uses.items()
        ]
        table(("Quota", "Used", "Allowed"), rows)
        say(f"They are renewed at {show_time(quotas['renewed_at'])}.")

    result(as_json, quotas, for_people)


COMMANDS = (list_table, pots, return_pots, failures, quota)
