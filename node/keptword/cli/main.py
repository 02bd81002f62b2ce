"""The entry point. A command's module is imported only when that command runs."""

import importlib
import json
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import click

from keptword.cli.output import note
from keptword.errors import KeptwordError

_BUILT_IN = {
    "approvals": "keptword.cli.governance:approvals",
    "completion": "keptword.cli.completion:completion",
    "contract": "keptword.cli.contract:contract",
    "escrow": "keptword.cli.escrow:escrow",
    "events": "keptword.cli.chain:events",
    "keys": "keptword.cli.keys:keys",
    "market": "keptword.cli.market:market",
    "members": "keptword.cli.members:members",
    "node": "keptword.cli.node:node",
    "observers": "keptword.cli.validators:observers",
    "pin": "keptword.cli.proof:pin",
    "rankings": "keptword.cli.rankings:rankings",
    "relay": "keptword.cli.relay:relay",
    "status": "keptword.cli.chain:status",
    "token": "keptword.cli.token:token",
    "trust": "keptword.cli.trust:trust",
    "tx": "keptword.cli.tx:tx",
    "upgrade": "keptword.cli.upgrade:upgrade",
    "validators": "keptword.cli.validators:validators",
}


def _plugins() -> dict[str, str]:
    from importlib.metadata import entry_points

    return {point.name: point.value for point in entry_points(group="keptword.commands")}


class _Root(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(_BUILT_IN | _plugins())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        target = _BUILT_IN.get(cmd_name) or _plugins().get(cmd_name)
        if target is None:
            return None
        module, _, attribute = target.partition(":")
        command: click.Command = getattr(importlib.import_module(module), attribute)
        _summarise(command)
        return command

    def main(self, args: Sequence[str] | None = None, *rest: Any, **options: Any) -> NoReturn:
        """Run a command, and turn every way in which it can fail into a message and an exit status."""
        words = [*(sys.argv[1:] if args is None else args)]
        as_json = "--json" in words
        if words[:1] == ["--json"] and len(words) > 1:
            words = [*words[1:], "--json"]
        try:
            status = super().main(words, *rest, **options | {"standalone_mode": False})
        except Exception as error:
            if os.environ.get("KEPTWORD_DEBUG"):
                raise
            _report(error, as_json)
        sys.exit(status if type(status) is int else 0)


def _summarise(command: click.Command) -> None:
    """In a list of commands, wrap a long first sentence instead of cutting it short."""
    command.short_help = command.get_short_help_str(limit=200)
    for child in getattr(command, "commands", {}).values():
        _summarise(child)


def _report(error: Exception, as_json: bool) -> NoReturn:
    code, detail, status = _explain(error)
    if isinstance(error, click.exceptions.NoArgsIsHelpError):
        note(detail)
    elif isinstance(error, click.UsageError) and error.ctx:
        note(f"Error: {detail}\n{error.ctx.get_usage()}\nSee '{error.ctx.command_path} --help'.")
    else:
        note(f"Error: {detail}")
    if as_json:
        click.echo(json.dumps({"code": code, "detail": detail}))
    sys.exit(status)


def _explain(error: Exception) -> tuple[str, str, int]:
    """The error's code, its message and the exit status."""
    if isinstance(error, KeptwordError):
        if error.code == "not_final":
            from keptword.cli.sending import keep_unsettled

            return error.code, keep_unsettled(error), 1
        return error.code, error.detail, 1
    if isinstance(error, click.UsageError):
        return "usage", _usage_message(error), 2
    if isinstance(error, click.ClickException):
        return "failed", error.format_message(), error.exit_code
    if isinstance(error, click.Abort):
        return "interrupted", "interrupted. Whatever was already sent may still take effect", 130
    if isinstance(error, OSError):
        return "system_error", f"{error.filename}: {error.strerror}" if error.filename else str(error), 1
    detail = f"{type(error).__name__}: {error}. This is a bug in keptword; KEPTWORD_DEBUG=1 shows where"
    return "internal_error", detail, 1


def _usage_message(error: click.UsageError) -> str:
    from keptword.cli.suggestions import did_you_mean

    message = error.format_message()
    context = error.ctx
    if context and isinstance(context.command, click.Group) and message.startswith("No such command '"):
        typed = message.split("'")[1]
        return f"there is no command {typed!r}{did_you_mean(typed, context.command.list_commands(context))}"
    return message


@click.group(
    "keptword", cls=_Root, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="keptword")
def root() -> None:
    """Reputation from facts: escrow contracts record who kept their word.

    Example: keptword demo
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A member's name must not end a command on a terminal that cannot show it.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    root.main(prog_name="keptword")
