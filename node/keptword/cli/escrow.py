"""`keptword escrow`."""

import re
from collections.abc import Callable
from hashlib import file_digest, sha256
from typing import Any

import click

from keptword.cli.options import Command, complete_key, signer, signer_option, with_client
from keptword.cli.order_view import show_next_step, show_order, show_orders
from keptword.cli.output import json_option, result, say
from keptword.cli.paging import limit_options, note_more
from keptword.cli.sending import key_of, known_category, report
from keptword.cli.values import AMOUNT, DURATION, SHARE, Moment, in_seconds, show_amount, show_time
from keptword.cli.zones import WHEN, timezone_option
from keptword.client.answers import Fault, Order, Receipt, Role
from keptword.client.clients import Client
from keptword.errors import KeptwordError, Refusal
from keptword.protocol.keys import Key
from keptword.protocol.names import ROLES, is_address

_at_option = click.option("--at", type=WHEN, help="When it happened, such as '2h ago'. [default: now]")


def _digest(ctx: click.Context, param: click.Parameter, given: str | None) -> str | None:
    if given is None or is_address(given.lower()):
        return given and given.lower()
    try:
        with open(given, "rb") as document:
            return file_digest(document, "sha256").hexdigest()
    except OSError as error:
        raise click.BadParameter(f"{given!r} is no SHA-256, and cannot be read: {error.strerror}") from None


_evidence_option = click.option(
    "--evidence", metavar="FILE", callback=_digest, help="A document, or its SHA-256. Only the hash is sent."
)


@click.group()
def escrow() -> None:
    """Open orders and take them through their steps.

    A step is signed with the key of the party whose step it is, unless --as names another key. ORDER is an
    order's id, or at least its first 8 digits.

    Example: keptword escrow open --as alice --seller bob --price 12.50 --deliver-by 3d
    """


@escrow.command("open")
@signer_option("The buyer's key.", required=True)
@click.option(
    "--seller", required=True, metavar="MEMBER", shell_complete=complete_key, help="Who is to perform."
)
@click.option("--price", required=True, type=AMOUNT, help="What goes into escrow, such as 12.50.")
@click.option("--deliver-by", required=True, type=WHEN, help="Such as 3d, or 2027-01-31.")
@click.option("--category", default="general", show_default=True, help="Where the outcome is scored.")
@click.option("--arbiter", metavar="MEMBER", help="Who rules on a dispute. [default: the only arbiter]")
@click.option("--accept-by", type=WHEN, help="[default: 1d, or the seller's deadline if that is sooner]")
@click.option("--carrier", metavar="MEMBER", help="Who attests the handover and answers for delivery.")
@click.option("--ship-by", type=WHEN, help="The seller's deadline, if there is a carrier.")
@click.option("--review", type=DURATION, help="How long the buyer may dispute. [default: the chain's]")
@click.option("--secret", help="A code that delivery must reveal. Only its hash is sent.")
@click.option("--secret-hash", metavar="HEX", help="The SHA-256 of such a code.")
@click.option("--reference", help="Your own order number. A buyer can use each only once.")
@click.option("--min-trust", type=SHARE, help="Refuse a seller with less trust in this segment, such as 0.9.")
@click.option(
    "--min-orders", type=click.IntRange(0), help="Refuse a seller with fewer orders in this segment."
)
@click.option("--review-after-deadline", is_flag=True, help="Start the review no earlier than --deliver-by.")
@_evidence_option
@timezone_option
@with_client
@json_option
def open_order(
    client: Client,
    signing: str,
    seller: str,
    deliver_by: Moment,
    category: str,
    arbiter: str | None,
    accept_by: Moment | None,
    ship_by: Moment | None,
    review: int | None,
    secret: str | None,
    secret_hash: str | None,
    min_trust: float | None,
    as_json: bool,
    **terms: Any,
) -> None:
    """Offer an order, and pay its price into escrow.

    Example: keptword escrow open --as alice --seller bob --price 12.50 --deliver-by 3d
    """
    if secret is not None and secret_hash is not None:
        raise click.UsageError("give --secret or --secret-hash, not both")
    if secret is not None:
        secret_hash = sha256(secret.encode(errors="surrogateescape")).hexdigest()
    buyer, now = signer(signing), client.status()["market_time"]
    for option, deadline in (
        ("--accept-by", accept_by),
        ("--ship-by", ship_by),
        ("--deliver-by", deliver_by),
    ):
        if deadline is not None and in_seconds(deadline, lambda: now) < now:
            raise Refusal("bad_deadlines", f"{option} has passed: market time is {show_time(now)}")
    receipt = client.open_order(
        buyer,
        seller=seller,
        arbiter=_only_arbiter(client) if arbiter is None else arbiter,
        category=known_category(client, category),
        accept_by=accept_by,
        ship_by=ship_by,
        deliver_by=deliver_by,
        review_seconds=review,
        secret_hash=secret_hash.lower() if secret_hash is not None else None,
        min_trust_bps=None if min_trust is None else round(min_trust * 10_000),
        **terms,
    )
    _report(client, receipt["id"], receipt, as_json)


