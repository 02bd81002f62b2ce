"""`keptword node`: for those who run a node of a real network."""

import os
import sys
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from keptword.cli.access import tokens
from keptword.cli.output import json_option, note, result, say, table
from keptword.cli.values import AMOUNT, DURATION
from keptword.client.home import home as keptword_home
from keptword.client.keyfile import PASSPHRASE_VARIABLE
from keptword.errors import KeptwordError, Refusal
from keptword.operator.addresses import Address
from keptword.operator.config import ApiConfig, CometConfig, Config, PeersConfig
from keptword.operator.home import GENESIS, PEERS, Home
from keptword.protocol.genesis import DEFAULT_WINDOWS, ENGINES

_PROGRESS_SECONDS = 5
_PATH = click.Path(path_type=Path)


def _home(_: click.Context, __: click.Parameter, path: Path | None) -> Home:
    path = (path or keptword_home()).expanduser()
    if (path / "devnet.json").exists():
        example = path / "devnet" / "node0"
        raise Refusal("no_home", f"{path} holds a devnet; name one node's folder, such as --home {example}")
    return Home(path)


def _address(_: click.Context, __: click.Parameter, text: str | None) -> Address | None:
    try:
        return None if text is None else Address.parse(text)
    except ValueError as error:
        raise click.BadParameter(f"it must be {error}") from None


def _address_option(name: str, help: str, default: Address | None = None) -> Callable[[Any], Any]:
    shown = default and str(default)
    return click.option(
        name, metavar="HOST:PORT", callback=_address, default=shown, show_default=True, help=help
    )


_home_option = click.option(
    "--home", type=_PATH, callback=_home, help="The node's folder.  [default: KEPTWORD_HOME]"
)


@click.group()
def node() -> None:
    """Set up, run and look after one node of a network.

    Example: keptword node run --home /var/lib/keptword
    """


node.add_command(tokens)


@node.command()
@_home_option
@click.option("--name", help="How other nodes and the explorer show this one.  [default: the folder's name]")
@_address_option("--address", "Where other nodes reach this one.", PeersConfig.listen)
@_address_option("--listen", "Where to listen for them, if that differs, as behind NAT.")
@_address_option("--api", "Where to listen for clients.", ApiConfig.listen)
@click.option("--private", is_flag=True, help="Show strangers only sellers' scores. The rest needs a token.")
@click.option(
    "--tls-certificate", type=_PATH, help="Serve clients over TLS, with this PEM certificate chain."
)
@click.option("--tls-key", type=_PATH, help="The certificate's key.")
@click.option(
    "--peer-ca", type=_PATH, help="Use TLS between nodes too, trusting this authority (embedded engine)."
)
@_address_option("--rpc", "Where CometBFT's own RPC listens. Keep it private.", CometConfig.rpc)
@_address_option("--state-sync", "The RPC of a running CometBFT node, from which to fetch the state.")
@click.option(
    "--admin", metavar="ADDRESS", help="An admin key kept elsewhere.  [default: make keys/admin.pem]"
)
@click.option("--no-admin", is_flag=True, help="Name no admin.")
@click.option(
    "--encrypt", is_flag=True, help=f"Encrypt the keys, with {PASSPHRASE_VARIABLE} or a typed passphrase."
)
@json_option
def init(home: Home, admin: str | None, no_admin: bool, encrypt: bool, as_json: bool, **given: Any) -> None:
    """Make a node's keys and config.toml, and public.json: the only file to share.

    Example: keptword node init --home acme --name acme --address node.acme.example:7800
    """
    from keptword.operator.consortium import PUBLIC, init_home

    if admin and no_admin:
        raise click.UsageError("--admin and --no-admin contradict each other")
    passphrase = _new_passphrase() if encrypt else None
    identity = init_home(
        home.path, _config(home.path, given), admin.lower() if admin else not no_admin, passphrase
    )

    def for_people() -> None:
        say(f"Made the node {identity.name} in {home.path}, with the public key {identity.key}.")
        say(
            f"Send {home.path / PUBLIC} to whoever assembles the genesis, or to the admins of a running network."
        )
        say(f"Put the {GENESIS} and {PEERS} that come back in {home.path}, then run `keptword node run`.")

    result(as_json, identity.to_document(), for_people)


