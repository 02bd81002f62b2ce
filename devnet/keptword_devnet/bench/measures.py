"""The measures. Each starts devnets of its own, in a temporary folder, and yields its figures."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil

from keptword_devnet.bench.anvil import anvil_rate, serving
from keptword_devnet.bench.wire import Connection, Timings, read_flat_out, read_on_schedule, require
from keptword_devnet.bench.workload import SELLERS, Deal, Traders, deals
from keptword_devnet.launcher import Devnet

MEGABYTE = 10**6
SCORES = [f"/v1/reputation/seller{number}" for number in range(SELLERS)]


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
        return (self.at_least or 0) <= self.value <= (self.value if self.at_most is None else self.at_most)


def writes(settings: Settings) -> Iterator[Figure]:
    """Anvil, one node and four take turns, each from a fresh start, so that noise hits them alike."""
    planned = deals(settings.orders)
    rates: dict[int, list[float]] = {0: [], 1: [], 4: []}
    for _ in range(settings.repeats):
        if settings.anvil:
            rates[0].append(anvil_rate(planned))
        for nodes in (1, 4):
            with _market(settings, nodes) as traders:
                rates[nodes].append(traders.trade(planned))
                traders.check()
    if settings.anvil:
        yield Figure("anvil", median(rates[0]), "tx/s")
    for name, nodes, target in (("one node", 1, 2), ("four validators", 4, 0.6)):
        yield Figure(name, median(rates[nodes]), "tx/s")
        if settings.anvil:
            yield Figure(
                f"{name} against anvil", median(rates[nodes]) / median(rates[0]), "x", at_least=target
            )


def latency(settings: Settings) -> Iterator[Figure]:
    """One transaction at a time, each to the next of four validators, after a pause."""
    with _market(settings, 4) as traders:
        links = [Connection(url) for url in traders.net.urls]
        [group] = traders.sign(deals(min(500, settings.orders // 15 + 1)))
        durations = []
        for number, raw in enumerate(raw for batch in group for raw in batch):
            time.sleep(0.02)
            start = time.perf_counter()
            receipt = links[number % 4].post("/v1/txs?wait=true", raw, "application/msgpack")
            durations.append(time.perf_counter() - start)
            require(receipt["status"] == "ok", f"a transaction ended as {receipt}")
        for link in links:
            link.close()
        traders.check()
    timings = Timings.of(durations, 1)
    yield Figure("submit to final, median", timings.median_ms, "ms", at_most=50)
    yield Figure("submit to final, p99", timings.p99_ms, "ms", at_most=200)


def reads(settings: Settings) -> Iterator[Figure]:
    with _market(settings, 1) as traders, serving([sys.executable, "-m", f"{__package__}.bare"]) as bare:
        traders.trade(deals(settings.orders))
        url = traders.net.urls[0]
        runs = [
            [
                read_flat_out(*target, 16, settings.seconds).per_second
                for target in ((bare, ["/"]), (url, SCORES))
            ]
            for _ in range(settings.repeats)
        ]
        yardstick, rate = map(median, zip(*runs, strict=True))
        groups = traders.sign(deals(5 * settings.orders, seed=1))
        with ThreadPoolExecutor(1) as pool:
            load = pool.submit(traders.drive, groups)
            loaded = read_on_schedule(url, SCORES, 0.02, lambda: not load.done())
            write_rate = load.result()
        traders.check()
    yield Figure("bare aiohttp handler", yardstick, "reads/s")
    yield Figure("reputation reads", rate, "reads/s")
    yield Figure("reputation reads against bare aiohttp", rate / yardstick, "x", at_least=0.4)
    yield Figure("reads under full write load, p99", loaded.p99_ms, "ms", at_most=100)
    yield Figure("writes meanwhile", write_rate, "tx/s")


def catch_up(settings: Settings) -> Iterator[Figure]:
    """An observer is away while one validator trades. Its time counts from when it answers again."""
    with _market(settings, 1) as traders:
        net, planned = traders.net, deals(10 * settings.orders)
        observer = net.add_node("observer")
        net.stop(observer.name)
        write_rate = traders.trade(planned)
        net.start(observer.name, wait=False)
        start = time.perf_counter()
        net.converge(600)
        rate = 3 * len(planned) / (time.perf_counter() - start)
        traders.check()
    yield Figure("catching up", rate, "tx/s")
    yield Figure("catching up against writing the same blocks", rate / write_rate, "x", at_least=1)


def startup(settings: Settings) -> Iterator[Figure]:
    ups, queries = [], []
    for _ in range(settings.repeats):
        with _devnet() as net:
            ups.append(_command(net, "devnet", "up", "--port", "0", "--engine", settings.engine))
            Traders(net).trade(deals(10))
            queries += [_command(net, "trust", "seller0") for _ in range(3)]
    yield Figure("devnet up, four nodes", median(ups), "s", at_most=2)
    yield Figure("keptword trust", median(queries), "s", at_most=0.3)


def idle(settings: Settings) -> Iterator[Figure]:
    with _market(settings, 4) as traders:
        traders.trade(deals(100))
        traders.check()
        time.sleep(settings.seconds)

        def usage() -> tuple[float, float, int]:
            cpu = sum(sum(process.cpu_times()[:2]) for process in _processes(traders.net))
            return time.perf_counter(), cpu, _disk_bytes(traders.net.home)

        before = usage()
        time.sleep(10 * settings.seconds)
        elapsed, cpu, grown = (now - then for now, then in zip(usage(), before, strict=True))
    yield Figure("idle devnet, processor", 100 * cpu / elapsed, "% of a core", at_most=2)
    yield Figure("idle devnet, disk growth", grown, "bytes", at_most=0)


def scale(settings: Settings) -> Iterator[Figure]:
    """One node, measured when it has a tenth of the orders and again when it has them all."""
    with _market(settings, 1) as traders:
        net, step = traders.net, max(1, settings.large_orders // 20)
        traders.trade([Deal(number, SELLERS, 1000) for number in range(10)])
        stages, memory = [], 0
        for number in range(1, 21):
            rate = traders.trade(deals(step, seed=number))
            memory = max(memory, sum(process.memory_info().rss for process in _processes(net)))
            settings.progress(f"  {number * step:,} orders: {rate:,.0f} tx/s, {memory / MEGABYTE:.0f} MB")
            if number in (2, 20):
                stages.append((rate, _read_ms(settings, net, SCORES)))
        busy, quiet = (_read_ms(settings, net, [f"/v1/reputation/seller{number}"]) for number in (0, SELLERS))
        net.stop("node0")
        start = time.perf_counter()
        net.start("node0")
        restart = time.perf_counter() - start
        traders.check()
        disk = _disk_bytes(net.home)
    (small_rate, small_read), (large_rate, large_read) = stages
    yield Figure(f"writes at {2 * step:,} orders", small_rate, "tx/s")
    yield Figure(f"writes at {20 * step:,} orders", large_rate, "tx/s")
    yield Figure("write rate kept", large_rate / small_rate, "x", at_least=0.75)
    yield Figure("read latency grown", large_read / small_read, "x", at_most=1.25)
    yield Figure(
        f"a seller with {traders.sold[0]:,} orders against one with 10", busy / quiet, "x", at_most=2
    )
    yield Figure("resident memory, with workers", memory / MEGABYTE, "MB", at_most=400)
    yield Figure("restart", restart, "s", at_most=2)
    yield Figure("disk", disk / MEGABYTE, "MB")


def replay(settings: Settings) -> Iterator[Figure]:
    if settings.history is None:
        settings.progress("  skipped: name an order history with --history")
        return
    with _devnet() as net:
        if settings.engine != "embedded":
            net.up(port=0, engine=settings.engine, clock=1)
        yield Figure("replay on four nodes", _command(net, "replay", str(settings.history)), "s", at_most=180)


MEASURES = {
    each.__name__.replace("_", "-"): each
    for each in (writes, latency, reads, catch_up, startup, idle, replay, scale)
}


@contextmanager
def _devnet() -> Iterator[Devnet]:
    with tempfile.TemporaryDirectory(prefix="keptword-bench-") as folder:
        net = Devnet(folder)
        try:
            yield net
        finally:
            net.down()


@contextmanager
def _market(settings: Settings, nodes: int) -> Iterator[Traders]:
    with _devnet() as net:
        net.up(nodes=nodes, port=0, engine=settings.engine)
        yield Traders(net)


def _command(net: Devnet, *arguments: str) -> float:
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


def _read_ms(settings: Settings, net: Devnet, paths: list[str]) -> float:
    return read_flat_out(net.urls[0], paths, 1, settings.seconds).median_ms


def _processes(net: Devnet) -> list[psutil.Process]:
    nodes = [psutil.Process(node.pid) for node in net.status().nodes if node.pid]
    return nodes + [child for node in nodes for child in node.children(recursive=True)]


def _disk_bytes(folder: Path) -> int:
    total = 0
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):
            total += path.stat().st_size if path.is_file() else 0
    return total
