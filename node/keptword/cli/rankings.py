"""`keptword rankings`."""

from typing import Any

import click

from keptword.cli.filters import SCORE_HEADERS, score_cells, segment_options, show_imported, show_segment
from keptword.cli.options import with_client
from keptword.cli.output import json_option, result, say, table
from keptword.cli.paging import limit_options, note_more
from keptword.cli.values import show_amount
from keptword.client.clients import Client
from keptword.trust.scores import DEFAULT_ORDER, SCORES


@click.command()
@segment_options
@click.option(
    "--order",
    "--by",
    type=click.Choice([*SCORES]),
    default=DEFAULT_ORDER,
    show_default=True,
    help="The score to rank by.",
)
@click.option("--min-orders", type=click.IntRange(0), help="Leave out those with fewer orders here.")
@limit_options
@with_client
@json_option
def rankings(client: Client, as_json: bool, **query: Any) -> None:
    """Rank the sellers of a segment, best first.

    Example: keptword rankings --category general --price 80.00
    """
    page = client.rankings(**query)
    has_imported = any(map(show_imported, page["rankings"]))
    rows = [
        (
            each["rank"],
            each["name"] + (" (suspended)" if each["suspended"] else ""),
            *score_cells(each),
            each["counterparties"],
            show_amount(each["overdue_value"]),
            *[show_imported(each)] * has_imported,
        )
        for each in page["rankings"]
    ]

    def for_people() -> None:
        say(f"{query['role'].title()}s in {show_segment(page)}, by {query['order']}: {page['total']} in all")
        if rows:
            table(
                ("Rank", "Name", *SCORE_HEADERS, "Counterparties", "Overdue", *["Imported"] * has_imported),
                rows,
            )

    result(as_json, page, for_people)
    note_more(page, as_json)
