"""`keptword market`."""

import click

from keptword.cli.options import admin_option, signer, with_client
from keptword.cli.output import json_option, note, result, say, table
from keptword.cli.sending import govern, report
from keptword.cli.values import DURATION, show_band, show_duration
from keptword.client.clients import Client
from keptword.protocol.genesis import DEFAULT_WINDOWS

_WITHOUT_CENTS = (
    *(
        "BIF",
        "CLP",
        "DJF",
        "GNF",
        "ISK",
        "JPY",
        "KMF",
        "KRW",
        "PYG",
        "RWF",
        "UGX",
        "VND",
        "VUV",
        "XAF",
        "XOF",
        "XPF",
    ),
    *("BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"),
)
"""ISO 4217 gives these no decimals, or three."""


@click.group()
def market() -> None:
    """See and change the market's terms, and the categories that orders are scored in.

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


@market.command()
@with_client
@json_option
def terms(client: Client, as_json: bool) -> None:
    """Show the fee, the windows and the currency that a new order gets.

    Example: keptword market terms
    """
    status = client.get("/v1/status")
    answer = {name: status.get(name) for name in ("fee_bps", "windows", "currency", "heartbeat_seconds")}
    rows = [
        ("Fee", f"{status['fee_bps'] / 100:g}%"),
        *((f"{name.title()} window", show_duration(seconds)) for name, seconds in status["windows"].items()),
        ("Currency", answer["currency"] or "not named"),
    ]
    result(as_json, answer, lambda: table(("Term", "Value"), rows))


def _windows(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> dict[str, int]:
    windows = {}
    for name, equals, duration in (text.lower().partition("=") for text in given):
        if not equals or name not in DEFAULT_WINDOWS or name in windows:
            raise click.BadParameter(
                f"name each of {', '.join(DEFAULT_WINDOWS)} once at most, like review=5d"
            )
        windows[name] = DURATION.convert(duration, param, ctx)
    return windows


@market.command()
@click.option("--fee-bps", type=int, help="The fee, in hundredths of a percent.")
@click.option(
    "--window",
    "windows",
    multiple=True,
    callback=_windows,
    metavar="NAME=DURATION",
    help="report, grace, review or ruling, such as review=5d. Repeat it for several.",
)
@click.option("--currency", type=str.upper, metavar="CODE", help="What amounts are shown in, such as EUR.")
@click.option("--heartbeat", type=DURATION, help="The longest pause between blocks while deadlines are open.")
@admin_option
@with_client
@json_option
def configure(
    client: Client,
    fee_bps: int | None,
    windows: dict[str, int],
    currency: str | None,
    heartbeat: int | None,
    signing: str,
    as_json: bool,
) -> None:
    """Change the market's terms. Open orders keep the fee and the windows that they were opened with.

    Example: keptword market configure --fee-bps 250 --window review=5d --currency EUR
    """
    if currency in _WITHOUT_CENTS:
        note(
            f"Warning: amounts are hundredths in every currency, so 5 {currency} is written 5.00, or 500 cents."
        )
    if currency and (before := client.status().get("currency")) not in (None, currency):
        note(f"Warning: no amount is converted. What is 1.00 {before} now will be shown as 1.00 {currency}.")
    receipt = client.configure(
        signer(signing), fee_bps=fee_bps, windows=windows, currency=currency, heartbeat_seconds=heartbeat
    )
    report(receipt, as_json, "The terms have changed.")
