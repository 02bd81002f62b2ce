"""The entry point. A command's module is imported only when that command runs."""

import importlib
import json
import sys

import click

from keptword.cli.output import note
from keptword.errors import KeptwordError

_BUILT_IN = {
    "contract": "keptword.cli.contract:contract",
    "escrow": "keptword.cli.escrow:escrow",
    "keys": "keptword.cli.keys:keys",
    "members": "keptword.cli.members:members",
    "node": "keptword.cli.node:node",
    "trust": "keptword.cli.trust:trust",
    "tx": "keptword.cli.tx:tx",
}


def _plugins() -> dict[str, str]:
    from importlib.metadata import entry_points

    return {point.name: point.value for point in entry_points(group="keptword.commands")}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(_BUILT_IN | _plugins())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        target = _BUILT_IN.get(cmd_name) or _plugins().get(cmd_name)
        if target is None:
            return None
        module, _, attribute = target.partition(":")
        command: click.Command = getattr(importlib.import_module(module), attribute)
        return command


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="keptword")
def root() -> None:
    """Reputation from facts: escrow contracts record who kept their word.

    Example: keptword demo
    """


def main() -> None:
    try:
        root(prog_name="keptword")
    except KeptwordError as error:
        note(f"Error: {error.detail}")
        if "--json" in sys.argv:
            click.echo(json.dumps({"code": error.code, "detail": error.detail}))
        sys.exit(1)