def _only_arbiter(client: Client) -> str:
    arbiters = client.page("/v1/accounts", "accounts", 20, role="arbiter")["accounts"]
    names = [each["name"] for each in arbiters if not each["suspended"]]
    if len(names) == 1:
        return str(names[0])
    choice = f"one of {', '.join(names)}" if names else "after `keptword members add NAME --role arbiter`"
    raise Refusal("arbiter_needed", f"an order needs an arbiter; name it with --arbiter, {choice}")


def _step(*roles: Role) -> Callable[[Callable[..., Receipt]], Command]:
    """Make a command of a step that the first of `roles` in the order takes. With no role, --as is needed."""

    def decorate(step: Callable[..., Receipt]) -> Command:
        def run(client: Client, order: str, signing: str | None, as_json: bool, **options: Any) -> None:
            terms: dict[str, Any] = dict(_order(client, order))
            key = _partys_key(client, terms, roles) if signing is None else signer(signing)
            _report(client, terms["id"], step(client, key, terms["id"], **options), as_json)

        run.__name__, run.__doc__ = step.__name__, step.__doc__
        purpose = f"[default: the key of the {', else the '.join(roles)}]" if roles else "The sender's key."
        command = signer_option(purpose, required=not roles)(with_client(json_option(run)))
        return click.argument("order")(_evidence_option(timezone_option(command)))

    return decorate


def _order(client: Client, typed: str) -> Order:
    """By its id, or by enough of the id's first digits."""
    digits = typed.strip().lower()
    if re.fullmatch(r"[0-9a-f]{8,63}", digits):
        hits = client.get("/v1/search", q=digits)["results"]
        ids = {hit["id"] for hit in hits if hit["kind"] == "order" and hit["id"].startswith(digits)}
        if len(ids) != 1:
            raise Refusal(
                "unknown_order", f"{len(ids)} orders have an id that starts with {digits}; give all of it"
            )
        digits = ids.pop()
    if not is_address(digits):
        raise Refusal(
            "unknown_order",
            f"{typed!r} is not an order's id, or its first 8 digits; see `keptword escrow list`",
        )
    order = client.order(digits)
    order["id"] = digits
    return order


def _partys_key(client: Client, terms: dict[str, Any], roles: tuple[Role, ...]) -> Key:
    for role in roles:
        if terms[role]:
            return key_of(client.account(terms[role]))
    raise Refusal("no_carrier", "this order has no carrier; its seller goes straight to `escrow deliver`")


