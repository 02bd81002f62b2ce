"""`keptword contract`."""

import codecs
import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from keptword.cli.arguments import Surroundings, call_arguments, parse_arguments
from keptword.cli.chain import show_event
from keptword.cli.contract_state import COMMANDS, show_dry_run
from keptword.cli.lockout import warn_of_lockout
from keptword.cli.options import admin_option, signer, signer_option, with_client
from keptword.cli.output import json_option, result, say, table
from keptword.cli.paging import limit_options, note_more
from keptword.cli.sending import govern, report
from keptword.cli.suggestions import did_you_mean
from keptword.client.clients import Client
from keptword.client.home import key_names
from keptword.client.reading import Who, segment
from keptword.errors import Refusal

if TYPE_CHECKING:
    from keptword.vm import Program

_MAX_FILE_BYTES = 1024 * 1024

_file_argument = click.argument("file", type=click.Path(dir_okay=False, path_type=Path))


@click.group()
def contract() -> None:
    """Check, deploy and call contracts.

    Example: keptword contract check examples/milestones.py
    """


for _command in COMMANDS:
    contract.add_command(_command)


@contract.command()
@_file_argument
@click.option(
    "--rules", type=int, metavar="N", help="The version of the rules to check against. [default: the newest]"
)
@json_option
def check(file: Path, rules: int | None, as_json: bool) -> None:
    """Say whether the VM accepts a contract and, if not, what to write instead. It needs no node.

    Example: keptword contract check examples/milestones.py
    """
    methods = [
        {
            "name": method.name,
            "params": [
                {"name": each.name, "type": each.annotation, "required": each.required}
                for each in method.params
            ],
            "settles": method.settles,
            "doc": method.doc,
        }
        for method in _compiled(file, rules)[1].methods.values()
    ]

    def for_people() -> None:
        say(f"{file} is a valid contract.")
        _show_methods(methods)

    result(as_json, {"file": str(file), "methods": methods}, for_people)


@contract.command()
@_file_argument
@click.option("--name", help="What calls will name it. [default: the file's name]")
@signer_option("The owner's key.", required=True)
@with_client
@json_option
def deploy(client: Client, file: Path, name: str | None, signing: str, as_json: bool) -> None:
    """Publish a contract. Its code can never change.

    Example: keptword contract deploy examples/milestones.py --as bob
    """
    name = file.stem if name is None else name
    # What the oldest or the newest rules accept may suit this chain, and a wrong file should need no node.
    try:
        source = _compiled(file, None)[0]
    except Refusal as refusal:
        try:
            source = _compiled(file, 1)[0]
        except Refusal:
            raise refusal from None
    receipt = client.call(signer(signing), "market", "deploy", {"name": name, "source": source})
    report(receipt, as_json, f"Deployed {name}. It can score members once admins approve it.")


def _compiled(file: Path, rules: int | None) -> tuple[str, "Program"]:
    from keptword.rules.versions import NEWEST, known
    from keptword.vm import compile_contract

    with file.open("rb") as stream:
        data = stream.read(_MAX_FILE_BYTES + 1)
    if len(data) > _MAX_FILE_BYTES:
        raise Refusal("bad_contract", f"{file} is far too large to be a contract")
    source = _decoded(data, file).replace("\r\n", "\n").replace("\r", "\n")
    program = compile_contract(source, str(file), (NEWEST if rules is None else known(rules)).new_dialect)
    if not program.methods:
        raise Refusal("bad_contract", f"{file}:1: nothing here can be called. Mark a function with @export.")
    return source, program


def _decoded(data: bytes, file: Path) -> str:
    """As Python reads source, and UTF-16 with its mark as well."""
    from importlib.util import decode_source

    try:
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return data.decode("utf-16") if wide else decode_source(data)
    except (ValueError, SyntaxError, LookupError):
        line = data.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
        raise Refusal(
            "bad_contract", f"{file}:{line}: this is not UTF-8 text. Save the file as UTF-8."
        ) from None


@contract.command()
@call_arguments
@signer_option("The sender's key.", required=True)
@click.option(
    "--dry-run", is_flag=True, help="Show what it would do, and send nothing. --as may name any member."
)
@with_client
@json_option
def call(
    client: Client,
    contract: str,
    method: str,
    pairs: tuple[str, ...],
    args_json: str | None,
    pay: int | None,
    signing: str,
    dry_run: bool,
    as_json: bool,
) -> None:
    """Call any contract, and wait until the call is final.

    A VALUE may be text, JSON, @name for a member's address, 12.50 for cents, 3d for seconds, or +3d or a
    date for a Unix time.

    Example: keptword contract call token transfer to=@bob amount=12.50 --as alice
    """
    args = _typed_arguments(client, contract, method, pairs, args_json, pay)
    if dry_run:
        show_dry_run(client.dry_run(_key_or_member(signing), contract, method, args), as_json)
        return
    warn_of_lockout(client, f"{contract}.{method}", args, signing)
    receipt = client.call(signer(signing), contract, method, args)
    report(receipt, as_json, f"Transaction {receipt['id']}.")
    for event in [] if as_json else receipt["events"]:
        say(f"  {show_event(event)}")


