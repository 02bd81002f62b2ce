"""`keptword market`."""

import click

from keptword.cli.options import admin_option, with_client
from keptword.cli.output import json_option, result, say, table
from keptword.cli.sending import govern
from keptword.cli.values import show_band
from keptword.client.clients import Client


@click.group()
def market() -> None:
    """List and add the categories that orders are scored in.

    Example: keptword market add-category plumbing
    """


@market.command()
@with_client
@json_option
def categories(client: Client, as_json: bool) -> None:
    """List the categories and the price bands.

    Example: keptword market categories
    """
    answer = client.get("/v1/categories")
    edges = [band["from"] for band in answer["bands"][1:]]

    def for_people() -> None:
        table(("Category",), [(name,) for name in answer["categories"]])
        say()
        table(("Band", "Prices"), [(band, show_band(band, edges)) for band in range(len(edges) + 1)])

    result(as_json, answer, for_people)


@market.command("add-category")
@click.argument("name")
@admin_option
@with_client
@json_option
def add_category(client: Client, name: str, signing: str, as_json: bool) -> None:
    """Register a category. It can never be removed.

    Example: keptword market add-category plumbing
    """
    govern(client, signing, "market.add_category", {"name": name}, as_json, f"Added the category {name}.")