def _report(client: Client, order_id: str, receipt: Receipt, as_json: bool) -> None:
    counts = [event["data"] for event in receipt["events"] if event["type"] == "approval"]
    if not as_json and any(count["approvals"] < count["needed"] for count in counts):
        report(receipt, as_json, "")
        return

    def for_people() -> None:
        say(f"Order {order_id}\nFinal in block {receipt['height']}.")
        try:
            order = client.order(order_id)
        except KeptwordError:
            return  # The step is final, and an error now would invite sending it again.
        say(f"The order is {order['state'].replace('_', ' ')}, with {show_amount(order['held'])} held.")
        show_next_step(order, None)

    result(as_json, {**receipt, "order": order_id}, for_people)


@escrow.command()
@_step("seller")
def accept(client: Client, key: Key, order: str, evidence: str | None) -> Receipt:
    """The seller gives its word, and from here on is scored.

    Example: keptword escrow accept ORDER
    """
    return client.accept(key, order, evidence=evidence)


@escrow.command()
@_step("seller")
def decline(client: Client, key: Key, order: str, evidence: str | None) -> Receipt:
    """The seller turns the order down. Nobody is scored.

    Example: keptword escrow decline ORDER
    """
    return client.decline(key, order, evidence=evidence)


@escrow.command()
@_step("buyer")
def cancel(client: Client, key: Key, order: str, evidence: str | None) -> Receipt:
    """The buyer takes back an order that has not been accepted, or cuts a late seller's grace short.

    Example: keptword escrow cancel ORDER
    """
    return client.cancel(key, order, evidence=evidence)


@escrow.command()
@_step("seller")
def withdraw(client: Client, key: Key, order: str, evidence: str | None) -> Receipt:
    """The seller gives up after accepting, or gives in during a dispute, and is marked as failed.

    Example: keptword escrow withdraw ORDER
    """
    return client.withdraw(key, order, evidence=evidence)


@escrow.command()
@_at_option
@_step("carrier")
def ship(client: Client, key: Key, order: str, at: Moment | None, evidence: str | None) -> Receipt:
    """The carrier attests that the seller handed the goods over.

    Example: keptword escrow ship ORDER --at '2h ago'
    """
    return client.ship(key, order, at=at, evidence=evidence)


@escrow.command()
@_at_option
@click.option("--secret", help="The code that the order is locked with.")
@_step("carrier", "seller")
def deliver(
    client: Client, key: Key, order: str, at: Moment | None, secret: str | None, evidence: str | None
) -> Receipt:
    """The carrier, or without one the seller, reports delivery.

    Example: keptword escrow deliver ORDER
    """
    return client.deliver(key, order, at=at, secret=secret, evidence=evidence)


@escrow.command()
@_step("buyer")
def confirm(client: Client, key: Key, order: str, evidence: str | None) -> Receipt:
    """The buyer is satisfied, and the seller is paid.

    Example: keptword escrow confirm ORDER
    """
    return client.confirm(key, order, evidence=evidence)


@escrow.command()
@_step("buyer")
def dispute(client: Client, key: Key, order: str, evidence: str | None) -> Receipt:
    """The buyer objects, and the arbiter must rule. With --as, a seller or a carrier that stands to lose does.

    Example: keptword escrow dispute ORDER
    """
    return client.dispute(key, order, evidence=evidence)


@escrow.command()
@click.option(
    "--refund", required=True, type=AMOUNT, help="What the buyer gets back. The seller gets the rest."
)
@click.option(
    "--fault", required=True, type=click.Choice(["seller", "buyer", "carrier", "none"]), help="Who failed."
)
@_step("arbiter")
def rule(client: Client, key: Key, order: str, refund: int, fault: Fault, evidence: str | None) -> Receipt:
    """The arbiter splits the money and says who was at fault.

    Example: keptword escrow rule ORDER --refund 5.00 --fault seller
    """
    return client.rule(key, order, refund=refund, fault=fault, evidence=evidence)


