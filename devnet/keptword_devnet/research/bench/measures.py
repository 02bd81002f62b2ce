"""The measures. Each starts devnets of its own, in a temporary folder, and yields its figures."""

import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from math import ceil
from statistics import median

import psutil

from keptword import Client
from keptword_devnet.research.bench.anvil import anvil_rate, serving
from keptword_devnet.research.bench.hosts import distant_hosts, round_trips_s
from keptword_devnet.research.bench.rig import (
    Figure,
    Settings,
    disk_bytes,
    empty_devnet,
    market,
    market_on,
    processes,
    read_ms,
    stolen_seconds,
    time_command,
)
from keptword_devnet.research.bench.wire import Timings, read_flat_out, read_on_schedule, require
from keptword_devnet.research.bench.workload import SELLERS, Deal, Traders, deals

MEGABYTE = 10**6
IDLE_PERCENT = {"embedded": 2, "cometbft": 5}
DISK_BYTES_PER_ORDER = 1000
ORDERS_WITHIN_QUOTA = 10**6
"""The busy seller accepts a seventh of all orders, and a member's daily quota allows for that many."""
DELAY_MS = 100
SCORES = [f"/v1/reputation/seller{number}" for number in range(SELLERS)]
READS = {
    "reputation reads": SCORES,
    "badge images": [f"{path}/badge.svg" for path in SCORES],
    # The script asks for the node's own answer and for a proof of it. A browser keeps the genesis.
    "reads by the badge's script": [
        path + ending
        for path in SCORES
        for ending in ("?guarded_method=2", "/proof?role=seller&epochs=false&min_height=1")
    ],
}


def writes(settings: Settings) -> Iterator[Figure]:
    """Anvil, one node and four take turns, each from a fresh start, so that noise hits them alike."""
    planned = deals(settings.orders)
    rates: dict[int, list[float]] = {0: [], 1: [], 4: []}
    for _ in range(settings.repeats):
        if settings.anvil:
            rates[0].append(anvil_rate(planned))
        for nodes in (1, 4):
            with market(settings, nodes) as traders:
                rates[nodes].append(traders.trade(planned))
                traders.check()
    if settings.anvil:
        yield Figure("anvil", median(rates[0]), "tx/s")
    for name, nodes, target in (("one node", 1, 2.5), ("four validators", 4, 0.8)):
        yield Figure(name, median(rates[nodes]), "tx/s")
        if settings.anvil:
            yield Figure(
                f"{name} against anvil", median(rates[nodes]) / median(rates[0]), "x", at_least=target
            )


