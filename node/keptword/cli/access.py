"""`keptword node tokens`: who may read and send on a private node."""

from pathlib import Path
from typing import Any

import click

from keptword.api.tokens import SCOPES, Grant, Scope, read_grants
from keptword.cli.output import json_option, note, result, say, table
from keptword.cli.values import DURATION, show_time
from keptword.client.home import home as keptword_home
from keptword.operator.home import Home
from keptword.operator.tokens import issue, revoke


def _home(_: click.Context, __: click.Parameter, path: Path | None) -> Home:
    path = (path or keptword_home()).expanduser()
    # The nodes of a private devnet share one file of tokens.
    return Home(path / "devnet" / "node0" if (path / "devnet.json").exists() else path)


_home_option = click.option(
    "--home",
    type=click.Path(path_type=Path),
    callback=_home,
    help="The node's folder, or a devnet's.  [default: KEPTWORD_HOME]",
)


@click.group()
def tokens() -> None:
    """Make, list and revoke access tokens. A running node follows at once.

    Example: keptword node tokens new shop --home acme
    """


@tokens.command()
@click.argument("name")
@click.option(
    "--scope",
    "scopes",
    type=click.Choice(SCOPES),
    multiple=True,
    default=("read", "send"),
    help="What it opens; repeat for each.  [default: read and send]",
)
@click.option("--expires-in", type=DURATION, help="[default: never]")
@_home_option
@json_option
def new(name: str, scopes: tuple[Scope, ...], expires_in: int | None, home: Home, as_json: bool) -> None:
    """Make a token and print it. The node keeps only its hash, so it cannot be shown again.

    Example: keptword node tokens new prometheus --scope metrics --home acme
    """
    token, grant = issue(_file(home), name, scopes, expires_in)
    if not home.config().api.private:
        note(
            "Note: this node is open to all. Set `private = true` under [api] in config.toml, and restart it."
        )
    result(as_json, {**_shown(grant), "token": token}, lambda: say(token))


@tokens.command("list")
@_home_option
@json_option
def list_tokens(home: Home, as_json: bool) -> None:
    """List the tokens' names, scopes and dates.

    Example: keptword node tokens list --home acme
    """
    grants = read_grants(_file(home))
    rows = [(each.name, ", ".join(each.scopes), show_time(each.created_at), _expiry(each)) for each in grants]
    result(
        as_json,
        {"tokens": [*map(_shown, grants)]},
        lambda: table(("Name", "Scopes", "Made", "Expires"), rows) if rows else say("No tokens."),
    )


@tokens.command("revoke")
@click.argument("name")
@_home_option
@json_option
def revoke_token(name: str, home: Home, as_json: bool) -> None:
    """Revoke a token, given by its name or in full. Its open streams end too.

    Example: keptword node tokens revoke shop --home acme
    """
    grant = revoke(_file(home), name)
    result(as_json, _shown(grant), lambda: say(f"Revoked {grant.name}."))


def _file(home: Home) -> Path:
    return home.path / home.config().api.tokens_file


def _shown(grant: Grant) -> dict[str, Any]:
    return {name: getattr(grant, name) for name in ("name", "scopes", "created_at", "expires_at")}


def _expiry(grant: Grant) -> str:
    if grant.expires_at is None:
        return "never"
    return show_time(grant.expires_at) + (" (expired)" if grant.has_expired else "")