@escrow.command()
@click.option("--deliver-by", required=True, type=WHEN, help="The new deadline for delivery.")
@click.option("--ship-by", type=WHEN, help="The seller's new deadline, if there is a carrier.")
@_step()
def amend(
    client: Client, key: Key, order: str, deliver_by: Moment, ship_by: Moment | None, evidence: str | None
) -> Receipt:
    """Offer new deadlines. They hold once the other party sends the same ones, with the command that this prints.

    Example: keptword escrow amend ORDER --as bob --deliver-by 2027-01-31
    """
    return client.amend(key, order, deliver_by=deliver_by, ship_by=ship_by, evidence=evidence)


@escrow.command("call-off")
@_step()
def call_off(client: Client, key: Key, order: str, evidence: str | None) -> Receipt:
    """Offer to end the order with a full refund. It ends once the other party does the same.

    Example: keptword escrow call-off ORDER --as alice
    """
    return client.call_off(key, order, evidence=evidence)


@escrow.command()
@_at_option
@_step("carrier")
def attempt(client: Client, key: Key, order: str, at: Moment | None, evidence: str | None) -> Receipt:
    """The carrier reports that the buyer was away, or withheld the secret.

    Example: keptword escrow attempt ORDER --at '2h ago'
    """
    return client.attempt(key, order, at=at, evidence=evidence)


@escrow.command()
@click.option("--amount", required=True, type=AMOUNT, help="What the buyer gets back now.")
@_step("seller")
def refund(client: Client, key: Key, order: str, amount: int, evidence: str | None) -> Receipt:
    """The seller gives part of the price back, and the order goes on with the rest.

    Example: keptword escrow refund ORDER --amount 2.50
    """
    return client.refund(key, order, amount=amount, evidence=evidence)


@escrow.command()
@_step("arbiter")
def recuse(client: Client, key: Key, order: str, evidence: str | None) -> Receipt:
    """The arbiter steps down, unscored. In a dispute it may do so in the first half of its time.

    Example: keptword escrow recuse ORDER
    """
    return client.recuse(key, order, evidence=evidence)


@escrow.command("name-arbiter")
@click.option("--arbiter", required=True, metavar="MEMBER", help="The new arbiter.")
@_step()
def name_arbiter(client: Client, key: Key, order: str, arbiter: str, evidence: str | None) -> Receipt:
    """Name another arbiter. It takes over once buyer and seller have each named it, or the admins have.

    Example: keptword escrow name-arbiter ORDER --as alice --arbiter dora
    """
    return client.name_arbiter(key, order, arbiter=arbiter, evidence=evidence)


@escrow.command()
@click.option("--role", required=True, type=click.Choice(ROLES), help="Whose mark it is.")
@_step("arbiter")
def excuse(client: Client, key: Key, order: str, role: Role, evidence: str | None) -> Receipt:
    """The arbiter, or with --as the admins, withdraw a failed mark within 90 days.

    Example: keptword escrow excuse ORDER --role carrier
    """
    return client.excuse(key, order, role=role, evidence=evidence)


@escrow.command()
@click.argument("order")
@timezone_option
@with_client
@json_option
def show(client: Client, order: str, as_json: bool) -> None:
    """Show an order's terms and timeline, who must act by when, and what happens if they don't.

    Example: keptword escrow show ORDER
    """
    found = _order(client, order)
    result(as_json, found, lambda: show_order(found, client.status()["market_time"]))


@escrow.command("list")
@click.argument("party", required=False, shell_complete=complete_key)
@click.option("--role", type=click.Choice(ROLES), help="Only where PARTY has this role.")
@click.option("--state", metavar="STATE", help="open, ended or a state.")
@limit_options
@with_client
@json_option
def list_orders(client: Client, party: str | None, as_json: bool, **query: Any) -> None:
    """List orders, newest first: all of them, or those of one PARTY.

    Example: keptword escrow list bob --role seller --state open
    """
    page = client.orders(party, **query)
    result(as_json, page, lambda: show_orders(page))
    note_more(page, as_json)
