"""`keptword validators` and `keptword observers`."""

from statistics import median_low

import click

from keptword.cli.options import admin_option, with_client
from keptword.cli.output import json_option, result, say, table
from keptword.cli.sending import govern, public_key
from keptword.cli.suggestions import did_you_mean
from keptword.client.clients import Client
from keptword.errors import Refusal
from keptword.protocol.validators import MAX_POWER

force_option = click.option(
    "--force", is_flag=True, help="Even if the validators that are online would be no quorum."
)


@click.group()
def validators() -> None:
    """List, add and remove the nodes that vote.

    Example: keptword validators list
    """


@validators.command("list")
@with_client
@json_option
def list_validators(client: Client, as_json: bool) -> None:
    """List the validators, and whether the node that answers hears from them.

    Example: keptword validators list
    """
    answer = client.get("/v1/validators")
    listed = sorted(answer["validators"], key=lambda each: each["name"])
    online = {True: "yes", False: "no", None: "unknown"}
    rows = [(each["name"], each["power"], online[each["online"]], each["key"]) for each in listed]
    result(as_json, answer, lambda: table(("Name", "Power", "Online", "Key"), rows))


@validators.command("add")
@click.argument("name")
@click.argument("key")
@click.option(
    "--power", type=click.IntRange(1, MAX_POWER), help="Its votes. [default: the validators' median]"
)
@force_option
@admin_option
@with_client
@json_option
def add_validator(
    client: Client, name: str, key: str, power: int | None, force: bool, signing: str, as_json: bool
) -> None:
    """Give a node a vote. KEY is its public key in hex, or its node.pem.

    Let it catch up as an observer first: the chain stops while a third of the power is away, so a change
    that would bring that about is refused.

    Example: keptword validators add node4 node4/node.pem
    """
    power = power or median_low(each["power"] for each in client.get("/v1/validators")["validators"])
    args = {"key": public_key(key), "name": name, "power": power}
    govern(client, signing, "members.add_validator", args, as_json, f"{name} is a validator.", force)


@validators.command("remove")
@click.argument("node")
@force_option
@admin_option
@with_client
@json_option
def remove_validator(client: Client, node: str, force: bool, signing: str, as_json: bool) -> None:
    """Take away the vote of a node, given by its name or key.

    Example: keptword validators remove node0
    """
    args = {"key": _listed_key(client, "validators", node)}
    govern(
        client, signing, "members.remove_validator", args, as_json, f"{node} is no longer a validator.", force
    )


@click.group()
def observers() -> None:
    """List, add and remove the nodes that follow the chain without a vote.

    Example: keptword observers list
    """


@observers.command("list")
@with_client
@json_option
def list_observers(client: Client, as_json: bool) -> None:
    """List the observers.

    Example: keptword observers list
    """
    listed = client.get("/v1/validators")["observers"]
    rows = [(each["name"], each["key"]) for each in listed]
    result(
        as_json, {"observers": listed}, lambda: table(("Name", "Key"), rows) if rows else say("No observers.")
    )


@observers.command("add")
@click.argument("name")
@click.argument("key")
@admin_option
@with_client
@json_option
def add_observer(client: Client, name: str, key: str, signing: str, as_json: bool) -> None:
    """Let a node follow the chain. KEY is its public key in hex, or its node.pem.

    Example: keptword observers add auditor auditor/node.pem
    """
    args = {"key": public_key(key), "name": name}
    govern(client, signing, "members.add_observer", args, as_json, f"{name} is an observer.")


@observers.command("remove")
@click.argument("node")
@admin_option
@with_client
@json_option
def remove_observer(client: Client, node: str, signing: str, as_json: bool) -> None:
    """Shut out an observer, given by its name or key.

    Example: keptword observers remove auditor
    """
    args = {"key": _listed_key(client, "observers", node)}
    govern(client, signing, "members.remove_observer", args, as_json, f"{node} is no longer an observer.")


def _listed_key(client: Client, kind: str, node: str) -> str:
    keys: dict[str, str] = {each["name"]: each["key"] for each in client.get("/v1/validators")[kind]}
    key = keys.get(node, node.lower())
    if key not in keys.values():
        hint = did_you_mean(node, keys) or f"; `keptword {kind} list` shows them"
        raise Refusal("not_listed", f"{node!r} is not one of the {kind}{hint}")
    return key
