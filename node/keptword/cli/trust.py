"""`keptword trust`."""

from typing import TYPE_CHECKING, Any

import click

from keptword.cli.filters import segment_options
from keptword.cli.options import Connect, complete_key, with_connector
from keptword.cli.output import json_option, result
from keptword.cli.paging import limit_options
from keptword.cli.proof import Checking, proof_options
from keptword.cli.trust_view import show_trust
from keptword.cli.values import DURATION, SHARE
from keptword.client.answers import Filters
from keptword.client.clients import Client
from keptword.client.reading import segment

if TYPE_CHECKING:
    from keptword.client.record import ProvedRecord


def _weights(ctx: click.Context, param: click.Parameter, text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter("write them oldest first, like 0.2,0.3,0.5") from None


@click.command()
@click.argument("account", shell_complete=complete_key)
@segment_options
@click.option("--from-epoch", type=click.IntRange(0), help="Count from this epoch on.")
@click.option("--to-epoch", type=click.IntRange(0), help="Count up to and with this epoch.")
@click.option("--discount", type=click.Choice(["pooled", "averaged"]), help="The scheme. [default: pooled]")
@click.option("--weights", callback=_weights, metavar="W,W,...", help="Discount by epoch, oldest first.")
@click.option(
    "--half-life", type=float, metavar="EPOCHS", help="Discount with weights that halve this often."
)
@click.option("--target", type=SHARE, help="How many good orders it takes to reach this trust.")
@click.option("--lead", type=DURATION, help="The time that the seller would have, for the forecast.")
@click.option("--predict", type=click.IntRange(1), metavar="M", help="Predict the next M orders.")
@click.option("--distribution", is_flag=True, help="With --predict: the chance of each number of successes.")
@click.option("--segments", is_flag=True, help="Add the score in each category and band.")
@click.option("--epochs", is_flag=True, help="Add the score epoch by epoch.")
@click.option("--history", is_flag=True, help="Add the orders behind the score.")
@limit_options
@proof_options
@with_connector
@json_option
def trust(
    connect: Connect,
    account: str,
    predict: int | None,
    distribution: bool,
    segments: bool,
    epochs: bool,
    history: bool,
    limit: int,
    after: str | None,
    checking: Checking,
    as_json: bool,
    **question: Any,
) -> None:
    """Show how well an account, given by name or address, has kept its word.

    Example: keptword trust bob --category general --price 80.00 --verify
    """
    if distribution and predict is None:
        raise click.UsageError("--distribution needs --predict M")
    if history and checking.saved:
        raise click.UsageError("a proof holds counts and no history, so --history cannot go with --proof")
    if question["discount"] is None and (question["weights"], question["half_life"]) != (None, None):
        question["discount"] = "pooled"
    filters = {name: question[name] for name in Filters.__annotations__}
    parts: dict[str, dict[str, Any]] = {
        part: {} for part, asked in (("segments", segments), ("epochs", epochs)) if asked
    }
    if predict is not None:
        parts["prediction"] = {"m": predict, "distribution": distribution}

    client = None if checking.saved else connect()
    if checking.verify:
        answer, record = _verified(client, account, question, checking, whole=bool(parts))
        for part, options in parts.items():
            found = getattr(record, part)(**options, **filters)
            del found["verified"], found["proof"]
            answer[part] = found.get(part, found)
            answer["proof"]["proved"].append(part)
    elif client:
        answer = dict(client.reputation(account, **question))
        for part, options in parts.items():
            if part == "segments":
                found = client.segments(account, **filters)
            else:
                found = client.get(f"/v1/reputation/{segment(account)}/{part}", **options, **filters)
            answer[part] = found.get(part, found)
    if history and client:
        page = client.history(account, limit=limit, after=after, **filters)
        marks = {"history": page["history"], "next": page["next"], "names": page.get("names", {})}
        answer |= marks
        if checking.verify:
            answer["proof"]["unproved"].append("history")
    result(as_json, answer, lambda: show_trust(answer, question["target"]))


def _verified(
    client: Client | None, account: str, question: dict[str, Any], checking: Checking, whole: bool
) -> tuple[dict[str, Any], "ProvedRecord | None"]:
    """The checked answer and, if the `whole` record is wanted, the record that it came from."""
    from keptword.client.proofs import verify_record

    role, max_age_seconds = question["role"], checking.max_age_seconds
    if client is None:
        record = verify_record(*checking.load(), account, role=role, max_age_seconds=max_age_seconds)
        answer = record.reputation(**question)
    else:
        answer = client.reputation(account, verify=True, max_age_seconds=max_age_seconds, **question)
        if not whole and checking.save_to is None:
            return dict(answer), None
        record = client.proved_record(account, role=role, max_age_seconds=max_age_seconds)
        answer = record.confirm(answer, **question)
    checking.save(record.proof)
    return dict(answer), record
