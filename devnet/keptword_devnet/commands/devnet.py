"""`keptword devnet`."""

import json
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import click

from keptword.cli.output import json_option, note, result, say, table
from keptword.cli.values import DATE, DURATION, show_duration, show_time
from keptword.client.home import DEVNET_TOKEN
from keptword.protocol.genesis import ENGINES
from keptword_devnet.launcher import Devnet, DevnetNode, probe
from keptword_devnet.launcher.layout import MAX_NODES
from keptword_devnet.launcher.ports import DEFAULT_PORT
from keptword_devnet.launcher.record import LOG

_FOLLOW_SECONDS = 0.2


@click.group()
def devnet() -> None:
    """Run a network of real nodes on this machine, in KEPTWORD_HOME.

    Example: keptword devnet up
    """


@devnet.command()
@click.option("--nodes", type=click.IntRange(1, MAX_NODES), help="How many validators.  [default: 4]")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    help=f"The first node's port; the others follow it. 0 picks free ones.  [default: {DEFAULT_PORT}, if free]",
)
@click.option("--engine", type=click.Choice(ENGINES, case_sensitive=False), help="[default: embedded]")
@click.option("--clock", type=DATE, help="Pin market time at this date. It then moves only when told.")
@click.option("--rules", type=int, help="The version of the rules to found it on.  [default: the newest]")
@click.option("--private", is_flag=True, help="Show strangers only sellers' scores. The rest needs a token.")
@json_option
def up(
    nodes: int | None,
    port: int | None,
    engine: str | None,
    clock: int | None,
    rules: int | None,
    private: bool,
    as_json: bool,
) -> None:
    """Start or resume the nodes in the background, and return once all answer.

    Example: keptword devnet up --nodes 4 --port 0
    """
    net = Devnet()
    before = {node.name: node.url for node in net.status().nodes} if net.exists() else {}
    status = net.up(nodes, port, engine, clock, rules=rules, private=private)
    if not before and port is None and not status.nodes[0].url.endswith(f":{DEFAULT_PORT}"):
        note(f"Note: a port from {DEFAULT_PORT} on is taken, so the nodes are on other ports.")
    for node in status.nodes:
        if before.get(node.name, node.url) != node.url:
            note(f"Note: {node.name} has moved from {before[node.name]} to {node.url}.")
    answer = probe.status(status.nodes[0], status.chain_id) or {}
    if rules is None and answer.get("rules", 1) < answer.get("newest_rules", 1):
        note(f"Note: this devnet is on rules {answer['rules']}. `keptword upgrade` moves it to the newest.")
    _warn_of_trouble(net)
    _show(net, as_json, with_token=True)
    if not as_json:
        say(f"\nThe explorer is at {status.nodes[0].url}/. Stop with `keptword devnet down`.")
        if net.token:
            say(f"It is private. Commands here find its token by themselves, in {net.home / DEVNET_TOKEN}.")


@devnet.command()
@json_option
def status(as_json: bool) -> None:
    """Show each node's URL, process and height.

    Example: keptword devnet status --json
    """
    _show(Devnet(), as_json)


@devnet.command()
@click.argument("node", required=False)
@click.option(
    "--lines", "-n", type=click.IntRange(0), default=50, show_default=True, help="The newest so many."
)
@click.option("--follow", "-f", is_flag=True, help="Go on printing new lines until interrupted.")
@json_option
def logs(node: str | None, lines: int, follow: bool, as_json: bool) -> None:
    """Show the logs of all the nodes, in order of time, or of one.

    Example: keptword devnet logs node2 --follow
    """
    if follow and as_json:
        raise click.UsageError("--follow never ends, so it cannot print one JSON document; drop one of them")
    net = Devnet()
    batches = _new_entries([net.node(node)] if node else net.status().nodes)
    entries = list(deque(next(batches), lines))
    result(as_json, {"entries": entries}, lambda: _say_entries(entries))
    with suppress(KeyboardInterrupt):
        while follow:
            time.sleep(_FOLLOW_SECONDS)
            _say_entries(next(batches))


@devnet.command()
@json_option
def down(as_json: bool) -> None:
    """Stop every node, and keep the data.

    Example: keptword devnet down
    """
    net = Devnet()
    net.down()
    if net.exists():
        message = "The devnet is stopped. `keptword devnet up` resumes it."
        result(as_json, net.status().to_document(), lambda: say(message))
    else:
        result(as_json, {"chain_id": None, "nodes": []}, lambda: say(f"There is no devnet in {net.home}."))


