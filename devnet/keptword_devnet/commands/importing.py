"""`keptword import`."""

import gc
from hashlib import file_digest
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from keptword.cli.options import admin_option, signer, with_client
from keptword.cli.output import json_option, note, result, say
from keptword.errors import Refusal
from keptword_devnet.tools.history import ReadOptions, history_options, read_history
from keptword_devnet.tools.history.problems import counted, listed, quoted

if TYPE_CHECKING:
    from keptword.client.clients import Client

_NAMES_SHOWN = 5


@click.command("import")
@click.argument("file", type=click.Path(path_type=Path))
@history_options
@click.option("--dry-run", is_flag=True, help="Show what would be recorded, and send nothing.")
@click.option("--force", is_flag=True, help="Go on although the orders look like some imported before.")
@admin_option
@with_client
@json_option
def import_history(
    client: "Client",
    file: Path,
    options: ReadOptions,
    dry_run: bool,
    force: bool,
    signing: str,
    as_json: bool,
) -> None:
    """Record an order history on a live chain, apart from what the escrow saw.

    FILE is read as `keptword replay` reads it. No buyer is recorded, and new sellers and categories are admitted.
    Each admin runs the same command, until enough have. Run it again to resume; no order counts twice.
    An import cannot be undone, so try --dry-run first.

    Example: keptword import orders.csv --dry-run
    """
    from keptword.client.approvals import approval_in
    from keptword_devnet.tools.importing.plan import make_plan
    from keptword_devnet.tools.importing.run import send_batches
    from keptword_devnet.tools.importing.survey import chain_state, check_rules
    from keptword_devnet.tools.replay.progress import shown_progress

    # The history and its plan live until the end, so the collector would only walk them again and again.
    gc.set_threshold(100_000)
    check_rules(client)
    admin = None if dry_run else signer(signing)
    history = read_history(file, options)
    for line in history.notes:
        note(line)
    plan = make_plan(history.orders, _hash_of(file), chain_state(client), force)
    for line in plan.notes:
        note(line)
    document: dict[str, Any] = {
        "status": "dry_run" if dry_run else "imported",
        "file_hash": plan.file_hash,
        "orders": len(history.orders),
        "already_imported": plan.already_imported,
        "n": len(plan.orders),
        "k": plan.kept,
        "new_sellers": plan.new_sellers,
        "known_sellers": plan.known_sellers,
        "new_categories": plan.new_categories,
        "blank_failures": history.blank_failures,
        "skipped_rows": list(history.skipped_rows),
        "notes": [*history.notes, *plan.notes],
        "approval": None,
    }
    if admin and plan.orders and not plan.is_approved:
        count = document["approval"] = approval_in(
            client.call(admin, "market", "approve_import", plan.approval())
        )
        if count and count["approvals"] < count["needed"]:
            document["status"] = "waiting"
    if admin and plan.orders and document["status"] == "imported":
        try:
            with shown_progress() as progress:
                send_batches(client, admin, plan, progress)
        except KeyboardInterrupt:
            note("Run the same command again to go on from here.")
            raise
    result(as_json, document, lambda: _show(document))


def _hash_of(file: Path) -> str:
    if not file.is_file():
        raise Refusal(
            "bad_option", f"{file} is not a plain file, so its hash cannot be recorded; save it first"
        )
    with file.open("rb") as opened:
        return file_digest(opened, "sha256").hexdigest()


def _show(document: dict[str, Any]) -> None:
    if document["already_imported"]:
        say(f"Imported before: {counted(document['already_imported'], 'order')}.")
    if not document["n"]:
        say("Nothing is left to import.")
        return
    verb = "Imported" if document["status"] == "imported" else "To import:"
    say(f"{verb} {counted(document['n'], 'order')}, with {document['k']:,} kept.")
    say(f"The file's SHA-256 is {document['file_hash']}.")
    for field, title in (
        ("known_sellers", "Sellers that were members"),
        ("new_sellers", "New sellers"),
        ("new_categories", "New categories"),
    ):
        if names := document[field]:
            say(f"{title} ({len(names):,}): {listed([*map(quoted, names)], _NAMES_SHOWN, ', ')}.")
    if document["status"] == "dry_run":
        say("Nothing was sent.")
    elif document["status"] == "waiting":
        count = document["approval"]
        say(f"Not in effect yet: {count['approvals']} of {count['needed']} admins agree.")
        say("The next one runs this command on the same file, with the same options and its own --as KEY.")
    elif document["new_sellers"]:
        say("Nobody can sign for a new seller until the admins run `keptword members replace-key` for it.")