def _config(home: Path, given: dict[str, Any]) -> Config:
    def from_home(path: Path | None) -> Path | None:
        """Relative where it can be, so that the folder can move."""
        full, base = Path(os.path.abspath(path or "")), os.path.abspath(home)
        return path and (full.relative_to(base) if full.is_relative_to(base) else full)

    certificate, key, authority = (
        from_home(given[name]) for name in ("tls_certificate", "tls_key", "peer_ca")
    )
    peer_tls = (certificate, key, authority) if authority else ()
    return Config(
        given["name"] or home.resolve().name.lstrip("."),
        api=ApiConfig(given["api"], tls_certificate=certificate, tls_key=key, private=given["private"]),
        peers=PeersConfig(given["listen"] or given["address"], given["address"], *peer_tls),
        cometbft=CometConfig(
            rpc=given["rpc"], state_sync=(given["state_sync"],) if given["state_sync"] else ()
        ),
    )


def _new_passphrase() -> str:
    if passphrase := os.environ.get(PASSPHRASE_VARIABLE):
        return passphrase
    if not sys.stdin.isatty():
        raise Refusal("passphrase_needed", f"--encrypt needs a terminal, or {PASSPHRASE_VARIABLE} set")
    return str(click.prompt("New passphrase", hide_input=True, confirmation_prompt=True, err=True))


@node.command()
@click.argument("public_files", nargs=-1, required=True, type=_PATH)
@click.option("--chain-id", required=True, help="The network's name. Use each one once only.")
@click.option(
    "--engine", type=click.Choice(ENGINES, case_sensitive=False), default="embedded", show_default=True
)
@click.option("--admin-threshold", type=int, help="How many admins must agree.  [default: a majority]")
@click.option("--category", "categories", multiple=True, help="Repeat for each.  [default: general]")
@click.option(
    "--band-edge", "band_edges", type=AMOUNT, multiple=True, help="[default: 50.00, 150.00, 500.00]"
)
@click.option("--epoch", "epoch_seconds", type=DURATION, help="[default: 1w]")
@click.option("--fee-bps", type=int, help="The fee, in hundredths of a percent.  [default: 100]")
@click.option(
    "--window",
    type=(click.Choice(list(DEFAULT_WINDOWS)), DURATION),
    multiple=True,
    metavar="NAME DURATION",
    help="[default: report 1d, grace 14d, review 3d, ruling 14d]",
)
@click.option("--out", type=_PATH, default=".", help="The folder to write to.  [default: this one]")
@json_option
def genesis(
    public_files: tuple[Path, ...],
    window: tuple[tuple[str, int], ...],
    out: Path,
    as_json: bool,
    **given: Any,
) -> None:
    """Assemble genesis.json and peers.txt from each validator's public.json.

    Example: keptword node genesis acme.json birch.json cedar.json dune.json --chain-id market-1
    """
    from keptword.operator.consortium import assemble, read_identity

    settings = {name: value for name, value in given.items() if value not in (None, ())}
    settings["windows"] = DEFAULT_WINDOWS | dict(window)
    made = assemble([read_identity(path) for path in public_files], settings, out)
    total = sum(validator.power for validator in made.validators)
    if 3 * max(validator.power for validator in made.validators) >= total:
        note("Warning: the loss of one validator can stop this chain. Four of equal power survive it.")

    def for_people() -> None:
        table(["VALIDATOR", "POWER", "KEY"], [(each.name, each.power, each.key) for each in made.validators])
        say(f"\n{made.admin_threshold} of {len(made.admins)} admins must agree on a privileged call.")
        say(f"The genesis hash is {made.hash.hex()}.")
        say(f"Give {out / GENESIS} and {out / PEERS} to every node.")

    files = {"genesis": str(out / GENESIS), "peers": str(out / PEERS)}
    result(as_json, {"chain_id": made.chain_id, "genesis_hash": made.hash.hex(), **files}, for_people)


