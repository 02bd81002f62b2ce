"""`keptword status` and `keptword events`."""

import json
from itertools import islice

import click

from keptword.answers.chain import Status
from keptword.cli.options import with_client
from keptword.cli.output import json_option, result, say
from keptword.cli.paging import limit_options
from keptword.cli.values import show_time
from keptword.client.answers import ChainEvent, Event
from keptword.client.clients import Client


@click.command()
@with_client
@json_option
def status(client: Client, as_json: bool) -> None:
    """Show the chain's height, market time and rules.

    Example: keptword status --node http://127.0.0.1:7700
    """
    answer = client.status()

    def for_people() -> None:
        say(f"Chain        {answer['chain_id']} ({answer['engine']})")
        say(f"Genesis      {answer['genesis_hash']}")
        say(f"Height       {answer['height']}")
        say(f"App hash     {answer['app_hash']}")
        say(f"Market time  {show_time(answer['market_time'])}, epoch {answer['epoch']}")
        say(f"Rules        {answer.get('rules', 1)}{rules_news(answer)}")

    result(as_json, answer, for_people)


@click.command()
@click.option("--contract", help="Only this contract's events.")
@click.option("--type", "kind", help="Only events of this type, such as feedback.")
@click.option(
    "--follow", is_flag=True, help="Print every event, and new ones as they come: with --json, one a line."
)
@limit_options
@with_client
@json_option
def events(
    client: Client,
    contract: str | None,
    kind: str | None,
    follow: bool,
    limit: int,
    after: str | None,
    as_json: bool,
) -> None:
    """Print the chain's events, oldest first. Each line starts with its cursor.

    Example: keptword events --type feedback --after now --follow
    """
    stream = client.events(after, contract=contract, type=kind, follow=follow)
    if follow:
        for event in stream:
            say(json.dumps(event) if as_json else _line(event))
    else:
        found = [*islice(stream, limit)]
        result(as_json, {"events": found}, lambda: say("\n".join(map(_line, found)) or "No events."))


def rules_news(status: Status) -> str:
    """What is to come or could come, to follow the version in force. A node of the first release says nothing."""
    if scheduled := status.get("scheduled_rules"):
        lack = "" if scheduled["supported"] else f". This node needs keptword {scheduled['release']} by then"
        return f"; rules {scheduled['rules']} from block {scheduled['height']}{lack}"
    if status.get("newest_rules", 1) > status.get("rules", 1):
        return f"; `keptword upgrade` moves the chain to rules {status['newest_rules']}"
    return ""


def show_event(event: Event) -> str:
    return f"{event['contract']}.{event['type']} {json.dumps(event['data'], ensure_ascii=False)}"


def _line(event: ChainEvent) -> str:
    return f"{event['cursor']}  {show_time(event['market_time'])}  {show_event(event)}"
