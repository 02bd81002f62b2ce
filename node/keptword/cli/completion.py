"""`keptword completion`."""

import click
from click.shell_completion import BashComplete, FishComplete, ZshComplete

from keptword.cli.output import json_option, result

_SHELLS = {"bash": BashComplete, "fish": FishComplete, "zsh": ZshComplete}


@click.command()
@click.argument("shell", type=click.Choice(sorted(_SHELLS)))
@json_option
@click.pass_context
def completion(ctx: click.Context, shell: str, as_json: bool) -> None:
    """Print a script that completes commands, options and key names.

    Example: eval "$(keptword completion bash)"
    """
    script = _SHELLS[shell](ctx.find_root().command, {}, "keptword", "_KEPTWORD_COMPLETE").source()
    result(as_json, {"shell": shell, "script": script}, lambda: click.echo(script))
