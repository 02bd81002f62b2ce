"""`keptword token statement`."""

from collections.abc import Iterator

import click

from keptword.answers.money import Statement
from keptword.answers.spreadsheet import statement_csv
from keptword.cli.options import complete_key, with_client
from keptword.cli.output import json_option, result, say, table
from keptword.cli.values import DATE, LAST_MOMENT, show_amount, show_number, show_time
from keptword.client.clients import Client
from keptword.client.topics.money import STATEMENT_PAGE_SIZE, statement_path


@click.command()
@click.argument("member", required=False, shell_complete=complete_key)
@click.option("--fees", is_flag=True, help="The account of the market's fees, in place of a member's.")
@click.option("--since", type=DATE, help="The first day or moment.")
@click.option("--until", type=LAST_MOMENT, help="The last day or moment.")
@click.option("--after", metavar="CURSOR", help="Only what followed the movement with this cursor.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, for a spreadsheet.")
@with_client
@json_option
def statement(
    client: Client, member: str | None, fees: bool, as_csv: bool, as_json: bool, **query: int | str | None
) -> None:
    """List every movement of a member's money with its reference, oldest first.

    Example: keptword token statement alice --since 2027-01-01 --csv
    """
    if fees == (member is not None):
        raise click.UsageError("name one member, or give --fees")
    if as_csv and as_json:
        raise click.UsageError("--csv and --json do not go together")
    pages = _pages(client, statement_path(member), query)
    if as_csv:
        for number, page in enumerate(pages):
            click.echo(statement_csv(page, header=not number).encode(), nl=False)
        return
    whole = next(pages)
    for page in pages:
        whole["movements"] += page["movements"]
        whole["names"] |= page["names"]
        whole.update({"balance": page["balance"], "height": page["height"], "next": None})
    result(as_json, whole, lambda: _show(whole))


def _pages(client: Client, path: str, query: dict[str, int | str | None]) -> Iterator[Statement]:
    while True:
        page: Statement = client.get(path, limit=STATEMENT_PAGE_SIZE, **query)
        yield page
        if page["next"] in (None, query["after"]):
            return
        query["after"] = page["next"]


def _show(whole: Statement) -> None:
    rows = [
        (
            show_time(each["time"]),
            each["kind"],
            show_number(each["amount"]),
            show_number(each["fee"]) if each["fee"] else "",
            show_number(each["balance"]),
            whole["names"].get(each["counterparty"] or "", ""),
            # One line for each movement, so that a reference cannot pass for a row.
            " ".join((each["reference"] or "").splitlines()),
        )
        for each in whole["movements"]
    ]
    if rows:
        table(("Time", "Kind", "Amount", "Fee", "Balance", "With", "Reference"), rows)
    else:
        say("No movements.")
    say(f"The balance is {show_amount(whole['balance'])} at block {whole['height']}.")
