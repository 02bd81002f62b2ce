"""`keptword upgrade`."""

from textwrap import fill
from typing import Any

import click

from keptword.answers.chain import Status
from keptword.answers.chain import Validator as Report
from keptword.cli.options import admin_option, signer, with_client
from keptword.cli.output import json_option, note, result, say
from keptword.client.approvals import approval_in
from keptword.client.clients import Client
from keptword.client.errors import NotFound, TxFailed, Unavailable
from keptword.errors import Refusal
from keptword.operator.waiting import wait_until
from keptword.protocol.approvals import NEW_ROUND, RIDER
from keptword.protocol.genesis import Genesis
from keptword.protocol.keys import Key
from keptword.protocol.validators import Validator, quorum
from keptword.rules.manifest import NAME_PREFIX, Manifest
from keptword.rules.upgrade import is_by_admin
from keptword.rules.versions import NEWEST, VERSIONS, known

_NAMES_TRIED = 64
_HEARING_SECONDS = 5
"""A node that has just been restarted needs a moment to hear from its peers."""


@click.command()
@click.option("--rules", "version", type=int, default=NEWEST.version, help="[default: the newest]")
@click.option(
    "--at",
    type=click.IntRange(1, 10**15 - 1),
    metavar="HEIGHT",
    help="The first block under the new rules. [default: the one after the last approval]",
)
@click.option("--force", is_flag=True, help="Go on although a validator does not report support.")
@click.option("--dry-run", is_flag=True, help="Show what would change and who supports it, and send nothing.")
@click.option("--cancel", is_flag=True, help="Approve calling off the upgrade that is scheduled.")
@admin_option
@with_client
@json_option
def upgrade(
    client: Client,
    version: int,
    at: int | None,
    force: bool,
    dry_run: bool,
    cancel: bool,
    signing: str,
    as_json: bool,
) -> None:
    """Approve, as an admin, moving the chain to newer rules. Update every node first.

    Each admin runs the same command. With the last approval and no --at, it returns once the rules are in force.

    Example: keptword upgrade --as admin
    """
    status = client.status()
    progress: dict[str, Any] = {}
    if cancel:
        if dry_run:
            raise click.UsageError("--cancel and --dry-run do not go together")
        progress, message = _cancel(client, status, signer(signing))
    elif not (message := _nothing_to_do(status, version, at)):
        manifest = known(version).manifest(status["genesis_hash"], at or 0)
        _show_changes(client, _in_force(status), version)
        _check_support(client, manifest, force)
        if dry_run:
            message = "Nothing was sent."
        else:
            progress, message = _approve(client, manifest, signer(signing))
    status = client.status()
    answer = {"rules": _in_force(status), "scheduled_rules": status.get("scheduled_rules"), **progress}
    result(as_json, answer, lambda: say(message))


def _in_force(status: Status) -> int:
    """A node of the first release does not say."""
    return status.get("rules", 1)


def _nothing_to_do(status: Status, version: int, at: int | None) -> str:
    in_force, scheduled = _in_force(status), status.get("scheduled_rules")
    if version < in_force:
        raise Refusal(
            "bad_option", f"the chain is on rules {in_force}, and never goes back to rules {version}"
        )
    if version == in_force:
        return f"Rules {version} are in force already."
    if scheduled:
        news = f"Rules {scheduled['rules']} are scheduled already, from block {scheduled['height']}."
        if (scheduled["rules"], scheduled["height"]) == (version, at or status["height"] + 1):
            return news
        raise Refusal("already_scheduled", f"{news} To change that, first run `keptword upgrade --cancel`")
    if at is not None and at <= status["height"]:
        raise Refusal("bad_option", f"--at {at} has passed: the chain is at block {status['height']}")
    return ""


def _show_changes(client: Client, in_force: int, version: int) -> None:
    note(f"The chain is on rules {in_force}. Under rules {version}:")
    for number in range(in_force + 1, version + 1):
        for change in VERSIONS[number].changes:
            note(fill(change, 110, initial_indent="  - ", subsequent_indent="    "))
    for name, standard in VERSIONS[in_force].contracts.items():
        if client.get(f"/v1/contracts/{name}")["source"] != standard:
            note(
                f"Warning: this chain has a `{name}` contract of its own, which the standard one will replace."
            )