def latency(settings: Settings) -> Iterator[Figure]:
    with market(settings, 4) as traders:
        timings = Timings.of(traders.one_by_one(settings.orders // 15 + 1, traders.net.urls), 1)
        traders.check()
    yield Figure("submit to final, median", timings.median_ms, "ms", at_most=50)
    yield Figure("submit to final, p99", timings.p99_ms, "ms", at_most=200)


def sixteen(settings: Settings) -> Iterator[Figure]:
    """One run of the writes on 16 validators, which share this machine."""
    with market(settings, 16) as traders:
        yield Figure("16 validators", traders.trade(deals(settings.orders)), "tx/s")
        yield from _few_latencies(settings, traders, "16 validators")


def distant(settings: Settings) -> Iterator[Figure]:
    """One run of the writes on four validators whose packets take 100 ms each way. Each is near its clients."""
    name = f"four validators {DELAY_MS} ms apart"
    with distant_hosts(4, DELAY_MS / 1000) as hosts, market_on(settings, hosts) as traders:
        with ThreadPoolExecutor(1) as pool:
            load = pool.submit(traders.drive, traders.sign(deals(settings.orders)))
            trips_s = round_trips_s(hosts)
            while not load.done():
                trips_s += round_trips_s(hosts)
        shortest_ms = 1000 * min(trips_s)
        require(shortest_ms >= 2 * DELAY_MS, f"a round trip took only {shortest_ms:.0f} ms")
        yield Figure(name, load.result(), "tx/s")
        yield Figure("round trip meanwhile, median", 1000 * median(trips_s), "ms", at_most=2 * DELAY_MS + 20)
        yield from _few_latencies(settings, traders, name)


def _few_latencies(settings: Settings, traders: Traders, name: str) -> Iterator[Figure]:
    """Each takes so long that there is time for too few to give a p99."""
    durations_s = traders.one_by_one(settings.orders // 200 + 1, traders.net.urls)
    traders.check()
    yield Figure(f"{name}, submit to final, median", 1000 * median(durations_s), "ms")
    yield Figure(f"{name}, submit to final, longest", 1000 * max(durations_s), "ms")


def recovery(settings: Settings) -> Iterator[Figure]:
    """A frozen validator is worse than a dead one, whose links close, and worst if it is about to propose.

    It is frozen four times, for three blocks each, so that its turn comes at each distance.
    """
    with market(settings, 4) as traders:
        net = traders.net
        first, second, *_, last = net.status().nodes
        survivors = [first.url, second.url]
        frozen: list[float] = []
        for _ in range(4):
            psutil.Process(last.pid).suspend()
            try:
                frozen += traders.one_by_one(1, survivors)
            finally:
                psutil.Process(last.pid).resume()
            net.converge()
        net.kill(last.name)
        dead = traders.one_by_one(settings.orders // 100 + 2, survivors)
        net.kill(second.name)
        with Client(first.url) as client:
            waiting = client.sign(net.admin, "market", "add_category", {"name": "waiting"})
            client.send(waiting, wait=False)
            time.sleep(30 * settings.seconds)
            start = time.perf_counter()
            net.start(second.name, wait=False)
            client.send(waiting)
            resumed = time.perf_counter() - start
        traders.check()
    yield Figure("longest wait after losing the proposer", max(frozen + dead), "s", at_most=5)
    yield Figure("submit to final with one of four down, median", 1000 * median(dead), "ms", at_most=1000)
    yield Figure(
        f"first block after {30 * settings.seconds:.0f} s without a quorum", resumed, "s", at_most=10
    )


def reads(settings: Settings) -> Iterator[Figure]:
    """The bare handler and each kind of read take turns. Then scores are read while the node writes flat out."""
    with market(settings, 1) as traders, serving([sys.executable, "-m", f"{__package__}.bare"]) as bare:
        traders.trade(deals(settings.orders))
        url = traders.net.urls[0]
        targets = [(bare, ["/"]), *((url, paths) for paths in READS.values())]
        runs = [
            [read_flat_out(*target, 16, settings.seconds).per_second for target in targets]
            for _ in range(settings.repeats)
        ]
        yardstick, *rates = map(median, zip(*runs, strict=True))
        groups = traders.sign(deals(5 * settings.orders, seed=1))
        with ThreadPoolExecutor(1) as pool:
            load = pool.submit(traders.drive, groups)
            loaded = read_on_schedule(url, SCORES, 0.01, lambda: not load.done())
            write_rate = load.result()
        traders.check()
    yield Figure("bare aiohttp handler", yardstick, "reads/s")
    for name, rate in zip(READS, rates, strict=True):
        yield Figure(name, rate, "reads/s")
        yield Figure(f"{name} against bare aiohttp", rate / yardstick, "x", at_least=0.6)
    yield Figure("reads under full write load, p99", loaded.p99_ms, "ms", at_most=100)
    yield Figure("writes meanwhile", write_rate, "tx/s")


def catch_up(settings: Settings) -> Iterator[Figure]:
    """An observer is away while one validator trades. Its time counts from when it answers again."""
    with market(settings, 1) as traders:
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
        with empty_devnet() as net:
            ups.append(time_command(net, "devnet", "up", "--port", "0", "--engine", settings.engine))
            Traders(net).trade(deals(10))
            queries += [time_command(net, "trust", "seller0") for _ in range(3)]
    yield Figure("devnet up, four nodes", median(ups), "s", at_most=2)
    yield Figure("keptword trust", median(queries), "s", at_most=0.3)


def idle(settings: Settings) -> Iterator[Figure]:
    with market(settings, 4) as traders:
        traders.trade(deals(100))
        traders.check()
        # CometBFT logs the end of its block sync 15 s after it starts, and is watched closely after a block.
        time.sleep(8 * settings.seconds)

        def usage() -> tuple[float, float, int]:
            cpu = sum(sum(process.cpu_times()[:2]) for process in processes(traders.net))
            return time.perf_counter(), cpu, disk_bytes(traders.net.home)

        before = usage()
        time.sleep(10 * settings.seconds)
        elapsed, cpu, grown = (now - then for now, then in zip(usage(), before, strict=True))
    most = IDLE_PERCENT[settings.engine]
    yield Figure("idle devnet, processor", 100 * cpu / elapsed, "% of a core", at_most=most)
    yield Figure("idle devnet, disk growth", grown, "bytes", at_most=0)


def scale(settings: Settings) -> Iterator[Figure]:
    """One node, measured when it has a tenth of the orders and again when it has them all.

    The disk is every file in the devnet's folder once the node has stopped, with no compaction asked for.
    """
    with market(settings, 1) as traders, ThreadPoolExecutor(1) as signer:
        net, step = traders.net, max(1, settings.large_orders // 20)
        if settings.large_orders > ORDERS_WITHIN_QUOTA:
            traders.raise_quotas(ceil(settings.large_orders / ORDERS_WITHIN_QUOTA))
        traders.trade([Deal(number, SELLERS, 1000) for number in range(10)])
        stages, memory, most_disk, signed_ahead = [], 0, 0, None
        for number in range(1, 21):
            groups = signed_ahead.result() if signed_ahead else traders.sign(deals(step, seed=number))
            # Signing takes a core from the node, so it overlaps only with the steps that give no figure.
            is_measured = number in (2, 20)
            signed_ahead = None if is_measured else signer.submit(traders.sign, deals(step, seed=number + 1))
            rate = traders.drive(groups)
            memory = max(memory, sum(process.memory_info().rss for process in processes(net)))
            most_disk = max(most_disk, disk := disk_bytes(net.home))
            settings.progress(
                f"  {number * step:,} orders: {rate:,.0f} tx/s{'' if is_measured else ' while signing'}, "
                f"{memory / MEGABYTE:.0f} MB resident, {disk / MEGABYTE:.0f} MB on disk"
            )
            if is_measured:
                stages.append((rate, read_ms(settings, net, SCORES)))
        busy, quiet = (read_ms(settings, net, [f"/v1/reputation/seller{number}"]) for number in (0, SELLERS))
        net.stop("node0")
        disk = disk_bytes(net.home)
        start = time.perf_counter()
        net.start("node0")
        restart = time.perf_counter() - start
        traders.check()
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
    yield Figure("disk", disk / MEGABYTE, "MB", at_most=20 * step * DISK_BYTES_PER_ORDER / MEGABYTE)
    yield Figure("disk, the most after any step", most_disk / MEGABYTE, "MB")


def replay(settings: Settings) -> Iterator[Figure]:
    if settings.history is None:
        settings.progress("  skipped: name an order history with --history")
        return
    with empty_devnet() as net:
        if settings.engine != "embedded":
            net.up(port=0, engine=settings.engine, clock=1)
        before = stolen_seconds()
        seconds = time_command(net, "replay", str(settings.history))
        stolen = stolen_seconds() - before
    yield Figure("replay on four nodes", seconds, "s", at_most=180)
    yield Figure("processor time that the hypervisor withheld meanwhile", stolen, "s")


MEASURES = {
    each.__name__.replace("_", "-"): each
    for each in (writes, latency, recovery, reads, catch_up, startup, idle, replay, scale, sixteen, distant)
}
