"""Prometheus metrics. Requests are tallied in plain lists, because the client library's locks would slow each one."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import accumulate
from time import time
from typing import TYPE_CHECKING

from keptword.api.routing import Route
from keptword.node.node import Node
from keptword.rules.versions import NEWEST

if TYPE_CHECKING:
    from prometheus_client import Metric

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"
BUCKETS_S = (0.0005, 0.002, 0.01, 0.05, 0.1, 0.25, 1.0, 5.0, 30.0)


class Metrics:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._requests: Counter[tuple[Route | None, int]] = Counter()
        self._durations: defaultdict[Route | None, list[float]] = defaultdict(
            lambda: [0] * (len(BUCKETS_S) + 2)
        )
        """A count for each bucket and for the overflow, then the sum."""
        self._readings: list[tuple[str, str, Callable[[], float]]] = []
        ledger = node.ledger
        self.publish("height", "The height of the newest block.", lambda: ledger.tip.height)
        self.publish(
            "block_age_seconds",
            "Since the newest block. Negative if its time is ahead of our clock.",
            lambda: time() - ledger.tip.time_ms / 1000,
        )
        self.publish("market_time_seconds", "At the newest block.", lambda: ledger.tip.summary.market_time)
        self.publish(
            "timer_overdue_seconds", "How long a due timer has awaited its block.", self._timer_overdue_s
        )
        self.publish("rules", "The version of the rules in force.", lambda: ledger.rules.version)
        self.publish("newest_rules", "The newest rules that this release runs.", lambda: NEWEST.version)
        self.publish(
            "scheduled_rules",
            "The version that the admins have scheduled, or 0.",
            lambda: ledger.scheduled.manifest.rules if ledger.scheduled else 0,
        )
        self.publish("mempool_transactions", "Transactions that await a block.", lambda: len(node.mempool))
        self.publish("ready", "1 while the node is known to be current.", lambda: node.engine.ready)

    def publish(self, name: str, description: str, read: Callable[[], float]) -> None:
        """A gauge, or a counter if its name ends in `_total`."""
        self._readings.append((f"keptword_{name}", description, read))

    def count(self, route: Route | None, status: int, duration_s: float | None) -> None:
        self._requests[route, status] += 1
        if duration_s is not None:
            tally = self._durations[route]
            tally[bisect_left(BUCKETS_S, duration_s)] += 1
            tally[-1] += duration_s

    def render(self) -> bytes:
        from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        return generate_latest(registry)

    def collect(self) -> Iterator["Metric"]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

        for name, description, read in self._readings:
            family = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            yield family(name, description, float(read()))
        online = GaugeMetricFamily("keptword_validator_online", "1 if this node hears it.", labels=["name"])
        for validator in self._node.engine.health()["validators"]:
            online.add_metric([validator["name"]], float(bool(validator["online"])))
        yield online
        labels = ["method", "route"]
        requests = CounterMetricFamily(
            "keptword_http_requests", "Answered requests.", labels=[*labels, "status"]
        )
        for (route, status), count in self._requests.items():
            requests.add_metric([*_labels(route), str(status)], count)
        yield requests
        durations = HistogramMetricFamily("keptword_http_request_seconds", "Time to answer.", labels=labels)
        for route, (*counts, total_s) in self._durations.items():
            buckets = list(zip([*map(str, BUCKETS_S), "+Inf"], accumulate(counts), strict=True))
            durations.add_metric(_labels(route), buckets, total_s)
        yield durations

    def _timer_overdue_s(self) -> float:
        """An idle chain makes no blocks, so this and the mempool tell a stall from rest, and a block's age does not."""
        ledger = self._node.ledger
        due_ms = ledger.block_due_ms()
        return 0 if due_ms is None else max(0, time() - max(due_ms, ledger.tip.time_ms) / 1000)


def _labels(route: Route | None) -> list[str]:
    """The template and never the path, so that no client can add a series."""
    return ["", "none"] if route is None else [route.method, route.path]