def _check_support(client: Client, manifest: Manifest, force: bool) -> None:
    validators: list[Report] = []

    def lacking() -> list[Report]:
        return [each for each in validators if (each.get("newest_rules") or 0) < manifest.rules]

    def all_heard() -> bool:
        validators[:] = client.get("/v1/validators")["validators"]
        return all(each.get("newest_rules") for each in validators)

    wait_until(all_heard, _HEARING_SECONDS)
    if not lacking():
        note(f"Every validator supports rules {manifest.rules}.")
        return
    causes = (
        f"{each['name']} ({'not updated' if each.get('newest_rules') else 'no report'})" for each in lacking()
    )
    problem = f"not every validator supports rules {manifest.rules}: {', '.join(causes)}"
    remedy = f"Install keptword {manifest.release} on each, and start it"
    if "rules" not in client.status():
        remedy += ". The node that was asked runs 0.1.0 itself, and so hears no reports"
    if not force:
        raise Refusal("not_supported", f"{problem}. {remedy}; --force goes on without them")
    needed = quorum(Validator(each["key"], each["name"], each["power"]) for each in validators)
    # The first release does not stop for an upgrade, so a quorum of it would leave every updated node behind for good.
    if sum(each["power"] for each in validators if (each.get("newest_rules") or 1) == 1) >= needed:
        raise Refusal("not_supported", f"{problem}. They are a quorum, so not even --force is safe. {remedy}")
    supporting = sum(each["power"] for each in validators if each not in lacking())
    consequence = "the chain stops until they are" if supporting < needed else "they stop until they are"
    note(f"Warning: {problem}. Unless they are updated in time, {consequence}.")


def _approve(client: Client, manifest: Manifest, key: Key) -> tuple[dict[str, Any], str]:
    name = _deployed(client, manifest, key)
    for other in client.get("/v1/approvals")["approvals"]:
        proposed = str(other["args"].get("name"))
        if other["method"] == "approve" and proposed.startswith(NAME_PREFIX) and proposed != name:
            note(
                f"Warning: other admins have approved a different upgrade; see `keptword contract show {proposed}`."
            )
    progress = _send(client, key, "approve", name)
    if progress["approvals"] < progress["needed"]:
        at = f" --at {manifest.at_height}" if manifest.at_height else ""
        return progress, _not_yet(progress, f"--rules {manifest.rules}{at}")
    if manifest.at_height:
        return progress, f"Rules {manifest.rules} are scheduled from block {manifest.at_height}."
    if not wait_until(lambda: _in_force(client.status()) >= manifest.rules, _timeout_s()):
        raise Unavailable(
            "not_in_force",
            f"the upgrade is approved, but the chain has not made its first block under rules {manifest.rules}. "
            "See that a quorum of validators is updated and running; `keptword status` shows when it has",
        )
    return progress, f"Rules {manifest.rules} are in force."


def _cancel(client: Client, status: Status, key: Key) -> tuple[dict[str, Any], str]:
    scheduled = status.get("scheduled_rules")
    if not scheduled:
        return {}, "No upgrade is scheduled."
    progress = _send(client, key, "revoke", scheduled["manifest"])
    if progress["approvals"] < progress["needed"]:
        return progress, _not_yet(progress, "--cancel")
    if _in_force(client.status()) >= scheduled["rules"]:
        raise Refusal("too_late", f"rules {scheduled['rules']} took effect before they could be called off")
    return progress, f"The upgrade to rules {scheduled['rules']} is called off."


def _deployed(client: Client, manifest: Manifest, key: Key) -> str:
    """The name under which an admin has deployed the manifest. The first admin to come deploys it."""
    if "admin" not in client.account(key.address)["roles"]:
        raise Refusal("not_admin", "only an admin may approve an upgrade; name an admin's key with --as")
    genesis = Genesis.from_document(client.get("/v1/genesis"))
    for name in map(manifest.name, range(_NAMES_TRIED)):
        try:
            contract = client.get(f"/v1/contracts/{name}")
        except NotFound:
            _deploy(client, key, name, manifest)
            contract = client.get(f"/v1/contracts/{name}")
        listing = client.get(f"/v1/contracts/market/tables/listings/{name}")["value"]
        if contract["source"] == manifest.source and is_by_admin(genesis, listing):
            return name
    raise Refusal("name_taken", "members have taken every name for this upgrade; choose a height with --at")


def _deploy(client: Client, key: Key, name: str, manifest: Manifest) -> None:
    try:
        client.call(key, "market", "deploy", {"name": name, "source": manifest.source})
    except TxFailed as failure:
        if failure.code == "too_many":
            raise Refusal(
                "too_many",
                "an upgrade begins with deploying a manifest, and this admin has deployed as many contracts as rules 1 "
                "allow. Another admin must run `keptword upgrade` first",
            ) from None
        if failure.code != "name_taken":
            raise


def _send(client: Client, key: Key, method: str, name: str) -> dict[str, Any]:
    """The status has shown that the call is not in effect, so it must not pass for an earlier round's surplus."""
    rider = {RIDER: NEW_ROUND} if RIDER in known(_in_force(client.status())).riders else {}
    count = approval_in(client.call(key, "market", method, {"name": name, **rider})) or {}
    return {"manifest": name, "approvals": count.get("approvals", 1), "needed": count.get("needed", 1)}


def _not_yet(progress: dict[str, Any], options: str) -> str:
    agree = f"{progress['approvals']} of {progress['needed']} admins agree"
    return f"Not in effect yet: {agree}. The next one runs:\n  keptword upgrade {options} --as KEY"


def _timeout_s() -> float:
    return float(click.get_current_context().params["timeout"])