@contract.command()
@call_arguments
@click.option(
    "--as", "sender", metavar="MEMBER", help="Whom the contract sees as its sender. No key is needed."
)
@with_client
@json_option
def read(
    client: Client,
    contract: str,
    method: str,
    pairs: tuple[str, ...],
    args_json: str | None,
    pay: int | None,
    sender: str | None,
    as_json: bool,
) -> None:
    """Print what a method returns, without a transaction. A method that would change anything is refused.

    Example: keptword contract read auction terms lot=$LOT
    """
    args = _typed_arguments(client, contract, method, pairs, args_json, pay)
    returned = client.read(contract, method, args, sender=sender)
    result(as_json, {"returned": returned}, lambda: say(json.dumps(returned, ensure_ascii=False)))


def _key_or_member(text: str) -> Who:
    return signer(text) if text in key_names() or Path(text).is_file() else text


def _typed_arguments(
    client: Client, contract: str, method: str, pairs: tuple[str, ...], args_json: str | None, pay: int | None
) -> dict[str, Any]:
    methods = {each["name"]: each for each in client.get(f"/v1/contracts/{segment(contract)}")["methods"]}
    if method not in methods:
        hint = did_you_mean(method, methods) or f"; it has {', '.join(methods) or 'none'}"
        raise Refusal("unknown_method", f"{contract} has no method {method!r}{hint}")
    annotations = {param["name"]: param["type"] for param in methods[method]["params"]}
    around = Surroundings(client.address, cache(lambda: client.status()["market_time"]))
    args = parse_arguments(pairs, args_json, pay, around, annotations)
    for name in args.keys() - annotations.keys() - {"pay", "approval"}:
        hint = did_you_mean(name, annotations) or f"; it is {_signature(methods[method])}"
        raise Refusal("bad_arguments", f"{method} takes no argument {name!r}{hint}")
    return args


@contract.command()
@click.argument("name")
@click.option("--source", "with_source", is_flag=True, help="Print the source and nothing else.")
@with_client
@json_option
def show(client: Client, name: str, with_source: bool, as_json: bool) -> None:
    """Show a contract's owner, status and methods.

    Example: keptword contract show escrow
    """
    found = client.get(f"/v1/contracts/{segment(name)}")

    def for_people() -> None:
        if with_source:
            say(found["source"].replace("\r\n", "\n").removesuffix("\n"))
            return
        owner = f", by {found['names'].get(found['owner'], found['owner'])}" if found["owner"] else ""
        say(f"{name}: {found['status'].replace('_', ' ')}{owner}")
        _show_methods(found["methods"])

    result(as_json, found, for_people)


@contract.command()
@click.argument("name")
@click.argument("table_name", metavar="TABLE")
@click.argument("key")
@with_client
@json_option
def get(client: Client, name: str, table_name: str, key: str, as_json: bool) -> None:
    """Print one value from a contract's storage.

    Example: keptword contract get token totals minted
    """
    answer = client.get(f"/v1/contracts/{segment(name)}/tables/{segment(table_name)}/{segment(key)}")
    result(as_json, answer, lambda: say(json.dumps(answer["value"], indent=2, ensure_ascii=False)))


@contract.command("list")
@limit_options
@with_client
@json_option
def list_contracts(client: Client, limit: int, after: str | None, as_json: bool) -> None:
    """List the contracts.

    Example: keptword contract list
    """
    page = client.page("/v1/contracts", "contracts", limit, after)
    rows = [
        (each["name"], each["status"], page["names"].get(each["owner"], "")) for each in page["contracts"]
    ]
    result(as_json, page, lambda: table(("Name", "Status", "Owner"), rows))
    note_more(page, as_json)


@contract.command()
@click.argument("name")
@admin_option
@with_client
@json_option
def approve(client: Client, name: str, signing: str, as_json: bool) -> None:
    """Let a contract score members. Read its source first.

    Example: keptword contract approve milestones
    """
    _refuse_manifest(client, name)
    govern(client, signing, "market.approve", {"name": name}, as_json, f"{name} may score members.")


@contract.command()
@click.argument("name")
@admin_option
@with_client
@json_option
def revoke(client: Client, name: str, signing: str, as_json: bool) -> None:
    """Stop a contract from scoring anyone or taking more money. It can still pay out.

    Example: keptword contract revoke milestones
    """
    _refuse_manifest(client, name)
    govern(client, signing, "market.revoke", {"name": name}, as_json, f"Revoked {name}.")


def _refuse_manifest(client: Client, name: str) -> None:
    """Approving one changes the rules of the chain, without the checks that `keptword upgrade` makes."""
    from keptword.rules.manifest import NAME_PREFIX, Manifest

    if name.startswith(NAME_PREFIX):
        manifest = Manifest.parse(name, client.get(f"/v1/contracts/{segment(name)}")["source"])
        if manifest:
            raise Refusal(
                "upgrade_manifest",
                f"{name} is no contract but an upgrade of the chain to rules {manifest.rules}. "
                "Approve it with `keptword upgrade`, or call it off with `keptword upgrade --cancel`",
            )


def _show_methods(methods: list[Any]) -> None:
    for method in methods:
        say(f"  {_signature(method)}")
        if method["doc"]:
            say(f"      {method['doc'].splitlines()[0]}")


def _signature(method: Mapping[str, Any]) -> str:
    params = (f"{each['name']}{'' if each['required'] else '?'}: {each['type']}" for each in method["params"])
    return f"{method['name']}({', '.join(params)})"