@devnet.command()
@json_option
def reset(as_json: bool) -> None:
    """Stop every node, and delete the chain. Your keys stay.

    Example: keptword devnet reset
    """
    net = Devnet()
    message = "The devnet is deleted." if net.exists() else f"There is no devnet in {net.home}."
    net.reset()
    result(as_json, {"chain_id": None, "nodes": []}, lambda: say(message))


@devnet.command()
@click.argument("node")
@json_option
def stop(node: str, as_json: bool) -> None:
    """Stop one node.

    Example: keptword devnet stop node3
    """
    net = Devnet()
    net.stop(node)
    if not net.has_quorum():
        note("Note: too few validators are left to make blocks. The others still answer reads.")
    _show(net, as_json)


@devnet.command()
@click.argument("node")
@json_option
def start(node: str, as_json: bool) -> None:
    """Start a node that was stopped or killed, and let it catch up.

    Example: keptword devnet start node3
    """
    net = Devnet()
    net.start(node)
    _show(net, as_json)


@devnet.command()
@click.option("--validator", is_flag=True, help="Give it a vote once it has caught up.")
@json_option
def add(validator: bool, as_json: bool) -> None:
    """Add an observer, or a validator, to the running devnet. On CometBFT it joins by state sync.

    Example: keptword devnet add --validator
    """
    net = Devnet()
    net.add_node("validator" if validator else "observer")
    _show(net, as_json)


@devnet.command()
@click.argument("duration", type=DURATION)
@json_option
def warp(duration: int, as_json: bool) -> None:
    """Move market time ahead. Every deadline on the way passes, in order.

    Example: keptword devnet warp 3d
    """
    market_time = Devnet().warp(duration)
    result(
        as_json,
        {"seconds": duration, "market_time": market_time},
        lambda: say(f"Market time moved {show_duration(duration)} ahead, to {show_time(market_time)}."),
    )


def _warn_of_trouble(net: Devnet) -> None:
    status = net.status()
    # Without a quorum no node can be ready, and the launcher has not waited for it.
    for node in status.nodes if net.has_quorum() else ():
        if why := probe.why_not_ready(node):
            note(f"Warning: {node.name} is not ready: {why}")
    if status.engine == "cometbft":
        for warning in dict.fromkeys(filter(None, map(probe.cometbft_warning, status.nodes))):
            note(f"Warning: {warning}")


def _show(net: Devnet, as_json: bool, with_token: bool = False) -> None:
    status = net.status()
    document = status.to_document() | ({"token": net.token} if with_token and net.token else {})
    for node, entry in zip(status.nodes, document["nodes"], strict=True):
        answer = probe.status(node, status.chain_id) if node.pid else None
        if answer is None:
            entry.update(state="not answering" if node.pid else "stopped", height=None)
        else:
            entry.update(state="running" if answer["ready"] else "catching up", height=answer["height"])

    def for_people() -> None:
        say(f"Chain {status.chain_id}, on the {status.engine} engine")
        columns = ("name", "url", "pid", "role", "state", "height")
        rows = [
            ["-" if entry[name] is None else entry[name] for name in columns] for entry in document["nodes"]
        ]
        table([name.upper() for name in columns], rows)

    result(as_json, document, for_people)


def _new_entries(nodes: Sequence[DevnetNode]) -> Iterator[list[dict[str, Any]]]:
    """Each step gives the whole lines that were logged since the step before."""
    offsets = dict.fromkeys(nodes, 0)
    while True:
        entries = []
        for node in nodes:
            with suppress(FileNotFoundError), (node.home / LOG).open("rb") as log:
                log.seek(offsets[node] if offsets[node] <= (node.home / LOG).stat().st_size else 0)
                *lines, unfinished = log.read().split(b"\n")
                offsets[node] = log.tell() - len(unfinished)
                entry = {"time": ""}
                for line in lines:
                    entry = _entry(node.name, line.decode(errors="replace"), entry["time"])
                    entries.append(entry)
        yield sorted(entries, key=lambda entry: entry["time"])


def _entry(node_name: str, line: str, previous_time: str) -> dict[str, Any]:
    """A line that is not ours, such as a crash of the interpreter, keeps its place."""
    with suppress(ValueError):
        entry = json.loads(line)
        if isinstance(entry, dict) and {"time", "level", "node", "message"} <= entry.keys():
            return entry
    return {"time": previous_time, "level": "error", "node": node_name, "message": line}


def _say_entries(entries: Sequence[dict[str, Any]]) -> None:
    for entry in entries:
        rest = {name: value for name, value in entry.items() if name != "source"}
        start = [rest.pop("time"), rest.pop("node"), f"{rest.pop('level'):<7}", rest.pop("message")]
        say(" ".join([*start, *(f"{name}={value}" for name, value in rest.items())]))
