"""Starts a private node, the providers' stand-ins, the backend and the relay, all on loopback. Ctrl-C stops them."""

import fcntl
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO
from urllib.parse import urlsplit

import click

from keptword import KeptwordError, key_path
from keptword_devnet.launcher import Devnet

from .founding import set_up
from .settings import ARBITER


def commands(home: Path, shop_url: str) -> dict[str, list[str]]:
    relay = ["relay", f"{shop_url}/webhooks/keptword", "--event", "escrow.paid,token.burned"]
    return {
        "providers": [sys.executable, "-m", f"{__package__}.providers", str(home)],
        "backend": [sys.executable, "-m", f"{__package__}.web", str(home / "backend")],
        "relay": [sys.executable, "-m", "keptword", *relay, "--cursor-file", str(home / "relay.json")],
    }


def tethered(command: Sequence[str | Path], env: Mapping[str, str]) -> subprocess.Popen[bytes]:
    """Start a program in a group of its own, which ends when we close its input or die, even by kill -9."""
    watched = ["sh", "-c", 'exec 3<&0; (read -r _ <&3; kill 0) & exec "$@"', "sh", *command]
    return subprocess.Popen(watched, env=env, stdin=subprocess.PIPE, stdout=2, start_new_session=True)


def at_our_end(command: Sequence[str], env: Mapping[str, str], lock: IO[str]) -> subprocess.Popen[bytes]:
    """Run a program when we close its input or die. It holds the lock until then, so no new shop meets it."""
    waiting = ["sh", "-c", 'read -r _; "$@" >/dev/null', "sh", *command]
    return subprocess.Popen(
        waiting, env=env, stdin=subprocess.PIPE, pass_fds=[lock.fileno()], start_new_session=True
    )


def free_urls(*ports: int) -> list[str]:
    with ExitStack() as held:
        sockets = [held.enter_context(socket.create_server(("127.0.0.1", port))) for port in ports]
        return [f"http://127.0.0.1:{each.getsockname()[1]}" for each in sockets]


def answers(url: str) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", urlsplit(url).port)) == 0


def run(home: Path, port: int, running: ExitStack) -> None:
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    lock = running.enter_context((home / "shop.lock").open("w"))
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise click.ClickException(f"the shop in {home} is running already") from None
    urls = shop_url, providers_url = free_urls(port, port and port + 1)
    env = {name: value for name, value in os.environ.items() if not name.startswith("KEPTWORD_")}
    env |= {"KEPTWORD_HOME": str(home), "no_proxy": "127.0.0.1"}
    net = Devnet(home)
    if not net.running():
        running.enter_context(at_our_end([sys.executable, "-m", "keptword", "devnet", "down"], env, lock))
        net.up(nodes=1, port=0, private=True)
    settings = set_up(net, shop_url, providers_url)
    env["KEPTWORD_WEBHOOK_SECRET"] = settings.relay_secret
    parts = {}
    for name, command in commands(home, shop_url).items():
        parts[name] = running.enter_context(tethered(command, env))
    is_announced = False
    while not (ended := [name for name, part in parts.items() if part.poll() is not None]):
        if not is_announced and all(map(answers, urls)):
            is_announced = True
            click.echo(
                f"Shop         {shop_url}\nBack office  {shop_url}/office\nExplorer     {settings.node_url}\n"
                f"To rule on a dispute, sign in to the explorer with the token in {home / 'devnet.token'},\n"
                f"and load {key_path(ARBITER, home)} at {settings.node_url}/#/inbox\n"
                f"For the command line: export KEPTWORD_HOME={home}\nCtrl-C stops the shop, and keeps its data."
            )
        time.sleep(0.1)
    raise click.ClickException(
        f"the {ended[0]} has stopped; start the shop again, and it goes on where it was"
    )


@click.command(help=__doc__)
@click.option(
    "--home", type=click.Path(file_okay=False, path_type=Path), default=".keptword/shop", show_default=True
)
@click.option(
    "--port", type=click.IntRange(0, 65534), default=7780, help="With the next one; 0 picks free ports."
)
def main(home: Path, port: int) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt), ExitStack() as running:
            run(home.absolute(), port, running)
    except (KeptwordError, OSError) as error:
        raise click.ClickException(f"{error}. See --help for --home and --port") from None


if __name__ == "__main__":
    main()
