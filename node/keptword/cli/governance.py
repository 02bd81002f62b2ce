"""`keptword approvals`."""

import json

import click

from keptword.cli.lockout import warn_of_lockout
from keptword.cli.options import admin_option, signer, with_client
from keptword.cli.output import json_option, note, result, say
from keptword.cli.quorum import check_quorum
from keptword.cli.sending import report
from keptword.cli.validators import force_option
from keptword.cli.values import show_time
from keptword.client.clients import Client


@click.group()
def approvals() -> None:
    """See and approve the privileged calls that wait for more admins.

    Example: keptword approvals list
    """


@approvals.command("list")
@with_client
@json_option
def list_approvals(client: Client, as_json: bool) -> None:
    """List the calls that some admins have sent, but not enough.

    Example: keptword approvals list
    """
    answer = client.approvals()

    def for_people() -> None:
        for call in answer["approvals"]:
            admins = ", ".join(answer["names"].get(admin, admin) for admin in call["admins"])
            say(f"{call['id']}\n  {call['contract']}.{call['method']} {json.dumps(call['args'])}")
            say(
                f"  {len(call['admins'])} of {call['needed']} ({admins}); lapses {show_time(call['expires_at'])}"
            )
        if not answer["approvals"]:
            say("No call waits for approval.")

    result(as_json, answer, for_people)


@approvals.command()
@click.argument("call_id", metavar="ID")
@force_option
@admin_option
@with_client
@json_option
def approve(client: Client, call_id: str, force: bool, signing: str, as_json: bool) -> None:
    """Add your approval to the very call that has this id.

    Example: keptword approvals approve ID --as second-admin
    """
    call = client.approval(call_id)
    name = f"{call['contract']}.{call['method']}"
    note(f"Approving {name} {json.dumps(call['args'])}")
    if not force:
        check_quorum(client, name, call["args"])
    warn_of_lockout(client, name, call["args"], signing)
    report(client.approve(signer(signing), call_id), as_json, f"{name} has taken effect.")
