"""Options that many commands share: which node to ask, and which key signs."""

import functools
import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click

from keptword.cli.output import note
from keptword.cli.suggestions import did_you_mean
from keptword.client.home import default_token, key_names, key_path
from keptword.errors import KeptwordError, Refusal

if TYPE_CHECKING:
    from keptword.client.clients import Client
    from keptword.protocol.keys import Key

Command = Callable[..., Any]
Connect = Callable[[], "Client"]

CURRENCY = "keptword.currency"
"""Once a command has connected, its context's `meta` has a function under this name that gives the chain's currency."""

genesis_option = click.option(
    "--genesis",
    envvar="KEPTWORD_GENESIS",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The chain's genesis file. [default: genesis.json in KEPTWORD_HOME]",
)


def _login(_: click.Context, __: click.Parameter, text: str | None) -> tuple[str, str] | None:
    if not text:
        return None
    user, colon, password = text.partition(":")
    if not colon:
        raise click.BadParameter("write it like USER:PASSWORD")
    return user, password


def _headers(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    lines = given or os.environ.get("KEPTWORD_HEADERS", "").splitlines()
    headers = [line.partition(":") for line in lines if line.strip()]
    if not all(colon for _, colon, _ in headers):
        raise click.BadParameter("write each header like 'Name: value'")
    return {name.strip(): value for name, _, value in headers}


_CONNECTION = (
    click.option(
        "--node",
        "nodes",
        multiple=True,
        envvar="KEPTWORD_NODE",
        metavar="URL",
        help="A node to ask; repeat it to fail over. [default: the devnet]",
    ),
    click.option(
        "--ca",
        envvar="KEPTWORD_CA",
        type=click.Path(dir_okay=False, path_type=Path),
        help="The certificate authority of https nodes.",
    ),
    genesis_option,
    click.option(
        "--pin",
        envvar="KEPTWORD_PIN",
        metavar="PIN",
        help="Check proofs from this block on, and not from the genesis. `keptword pin` makes one.",
    ),
    click.option(
        "--timeout", type=float, default=30.0, metavar="SECONDS", help="When to give up. [default: 30]"
    ),
    click.option(
        "--token",
        "access_token",
        metavar="TOKEN",
        help="Opens a private node. Other users can see a command's words, so prefer KEPTWORD_TOKEN.",
    ),
    click.option(
        "--basic-auth",
        envvar="KEPTWORD_BASIC_AUTH",
        metavar="USER:PASSWORD",
        callback=_login,
        help="The login that a proxy asks for.",
    ),
    click.option(
        "--header",
        "extra_headers",
        multiple=True,
        metavar="'NAME: VALUE'",
        callback=_headers,
        help="A header for every request; repeat it for more.",
    ),
)


def with_connector(command: Command) -> Command:
    """Add the connection options to a command, and pass it `connect`, for use if it needs a node."""

    @functools.wraps(command)
    def run(
        nodes: tuple[str, ...],
        ca: Path | None,
        genesis: Path | None,
        pin: str | None,
        timeout: float,
        access_token: str | None,
        basic_auth: tuple[str, str] | None,
        extra_headers: dict[str, str],
        **rest: Any,
    ) -> Any:
        from keptword.client.approvals import ApprovalWarning
        from keptword.client.clients import Client

        def connect() -> Client:
            urls = [url for given in nodes for url in given.split(",") if url]
            client = Client(
                urls if nodes else None,
                genesis=genesis,
                pin=pin,
                ca_file=ca,
                timeout_s=timeout,
                token=default_token() if access_token is None else access_token,
                basic_auth=basic_auth,
                headers=extra_headers,
            )
            context = click.get_current_context()
            context.meta[CURRENCY] = functools.cache(lambda: _currency(client))
            context.with_resource(warnings.catch_warnings(action="always", category=ApprovalWarning))
            warnings.showwarning = lambda message, *_: note(f"Warning: {message}")
            return context.with_resource(client)

        return command(connect=connect, **rest)

    for option in reversed(_CONNECTION):
        option(run)
    return run


def _currency(client: "Client") -> str | None:
    """A command may have moved money by now, and must not fail for want of three letters."""
    try:
        return client.status().get("currency")
    except KeptwordError as error:
        if error.code == "token_needed":
            with suppress(KeptwordError):
                return cast(str | None, client.get("/v1/about")["currency"])
        return None


def with_client(command: Command) -> Command:
    """Add the connection options to a command, and pass it `client`."""

    @functools.wraps(command)
    def run(connect: Connect, **rest: Any) -> Any:
        client = connect()
        try:
            return command(client=client, **rest)
        except KeptwordError as error:
            if error.code in ("unknown_route", "unknown_method", "bad_arguments"):
                _note_an_old_node(client)
            raise

    return with_connector(run)


def _note_an_old_node(client: "Client") -> None:
    """A later node says by itself when newer rules would help."""
    with suppress(KeptwordError):
        if "rules" not in client.get("/v1/status"):
            note(
                "Note: this node runs Keptword 0.1.0. The call may need a newer node, and then `keptword upgrade`."
            )


def complete_key(ctx: click.Context, param: click.Parameter, incomplete: str) -> list[str]:
    return [name for name in key_names() if name.startswith(incomplete)]


def signer_option(purpose: str, **settings: Any) -> Callable[[Command], Command]:
    """`--as KEY`, passed as `signing`."""
    return click.option(
        "--as", "signing", metavar="KEY", shell_complete=complete_key, help=purpose, **settings
    )


admin_option = signer_option("The admin's key. [default: admin]", default="admin")


def key_file(name_or_path: str) -> Path:
    """A key's file, by its name in KEPTWORD_HOME or by its path."""
    for path in (key_path(name_or_path), Path(name_or_path)):
        if os.path.exists(path) and not os.path.isdir(path):
            return path
    hint = did_you_mean(name_or_path, key_names()) or "; `keptword keys list` shows those that there are"
    raise Refusal("no_key", f"there is no key {name_or_path!r} in {key_path('').parent}{hint}")


def signer(name_or_path: str) -> "Key":
    from keptword.client.keyfile import load_key

    path = key_file(name_or_path)
    if path.is_file() and path.stat().st_mode & 0o044:
        note(f"Warning: other users can read {path}; `chmod 600` it.")
    return load_key(path)
