"""`keptword tx`: signing on one machine, sending from another."""

import json
import os
import sys
from base64 import b64decode, b64encode
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from keptword.cli.arguments import Surroundings, call_arguments, parse_arguments
from keptword.cli.chain import show_event
from keptword.cli.lockout import warn_of_lockout_offline
from keptword.cli.options import Connect, genesis_option, signer, signer_option, with_client, with_connector
from keptword.cli.output import json_option, note, result, say
from keptword.cli.proof import Checking, proof_options, show_proof_facts
from keptword.cli.sending import public_key
from keptword.cli.values import DURATION, show_time
from keptword.client import sending
from keptword.client.clients import Client
from keptword.client.home import load_genesis
from keptword.client.proofs import describe_tx, verify_receipt
from keptword.errors import Refusal
from keptword.protocol.names import is_address
from keptword.protocol.tx import MAX_TX_BYTES, Tx, check_signature, decode_tx

_MAX_INPUT_BYTES = 4 * MAX_TX_BYTES
"""Room for base64 in UTF-16."""


@click.group()
def tx() -> None:
    """Sign transactions offline, send them, and look them up.

    Example: keptword tx sign token transfer to=@bob amount=12.50 --as alice | keptword tx send -
    """


@tx.command()
@call_arguments
@signer_option("The sender's key.", required=True)
@click.option("--chain-id", help="The chain that it is for. [default: that of the genesis]")
@genesis_option
@click.option("--expires-in", type=DURATION, default="1h", show_default=True, help="At most 24h.")
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="Write the bytes to a new file.")
@json_option
def sign(
    contract: str,
    method: str,
    pairs: tuple[str, ...],
    args_json: str | None,
    pay: int | None,
    signing: str,
    chain_id: str | None,
    genesis: Path | None,
    expires_in: int,
    out: Path | None,
    as_json: bool,
) -> None:
    """Sign a call without any network, and print it in base64.

    Values are as for `contract call`, except that @name is a key here, and +3d counts from this machine's clock.
    Put text that looks like a number in double quotes.

    Example: keptword tx sign token transfer to=@bob amount=12.50 --as alice --out pay.tx
    """
    args = parse_arguments(pairs, args_json, pay, Surroundings(public_key), {})
    warn_of_lockout_offline(f"{contract}.{method}", args)
    chain_id = chain_id or load_genesis(genesis).chain_id
    signed = sending.sign(signer(signing), chain_id, contract, method, args, lifetime_seconds=expires_in)
    if out:
        # The file may be the only copy of a transaction whose fate is unknown.
        with out.open("xb") as file:
            file.write(signed.raw)
    text = b64encode(signed.raw).decode()
    summary = f"Wrote transaction {signed.id.hex()} to {out}."
    result(as_json, {"id": signed.id.hex(), "tx": text}, lambda: say(summary if out else text))


@tx.command()
@click.argument("source", metavar="TX")
@click.option("--wait/--no-wait", default=True, help="Whether to wait until it is final. [default: wait]")
@with_client
@json_option
def send(client: Client, source: str, wait: bool, as_json: bool) -> None:
    """Send a signed transaction: a file, base64, or - for standard input. Sending it twice is safe.

    Example: keptword tx send pay.tx
    """
    receipt = client.send(_read(source), wait=wait)
    result(as_json, receipt, lambda: show_transaction(receipt))


@tx.command()
@click.argument("source", metavar="ID|TX")
@proof_options
@with_connector
@json_option
def show(connect: Connect, source: str, checking: Checking, as_json: bool) -> None:
    """Look up a transaction by its id, or decode a signed one without any network.

    Example: keptword tx show ID --verify
    """
    answer: Mapping[str, Any]
    if is_address(source.lower()) or checking.verify:
        tx_id = source.lower() if is_address(source.lower()) else _read(source).id.hex()
        answer = _proved(connect, tx_id, checking) if checking.verify else connect().receipt(tx_id)
    else:
        signed = _read(source)
        check_signature(signed)
        answer = {**describe_tx(signed), "chain_id": signed.chain_id}
        if not as_json:
            note("The signature holds. No node was asked whether it has been sent.")
    result(as_json, answer, lambda: show_transaction(answer))


def _proved(connect: Connect, tx_id: str, checking: Checking) -> Mapping[str, Any]:
    if checking.saved:
        proof, genesis = checking.load()
    else:
        client = connect()
        proof, genesis = client.receipt_proof(tx_id), client.genesis()
    receipt = verify_receipt(proof, genesis, tx_id, max_age_seconds=checking.max_age_seconds)
    checking.save(proof)
    return receipt


def show_transaction(answer: Mapping[str, Any]) -> None:
    """Print whichever parts of a transaction and its receipt `answer` has."""
    say(f"Id       {answer['id']}")
    if "method" in answer:
        sender = answer.get("sender") or answer["key"]
        say(f"Sender   {answer.get('names', {}).get(sender, sender)}")
        say(
            f"Call     {answer['contract']}.{answer['method']} {json.dumps(answer['args'], ensure_ascii=False)}"
        )
        say(f"Expires  {show_time(answer['expires_at'])}")
    if "chain_id" in answer:
        say(f"Chain    {answer['chain_id']}")
    if "status" in answer:
        say(
            f"Status   {answer['status']}"
            + (f", final in block {answer['height']}" if answer["height"] else "")
        )
        if answer["error"]:
            say(f"Error    {answer['error']}" + (f": {answer['detail']}" if answer.get("detail") else ""))
        for event in answer["events"]:
            say(f"Event    {show_event(event)}")
    show_proof_facts(answer)


def _read(source: str) -> Tx:
    """From the raw bytes, their base64, or the JSON that `tx sign --json` prints."""
    if source == "-":
        data = sys.stdin.buffer.read(_MAX_INPUT_BYTES)
    elif os.path.exists(source):
        with open(source, "rb") as file:
            data = file.read(_MAX_INPUT_BYTES)
    else:
        data = source.encode(errors="replace")
    if not data.startswith(b"\x92"):
        try:
            text = data.decode(json.detect_encoding(data)).strip()
            text = json.loads(text)["tx"] if text.startswith("{") else text
            data = b64decode("".join(text.split()), validate=True)
        except (ValueError, LookupError, AttributeError, RecursionError):
            data = b""
    if not data.startswith(b"\x92"):
        what = "standard input" if source == "-" else f"{source[:80]!r}"
        raise Refusal("malformed", f"{what} gives no signed transaction; pass what `keptword tx sign` wrote")
    return decode_tx(data)
