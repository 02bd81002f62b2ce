"""`keptword relay`: the chain's events as webhooks."""

import ipaddress
import os
import re
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import click

from keptword.cli.options import with_client
from keptword.cli.output import json_option, note, result, say
from keptword.cli.values import DURATION
from keptword.client.clients import Client
from keptword.errors import Refusal
from keptword.operator import relay as relaying
from keptword.operator.files import read_text
from keptword.operator.webhooks import SECRET_PREFIX, Receiver, parse_secrets

SECRET_VARIABLE = "KEPTWORD_WEBHOOK_SECRET"
_PATTERN = re.compile(r"\*|[\w*]+\.[\w*]+", re.ASCII)


def _patterns(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> list[str]:
    patterns = [pattern.strip() for text in given for pattern in text.split(",")]
    if not all(map(_PATTERN.fullmatch, patterns)):
        raise click.BadParameter("write it like escrow.opened, escrow.mark_corrected or 'escrow.*'")
    return patterns or ["*"]


@click.command()
@click.argument("url")
@click.option(
    "--event",
    "patterns",
    multiple=True,
    metavar="CONTRACT.TYPE",
    callback=_patterns,
    help="Send these events; * stands for any text. Repeat it for more. [default: all]",
)
@click.option(
    "--cursor-file",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="Where the relay keeps its place. It is made if there is none.",
)
@click.option(
    "--secret-file",
    type=click.Path(path_type=Path),
    help=f"The file with the signing secret. [default: the secret in {SECRET_VARIABLE}]",
)
@click.option(
    "--after",
    metavar="CURSOR",
    help="Where a new cursor file starts: after this cursor, or `now`. [default: at the first event]",
)
@click.option("--once", is_flag=True, help="Stop at the newest block instead of waiting for more.")
@click.option(
    "--give-up-after",
    type=DURATION,
    default="3d",
    help="Stop with an error when one event has been refused for so long. [default: 3d]",
)
@click.option(
    "--receiver-ca",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The certificate authority of an https receiver. [default: the system's]",
)
@with_client
@json_option
def relay(
    client: Client,
    url: str,
    patterns: list[str],
    cursor_file: Path,
    secret_file: Path | None,
    after: str | None,
    once: bool,
    give_up_after: int,
    receiver_ca: Path | None,
    as_json: bool,
) -> None:
    """Send events to a URL as Standard Webhooks: signed, in order, and each until it is taken.

    Example: keptword relay https://shop.example/hooks --event 'escrow.*' --cursor-file relay.json
    """
    file = relaying.CursorFile(cursor_file)
    receiver = Receiver(url, _secrets(secret_file), receiver_ca, give_up_after, note)
    if _is_exposed(receiver.origin):
        note("Warning: anyone on the path to this receiver can read the events; use https.")
    with closing(receiver), file.held():
        place = file.read() or relaying.begin(client, file, after)
        start = f"after {place.cursor}" if place.cursor else "from the first event"
        note(f"Sending to {receiver.origin}, {start}.")
        sent = 0
        for message in relaying.relay(client, file, place, patterns, receiver, follow=not once, warn=note):
            sent += 1
            if not as_json:
                say(f"{message.cursor}  {message.type}  {message.id}")
            elif not once:
                say(message.body.decode())
    result(as_json, {"sent": sent}, lambda: note(f"Caught up, with {sent} sent."))


def _secrets(file: Path | None) -> list[bytes]:
    if file is None:
        if not os.environ.get(SECRET_VARIABLE):
            raise Refusal(
                "bad_secret", f"give the signing secret with --secret-file, or in {SECRET_VARIABLE}"
            )
        return parse_secrets(os.environ[SECRET_VARIABLE], SECRET_VARIABLE)
    # No error names the path, in case it is the secret itself.
    if not os.path.exists(file):
        hint = ", and not the secret" if str(file).startswith(SECRET_PREFIX) else ""
        raise Refusal("bad_secret", f"--secret-file takes the path of a file that exists{hint}")
    if file.is_file() and file.stat().st_mode & 0o044:
        note(f"Warning: other users can read {file}; `chmod 600` it.")
    return parse_secrets(read_text(file, "bad_secret"), str(file))


def _is_exposed(origin: str) -> bool:
    parts = urlsplit(origin)
    try:
        is_local = ipaddress.ip_address(parts.hostname or "").is_loopback
    except ValueError:
        is_local = parts.hostname == "localhost"
    return parts.scheme == "http" and not is_local
