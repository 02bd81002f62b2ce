"""What can be done with a devnet."""

import fcntl
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from keptword.client.home import devnet_token, key_path
from keptword.client.home import home as default_home
from keptword.client.keyfile import load_key
from keptword.errors import Refusal
from keptword.operator.files import writing
from keptword.operator.home import Home
from keptword.operator.waiting import wait_until
from keptword.protocol.genesis import Genesis
from keptword.protocol.keys import Key
from keptword_devnet.launcher import layout, probe, processes
from keptword_devnet.launcher.record import (
    LOG,
    RECORD,
    DevnetNode,
    Status,
    node_homes,
    read_status,
    write_status,
)

DEFAULT_NODES = 4
START_SECONDS = 120
CATCH_UP_SECONDS = 60
"""How long a start waits for a node that answers but is still behind its peers."""

Environment = Mapping[str, str] | None


class Devnet:
    """The devnet in `home`, by default KEPTWORD_HOME. It need not exist yet, and outlives this object."""

    def __init__(self, home: str | os.PathLike[str] | None = None) -> None:
        self.home = Path(home or default_home()).absolute()

    def exists(self) -> bool:
        return (self.home / RECORD).exists()

    def running(self) -> bool:
        return self.exists() and self.status().running

    def status(self) -> Status:
        return read_status(self.home)

    @property
    def urls(self) -> list[str]:
        return [node.url for node in self.status().nodes if node.pid]

    @property
    def token(self) -> str:
        """What opens every node of a private devnet, for `Client(token=)`. It is empty for an open one."""
        return devnet_token(self.home) or ""

    @property
    def genesis(self) -> Genesis:
        return Home(self.home).genesis()

    @property
    def admin(self) -> Key:
        return load_key(key_path(layout.ADMIN, self.home))

    def node(self, name: str) -> DevnetNode:
        """By name, or by number alone."""
        nodes = self.status().nodes
        for node in nodes:
            if name.strip().lower() in (node.name, node.name.removeprefix("node")):
                return node
        names = ", ".join(node.name for node in nodes)
        raise Refusal("unknown_node", f"this devnet has no node {name!r}; it has {names}")

    def logs(self, name: str) -> str:
        path = self.node(name).home / LOG
        return path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""

    def up(
        self,
        nodes: int | None = None,
        port: int | None = None,
        engine: str | None = None,
        clock: int | None = None,
        genesis: Mapping[str, Any] | None = None,
        env: Environment = None,
        rules: int | None = None,
        private: bool = False,
    ) -> Status:
        """Start or resume every node. `genesis` overrides fields of the genesis, and `env` adds variables.

        A new devnet is founded on `rules`, by default the newest. One that exists stays on those that it has.
        A devnet that has once been `private` stays so.
        """
        asked = {"engine": engine, "pinned_clock": clock, **(genesis or {})}
        settings = {name: value for name, value in asked.items() if value is not None}
        if settings.get("engine") == "cometbft" and not self.exists():
            _find_cometbft(None, env)
        with self._exclusive():
            if self.exists():
                status = self._resumed(nodes, port, settings)
                if private:
                    self._make_private(status)
                return self._on_rules(self._start(status, status.nodes, env), rules)
            if rules is not None:
                from keptword.rules.versions import known

                settings = {"contracts": known(rules).contracts, **settings}
            processes.stop(node_homes(self.home))
            with writing(self.home):
                status = layout.create(self.home, DEFAULT_NODES if nodes is None else nodes, port, settings)
            try:
                if private:
                    self._make_private(status)
                return self._start(status, status.nodes, env)
            except BaseException:
                layout.remove(self.home)
                raise

    def start(self, name: str, wait: bool = True, env: Environment = None) -> DevnetNode:
        """Without `wait`, return once the node answers, even if it is still catching up."""
        node = self.node(name)
        with self._exclusive():
            self._start(self.status(), [self.node(node.name)], env, until_ready=wait)
        return self.node(name)

    def stop(self, name: str) -> None:
        node = self.node(name)
        with self._exclusive():
            processes.stop([node.home])
            write_status(self.home, self.status())

    def kill(self, name: str) -> None:
        """End a node as a crash would."""
        processes.kill(self.node(name).home)

    def down(self) -> None:
        if self.home.is_dir():
            with self._exclusive():
                processes.stop(node_homes(self.home))
                with suppress(Refusal):
                    write_status(self.home, self.status())

    def reset(self) -> None:
        if self.home.is_dir():
            with self._exclusive(), writing(self.home):
                processes.stop(node_homes(self.home))
                layout.remove(self.home)

    def warp(self, seconds: int) -> int:
        """Move market time ahead, and return it once the nodes have run the timers on the way."""
        receipt = self._as_admin("clock", "advance", {"seconds": seconds})
        target: int = next(event["data"]["to"] for event in receipt["events"] if event["type"] == "advanced")
        status = self.status()

        def arrived(node: DevnetNode) -> bool:
            answer = probe.status(node, status.chain_id)
            if answer is None or not answer["ready"]:
                return True
            return bool(answer["height"] >= receipt["height"] and answer["market_time"] >= target)

        wait_until(lambda: all(arrived(node) for node in status.nodes if node.pid), CATCH_UP_SECONDS)
        return target

    def add_node(self, role: str = "observer", env: Environment = None) -> DevnetNode:
        """A new validator first catches up as an observer, so that the quorum never waits for it."""
        if role not in ("observer", "validator"):
            raise Refusal("bad_option", f"a node is an observer or a validator, not {role!r}")
        self._need_quorum()
        with self._exclusive():
            with writing(self.home):
                status = layout.extend(self.home, self.status(), self.genesis)
            node = status.nodes[-1]
            identity = {"key": node.key, "name": node.name}
            self._as_admin("members", "add_observer", identity)
            write_status(self.home, status)
            status = self._start(status, [node], env)
            if role == "validator":
                self._as_admin(
                    "members", "add_validator", {**identity, "power": self.genesis.validators[0].power}
                )
                promoted = replace(status.nodes[-1], role=role)
                write_status(self.home, replace(status, nodes=(*status.nodes[:-1], promoted)))
                self._as_admin("members", "remove_observer", {"key": node.key})
        return self.node(node.name)

    def converge(self, timeout_s: float = 60) -> dict[str, Any]:
        """Wait until the running nodes show one height and app hash, and return that status."""
        answers: dict[str, dict[str, Any]] = {}

        def agreed() -> bool:
            status = self.status()
            answers.clear()
            answers.update({n.name: probe.status(n, status.chain_id) or {} for n in status.nodes if n.pid})
            tips = {(answer.get("height"), answer.get("app_hash")) for answer in answers.values()}
            return len(tips) == 1 and all(answers.values())

        if not wait_until(agreed, timeout_s):
            seen = ", ".join(f"{name} at height {answer.get('height')}" for name, answer in answers.items())
            raise Refusal("not_converged", f"after {timeout_s} s the nodes differ: {seen or 'none runs'}")
        return next(iter(answers.values()))

    @contextmanager
    def _exclusive(self) -> Iterator[None]:
        """Commands that change a devnet take turns."""
        with writing(self.home):
            self.home.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.home, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            os.close(descriptor)

    def _resumed(self, nodes: int | None, port: int | None, settings: Mapping[str, Any]) -> Status:
        status, genesis = self.status(), self.genesis
        differences = [
            f"{name.replace('_', ' ')} {getattr(genesis, name) or 'none'}"
            for name, value in settings.items()
            if getattr(genesis, name) != value
        ]
        if nodes not in (None, len(status.nodes), len(genesis.validators)):
            differences.append(f"{len(status.nodes)} nodes")
        if differences:
            raise Refusal(
                "devnet_differs",
                f"the devnet in {self.home} has {' and '.join(differences)}; leave that option out to resume "
                "it, run `keptword devnet reset` to delete it, or set KEPTWORD_HOME to another folder",
            )
        if port and status.running and not status.nodes[0].url.endswith(f":{port}"):
            raise Refusal(
                "devnet_differs",
                f"the devnet is running at {status.nodes[0].url}; run `keptword devnet down` before moving it",
            )
        return status if port is None else replace(status, port=port)

    def _make_private(self, status: Status) -> None:
        if status.running and not layout.is_private(status):
            raise Refusal(
                "devnet_differs",
                f"the devnet in {self.home} is running, and open to all; run `keptword devnet down` first",
            )
        with writing(self.home):
            layout.make_private(self.home, status)

    def _on_rules(self, status: Status, rules: int | None) -> Status:
        """Only a running node knows whether the chain has been upgraded since its genesis."""
        answer = probe.status(status.nodes[0], status.chain_id) if rules is not None else None
        if answer and answer.get("rules", 1) != rules:
            raise Refusal(
                "devnet_differs",
                f"the devnet in {self.home} is running, but on rules {answer.get('rules', 1)}; run `keptword upgrade` "
                "to move it to newer ones, or `keptword devnet reset` to delete it",
            )
        return status

    def _start(
        self, status: Status, nodes: Sequence[DevnetNode], env: Environment, until_ready: bool = True
    ) -> Status:
        names = [node.name for node in nodes]
        starting = [node for node in nodes if not node.pid]
        if not starting:
            self._await(names, lambda: None, until_ready)
            return self.status()
        binary = None
        if status.engine == "cometbft":
            binary = _find_cometbft(Home(starting[0].home).config().cometbft.binary, env)
            # Ends what a killed node left behind, which would otherwise hold on to its ports.
            processes.stop([node.home for node in starting])
        write_status(self.home, layout.prepare(status, [node.name for node in starting], binary))
        with processes.Launch([node.home for node in starting], env or {}) as launch:
            self._await(names, launch.check, until_ready)
            write_status(self.home, self.status())
        return self.status()

    def _await(self, names: Sequence[str], check: Callable[[], None], until_ready: bool) -> None:
        status = self.status()
        silent = [node for node in status.nodes if node.name in names]
        behind = silent.copy()

        def all_answer() -> bool:
            check()
            while silent and probe.status(silent[0], status.chain_id):
                del silent[0]
            return not silent

        def all_ready() -> bool:
            check()
            while behind and probe.is_ready(behind[0]):
                del behind[0]
            return not behind

        # Migrating a large chain can outlast any limit, and a node that is stopped must begin it again.
        steps = {node.name: processes.migration_steps(node.home) for node in silent}
        while not wait_until(all_answer, START_SECONDS):
            name, steps_now = silent[0].name, processes.migration_steps(silent[0].home)
            if steps_now <= steps[name]:
                raise Refusal(
                    "start_failed",
                    f"{name} gave no answer in {START_SECONDS} s; see `keptword devnet logs {name}`",
                )
            steps[name] = steps_now
        if until_ready and self.has_quorum():
            wait_until(all_ready, CATCH_UP_SECONDS)

    def has_quorum(self) -> bool:
        validators = [node for node in self.status().nodes if node.role == "validator"]
        return 3 * sum(node.pid is not None for node in validators) > 2 * len(validators)

    def _need_quorum(self) -> None:
        if not self.has_quorum():
            raise Refusal(
                "no_quorum", "too few validators are running to make a block; run `keptword devnet up`"
            )

    def _as_admin(self, contract: str, method: str, args: dict[str, Any]) -> Mapping[str, Any]:
        from keptword import Client

        self._need_quorum()
        with Client(self.urls, token=self.token) as client:
            return client.call(self.admin, contract, method, args)


def _find_cometbft(remembered: str | None, env: Environment) -> str:
    from keptword.engines.cometbft import find_binary

    still_there = remembered if remembered and Path(remembered).exists() else None
    return str(find_binary({**os.environ, **(env or {})}.get("KEPTWORD_COMETBFT") or still_there).absolute())
