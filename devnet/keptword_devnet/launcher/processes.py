"""Starting and stopping node processes. A pid is signalled only while it holds its home's lock."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from keptword.errors import Refusal
from keptword.operator.home import Home
from keptword.operator.lock import running_pid
from keptword_devnet.launcher.record import LOG

POLL_SECONDS = 0.02
STOP_SECONDS = 20
MAX_LOG_BYTES = 16 * 1024 * 1024


class Launch:
    """Nodes being started. Unless the `with` block ends well, none of them is left running."""

    def __init__(self, homes: Sequence[Path], env: Mapping[str, str]) -> None:
        self._homes = homes
        self._processes: dict[Path, psutil.Process] = {}
        self._log_starts = {home: _rotate_log(home) for home in homes}
        # -P keeps a user's files in the working folder from standing in for our modules.
        self._spawner = subprocess.Popen(
            [sys.executable, "-P", "-m", "keptword_devnet.launcher.spawn", *map(str, homes)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={**os.environ, **env},
            start_new_session=True,
            text=True,
        )

    def __enter__(self) -> "Launch":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is not None:
            self._collect()
            _end(list(self._processes.values()), signal.SIGTERM)
            _end_survivors(self._homes)

    def check(self) -> None:
        """Raise, with the node's own account of the cause, if one of the nodes has ended."""
        complaint = self._collect()
        if complaint:
            raise Refusal("start_failed", f"the nodes could not be started: {complaint}")
        for home in self._homes:
            if home not in self._processes or not _is_alive(self._processes[home]):
                code, cause = _last_words(home, self._log_starts[home])
                raise Refusal(code, f"{home.name} did not start: {cause}")

    def _collect(self) -> str:
        if self._spawner.returncode is not None:
            return ""
        pids, errors = self._spawner.communicate()
        for home, pid in zip(self._homes, pids.split(), strict=False):
            with suppress(psutil.NoSuchProcess):
                self._processes[home] = psutil.Process(int(pid))
        return (errors.strip() or "no reason given").splitlines()[-1] if self._spawner.returncode else ""


def migration_steps(home: Path) -> int:
    """A count that rises for as long as the node gets on with migrating its database."""
    try:
        return (home / LOG).read_bytes().count(b'"folded":')
    except OSError:
        return 0


def stop(homes: Sequence[Path]) -> None:
    _end(_nodes(homes), signal.SIGTERM)
    _end_survivors(homes)


def kill(home: Path) -> None:
    _end(_nodes([home]), signal.SIGKILL)


def _nodes(homes: Iterable[Path]) -> list[psutil.Process]:
    processes = []
    for pid in filter(None, map(running_pid, homes)):
        with suppress(psutil.NoSuchProcess):
            processes.append(psutil.Process(pid))
    return processes


def _end_survivors(homes: Iterable[Path]) -> None:
    """A CometBFT process outlives a node that was killed outright."""
    for folder in (Home(home).engine_data("cometbft") for home in homes):
        if (folder / "cometbft.pid").exists():
            import asyncio
            from concurrent.futures import ThreadPoolExecutor

            from keptword.engines.cometbft.process import end_survivor

            # In a thread, because our caller may have an event loop of its own.
            with ThreadPoolExecutor() as thread:
                thread.submit(asyncio.run, end_survivor(folder)).result()


def _end(processes: list[psutil.Process], first_signal: int) -> None:
    # A paused process acts on SIGTERM only once it is continued.
    for signals in ((first_signal, signal.SIGCONT), (signal.SIGKILL,)):
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                for number in signals:
                    process.send_signal(number)
        deadline = time.monotonic() + STOP_SECONDS
        while (processes := [*filter(_is_alive, processes)]) and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
    if processes:
        raise Refusal("stop_failed", f"process {processes[0].pid} survives SIGKILL; is its disk stuck?")


def _is_alive(process: psutil.Process) -> bool:
    """A process shows as a zombie once its first thread ends, but keeps its ports and locks until the last."""
    try:
        return process.is_running() and (
            process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1
        )
    except psutil.NoSuchProcess:
        return False


def _rotate_log(home: Path) -> int:
    """Returns where this run's lines will begin."""
    log = home / LOG
    size = log.stat().st_size if log.exists() else 0
    if size <= MAX_LOG_BYTES:
        return size
    log.replace(home / f"{LOG}.1")
    return 0


def _last_words(home: Path, start: int) -> tuple[str, str]:
    lines = []
    with suppress(OSError), (home / LOG).open("rb") as log:
        log.seek(start)
        lines = log.read().decode(errors="replace").splitlines()
    for line in reversed(lines):
        with suppress(ValueError, LookupError, TypeError):
            entry = json.loads(line)
            if entry["level"] == "critical":
                return entry["code"], entry["message"]
    return "start_failed", lines[-1] if lines else "it ended without a word; was it killed?"
