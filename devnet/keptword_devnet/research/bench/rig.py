"""What the measures share: settings, figures, temporary devnets, and ways of looking at them."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import count, cycle
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil

from keptword.protocol.genesis import DAY
from keptword_devnet.launcher import Devnet, layout
from keptword_devnet.launcher.record import write_status
from keptword_devnet.research.bench.hosts import Host
from keptword_devnet.research.bench.wire import read_flat_out, require
from keptword_devnet.research.bench.workload import Traders

_LEADS_S = count(7 * DAY)


@dataclass(frozen=True)
class Settings:
    engine: str
    orders: int
    repeats: int
    seconds: float
    large_orders: int
    anvil: bool
    history: Path | None
    progress: Callable[[str], None]


class Figure(NamedTuple):
    name: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool | None:
        if self.at_least is None and self.at_most is None:
            return None
        is_low = self.at_least is not None and self.value < self.at_least
        return not is_low and (self.at_most is None or self.value <= self.at_most)


@contextmanager
def empty_devnet() -> Iterator[Devnet]:
    with tempfile.TemporaryDirectory(prefix="keptword-bench-") as folder:
        net = Devnet(folder)
        try:
            yield net
        finally:
            net.down()


@contextmanager
def market(settings: Settings, nodes: int) -> Iterator[Traders]:
    with empty_devnet() as net:
        net.up(nodes=nodes, port=0, engine=settings.engine)
        yield Traders(net)


@contextmanager
def market_on(settings: Settings, hosts: Sequence[Host]) -> Iterator[Traders]:
    """One validator on each host."""
    with empty_devnet() as net:
        status = layout.create(net.home, len(hosts), 0, {"engine": settings.engine})
        nodes = {
            host: layout.on_host(node, host.address) for host, node in zip(hosts, status.nodes, strict=True)
        }
        write_status(net.home, replace(status, nodes=(*nodes.values(),)))
        for host, node in nodes.items():
            with host.entered():
                net.start(node.name, wait=False)
        net.up()
        yield Traders(net)


def time_command(net: Devnet, *arguments: str) -> float:
    """Seconds from starting the command until it has succeeded."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "keptword", *arguments],
        env={**os.environ, "KEPTWORD_HOME": str(net.home)},
        capture_output=True,
        text=True,
        check=False,
    )
    require(done.returncode == 0, f"keptword {arguments[0]} failed: {done.stderr[-500:]}")
    return time.perf_counter() - start


def read_ms(settings: Settings, net: Devnet, paths: list[str]) -> float:
    """No question is asked twice, so that the node must work each answer out from its database."""
    unkept = (f"{path}?lead={next(_LEADS_S)}" for path in cycle(paths))
    runs = (read_flat_out(net.urls[0], unkept, 1, settings.seconds) for _ in range(settings.repeats))
    return median(run.median_ms for run in runs)


def processes(net: Devnet) -> list[psutil.Process]:
    nodes = [psutil.Process(node.pid) for node in net.status().nodes if node.pid]
    return nodes + [child for node in nodes for child in node.children(recursive=True)]


def stolen_seconds() -> float:
    """How long this virtual machine's cores have waited for real ones. Only Linux tells."""
    return float(getattr(psutil.cpu_times(), "steal", 0))


def disk_bytes(folder: Path) -> int:
    total = 0
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):
            total += path.stat().st_size if path.is_file() else 0
    return total
