"""One run of the CometBFT program as our child, with its log passed on to ours."""

import asyncio
import json
import logging
import os
from collections import deque
from contextlib import suppress
from pathlib import Path

import psutil

from keptword.engines.cometbft.overrides import PREFIX
from keptword.engines.cometbft.pacing import slack_timers
from keptword.errors import Halt

STOP_TIMEOUT_S = 5
MAX_LINE_BYTES = 64 * 1024
_PID_FILE = "cometbft.pid"
_DOLLAR = "KEPTWORD_DOLLAR"
_CONSENSUS_FAILURE = "consensus: CONSENSUS FAILURE"
_ROUTINE = ("p2p", "rpc-server", "statesync", "light", "abci-client", "proxy")
"""Modules whose errors are a peer's absence or our own shutdown."""

log = logging.getLogger("keptword.cometbft")


class Process:
    def __init__(self, child: asyncio.subprocess.Process, home: Path) -> None:
        self._child, self._home = child, home
        self.pid = child.pid
        self._last_lines: deque[str] = deque(maxlen=3)

    @classmethod
    async def start(cls, binary: Path, home: Path) -> "Process":
        # The operator's settings are in the config file by now.
        inherited = {name: text for name, text in os.environ.items() if not name.startswith(PREFIX)}
        environment = {**inherited, "CMTHOME": str(home), _DOLLAR: "$"}
        try:
            with slack_timers():
                child = await asyncio.create_subprocess_exec(
                    binary,
                    *_arguments(home),
                    stdin=asyncio.subprocess.DEVNULL,
                    stdout=asyncio.subprocess.PIPE,
                    stderr=asyncio.subprocess.STDOUT,
                    env=environment,
                    limit=MAX_LINE_BYTES,
                )
        except OSError as error:
            raise Halt("cometbft_failed", f"cannot start {binary}: {error}") from None
        with suppress(OSError):
            (home / _PID_FILE).write_text(f"{child.pid}\n")
        return cls(child, home)

    @property
    def last_words(self) -> str:
        return " | ".join(self._last_lines) or "it printed nothing"

    async def follow(self) -> None:
        """Return once the process has ended, or has lost its consensus routine, which it would outlive."""
        assert self._child.stdout is not None
        crashed = False
        while True:
            try:
                line = await self._child.stdout.readline()
            except ValueError:
                continue
            if not line:
                return
            level, text = read_log_line(line.decode(errors="replace"))
            # After a panic's first line come the stacks of hundreds of goroutines.
            if crashed or not text:
                continue
            crashed = text.startswith(("panic:", "fatal error:"))
            log.log(level, "%s", text)
            if level >= logging.WARNING:
                self._last_lines.append(text)
            if shows_divergence(text):
                raise Halt(
                    "diverged",
                    "the validators signed another app hash than this node computed; check that it has their "
                    f"genesis and release, and run `keptword node audit`. CometBFT said: {text}",
                )
            if text.startswith(_CONSENSUS_FAILURE):
                return

    async def stop(self) -> None:
        """A kill loses nothing either, but a clean stop spares the next start its recovery."""
        try:
            with suppress(ProcessLookupError):
                self._child.terminate()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._child.communicate(), STOP_TIMEOUT_S)
        finally:
            if self._child.returncode is None:
                with suppress(ProcessLookupError):
                    self._child.kill()
                await self._child.communicate()
            (self._home / _PID_FILE).unlink(missing_ok=True)


def read_log_line(line: str) -> tuple[int, str]:
    """Our level for one of CometBFT's lines, and its text."""
    try:
        entry = json.loads(line)
        level, message, module = entry.pop("level"), entry.pop("_msg"), entry.pop("module", "main")
    except (ValueError, KeyError, TypeError, AttributeError):
        return logging.ERROR, line.strip()[:1000]
    details = "".join(
        f" {name}={value!s:.300}" for name, value in entry.items() if name not in ("ts", "stack")
    )
    serious = level == "error" and module not in _ROUTINE
    return logging.WARNING if serious else logging.INFO, f"{module}: {message}{details}"


def shows_divergence(text: str) -> bool:
    """Whether a block that has its quorum disagrees with us. A mere proposal that does proves nothing."""
    if text.startswith("panic:"):
        return "AppHash does not match" in text
    decided = text.startswith((_CONSENSUS_FAILURE, "blocksync: Error in validation"))
    return decided and "wrong Block.Header.AppHash" in text


def shows_missing_blocks(text: str) -> bool:
    """Whether CometBFT cannot replay its blocks into our ledger, because a state sync skipped the first of them."""
    return "is too far below block store base" in text


def shows_stale_record(text: str) -> bool:
    """Whether we differ only from the app hash that CometBFT noted for its last block, which nobody has signed."""
    return "state.AppHash does not match" in text


async def end_survivor(home: Path) -> None:
    """Kill the child of an earlier node that was itself killed. A reused pid has another command line."""
    with suppress(OSError, ValueError, OverflowError, psutil.Error):
        survivor = psutil.Process(int((home / _PID_FILE).read_text()))
        if survivor.cmdline()[-3:] in (_arguments(home), ["start", "--home", str(home)]):
            log.warning("ending the CometBFT process %d, which outlived its node", survivor.pid)
            survivor.kill()
            for _ in range(STOP_TIMEOUT_S * 20):
                if survivor.status() == psutil.STATUS_ZOMBIE:
                    break
                await asyncio.sleep(0.05)


def _arguments(home: Path) -> list[str]:
    """CometBFT expands variables in `--home` to find its config, and takes CMTHOME as it is for all else."""
    return ["start", "--home", str(home).replace("$", f"${{{_DOLLAR}}}")]
