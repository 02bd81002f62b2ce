"""The options that check, save and load proofs, and `keptword pin`."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from keptword.cli.options import Command, Connect, with_connector
from keptword.cli.output import json_option, note, result, say
from keptword.cli.values import DURATION, show_duration, show_time
from keptword.client.errors import BadProof
from keptword.client.home import load_genesis
from keptword.client.pin import Pin, with_pin
from keptword.client.transport import MAX_ANSWER_BYTES
from keptword.errors import Refusal
from keptword.protocol.genesis import Genesis

_FILE = click.Path(dir_okay=False, path_type=Path)
_OPTIONS = (
    click.option("--verify", is_flag=True, help="Check the answer against the genesis file."),
    click.option("--max-age", type=DURATION, help="Verify, and refuse a proof from an older block."),
    click.option("--save-proof", type=_FILE, help="Verify, and save the proof."),
    click.option(
        "--proof", "saved_proof", type=_FILE, help="Answer from a saved proof, without any network."
    ),
)


@dataclass(frozen=True)
class Checking:
    verify: bool
    max_age_seconds: int | None
    save_to: Path | None
    saved: Path | None

    def load(self) -> tuple[Any, Genesis]:
        """The saved proof, and the genesis to check it against."""
        assert self.saved is not None
        given = click.get_current_context().params
        proof, genesis = _read(self.saved), load_genesis(given["genesis"])
        return proof, genesis if given["pin"] is None else with_pin(genesis, given["pin"])

    def save(self, proof: Mapping[str, Any]) -> None:
        if self.save_to is None:
            return
        if self.save_to.is_file() and self.save_to.stat().st_size and not _holds_a_proof(self.save_to):
            raise Refusal("file_exists", f"{self.save_to} exists and is not a proof; choose another name")
        self.save_to.write_text(json.dumps(proof, separators=(",", ":")) + "\n")
        note(f"Saved the proof in {self.save_to}.")


def proof_options(command: Command) -> Command:
    """Add the options, and pass them to the command as `checking`."""

    @functools.wraps(command)
    def run(
        verify: bool, max_age: int | None, save_proof: Path | None, saved_proof: Path | None, **rest: Any
    ) -> Any:
        verify = verify or any(option is not None for option in (max_age, save_proof, saved_proof))
        return command(checking=Checking(verify, max_age, save_proof, saved_proof), **rest)

    for option in reversed(_OPTIONS):
        option(run)
    return run


@click.command()
@click.argument("seller", required=False)
@with_connector
@json_option
def pin(connect: Connect, seller: str | None, as_json: bool) -> None:
    """Check the newest block and print a pin of it, for --pin and for the badge.

    Validators who left before a pinned block cannot forge a proof. Ask a node that you trust. Without a private
    node's token, name any SELLER, whose proof then shows the block.

    Example: export KEPTWORD_PIN=$(keptword pin)
    """
    client = connect()
    text, genesis = client.pin(seller), client.genesis()
    block = Pin.from_text(text, genesis)
    answer = {
        "pin": text,
        "height": block.height,
        "app_hash": block.app_hash.hex(),
        "genesis_hash": genesis.hash.hex(),
    }
    result(as_json, answer, lambda: say(text))


def show_proof_facts(answer: Mapping[str, Any]) -> None:
    if facts := answer.get("proof"):
        start = "a pinned block" if click.get_current_context().params.get("pin") else "the genesis"
        say(f"\nVerified against {start} of {facts['chain_id']}.")
        age = show_duration(facts["age_seconds"])
        say(
            f"Its validators signed this in block {facts['height']}, at {show_time(facts['time'])} ({age} ago)."
        )
        if facts["unproved"]:
            say(f"On the node's word alone: {', '.join(facts['unproved'])}.")


def _read(path: Path) -> Any:
    with path.open("rb") as file:
        try:
            return json.loads(file.read(MAX_ANSWER_BYTES))
        except (ValueError, RecursionError):
            raise BadProof("bad_proof", f"{path} is not a proof, because it is not whole JSON") from None


def _holds_a_proof(path: Path) -> bool:
    try:
        document = _read(path)
    except BadProof:
        return False
    return isinstance(document, dict) and "anchor" in document