@node.command()
@_home_option
@click.option(
    "--signed-up-to",
    type=click.IntRange(0),
    metavar="HEIGHT",
    help="After a lost disk, when too few peers are left to ask: your word that this key signed nothing higher.",
)
@json_option
def run(home: Home, signed_up_to: int | None, as_json: bool) -> None:
    """Run the node in the foreground until SIGTERM or Ctrl-C. It logs JSON lines on standard error.

    Example: keptword node run --home acme
    """
    from keptword.operator.run import run as run_node

    try:
        height = run_node(home.path, signed_up_to)
    except KeptwordError as error:
        # The log has said it already, and a second, plain line would break the log's form.
        result(as_json, {"code": error.code, "detail": error.detail}, lambda: None)
        sys.exit(1)
    result(as_json, {"height": height}, lambda: None)


@node.command()
@_home_option
@json_option
def audit(home: Home, as_json: bool) -> None:
    """Run every block again from the genesis, and name the first bad height.

    The node must be stopped. To audit a running one, back it up and name the backup with --home.

    Example: keptword node audit --home acme
    """
    from keptword.operator.audit import AuditFailure
    from keptword.operator.audit import audit as audit_home

    try:
        report = audit_home(home.path, _progress("Audited"))
    except AuditFailure as failure:
        note(f"Error: {failure.detail}")
        document = {"ok": False, "code": failure.code, "detail": failure.detail, "bad_height": failure.height}
        result(as_json, document, lambda: None)
        sys.exit(1)

    def for_people() -> None:
        say(
            f"Sound: {report.height:,} blocks, {report.transactions:,} transactions, {report.entries:,} entries."
        )
        say(f"The validators' signatures cover the chain up to height {report.signed_height}.")
        say(f"The app hash is {report.app_hash}.")

    result(as_json, {"ok": True, **asdict(report)}, for_people)


@node.command()
@_home_option
@json_option
def rebuild(home: Home, as_json: bool) -> None:
    """Drop the projections of a stopped node, and fold them again from the events.

    Example: keptword node rebuild --home acme
    """
    from keptword.operator.offline import rebuild_projections

    height = rebuild_projections(home, _progress("Folded"))
    result(as_json, {"height": height}, lambda: say(f"Rebuilt the projections up to height {height}."))


@node.command()
@click.argument("folder", type=_PATH)
@_home_option
@json_option
def backup(folder: Path, home: Home, as_json: bool) -> None:
    """Copy the ledger of a running or stopped node into a new FOLDER. No key is copied.

    Example: keptword node backup /backups/monday --home acme
    """
    from keptword.operator.backup import backup as back_up

    made = back_up(home, folder)
    result(
        as_json, {**made, "path": str(folder)}, lambda: say(f"Backed up height {made['height']} to {folder}.")
    )


@node.command()
@click.argument("folder", type=_PATH)
@_home_option
@click.option("--accept-loss", is_flag=True, help="For a chain's only validator: give up the later blocks.")
@json_option
def restore(folder: Path, home: Home, accept_loss: bool, as_json: bool) -> None:
    """Replace a stopped node's ledger with the backup in FOLDER. It then catches up from its peers.

    Example: keptword node restore /backups/monday --home acme
    """
    from keptword.operator.backup import restore as restore_home

    done = restore_home(home, folder, accept_loss)

    def for_people() -> None:
        word = f" --signed-up-to {done['height']}" if done["only_validator"] else ""
        say(f"Restored height {done['height']}. Start the node with `keptword node run{word}`.")
        if done["replaced"]:
            say(f"The old ledger is in {done['replaced']}; delete it once the node has caught up.")

    result(as_json, done, for_people)


def _progress(verb: str) -> Callable[[int, int], None]:
    due = time.monotonic() + _PROGRESS_SECONDS

    def show(height: int, last: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _PROGRESS_SECONDS
            note(f"{verb} {height:,} of {last:,} blocks")

    return show
