"""A simulated node: the real driver, mempool and ledger, with the rest of the world faked."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from random import Random
from typing import Any

from keptword.engines.embedded.driver import Driver
from keptword.engines.embedded.messages import Message, decode_message
from keptword.errors import Halt, Refusal
from keptword.ledger.ledger import Ledger
from keptword.ledger.outcome import Outcome
from keptword.node.mempool import Mempool
from keptword.protocol.genesis import Genesis
from keptword.protocol.keys import Key
from keptword.protocol.tx import Tx, check_signature, decode_tx
from keptword_devnet.research.simulator.checks import Checker, ViolationError, require
from keptword_devnet.research.simulator.disks import FakeDisk, FakeStore, Fuse, PowerFailure
from keptword_devnet.research.simulator.network import Network
from keptword_devnet.research.simulator.scenario import Scenario
from keptword_devnet.research.simulator.schedule import START_MS, Schedule

MAX_STEPS_AT_ONCE = 10_000

_decode = lru_cache(maxsize=1024)(decode_message)


@dataclass(frozen=True)
class Stage:
    """What all machines of one simulation share."""

    genesis: Genesis
    scenario: Scenario
    random: Random
    schedule: Schedule
    network: Network
    checker: Checker
    honest: set[str] = field(default_factory=set)
    on_decided: list[Callable[["Machine"], None]] = field(default_factory=list)
    """Told of the first honest machine to commit each block."""


class Machine:
    honest = True
    ledger: Ledger
    mempool: Mempool

    def __init__(self, stage: Stage, name: str, key: Key) -> None:
        self.name = name
        self.key = key
        self.address = key.address
        self.driver: Driver | None = None
        self.starts = 0
        self.skew_ms = 0
        self.paused_until_ms = 0
        self.fuse = Fuse()
        self.disk = FakeDisk(self.fuse)
        self.store = FakeStore(self.fuse)
        self.stage = stage
        self._schedule = stage.schedule
        self._random = stage.random
        self._pump_at_ms: int | None = None
        self._relayed_at_ms = 0
        self._steps = (0, 0)
        stage.network.endpoints.setdefault(self.address, []).append(self)

    @property
    def up(self) -> bool:
        return self.driver is not None

    def start(self) -> None:
        if self.up:
            return
        self._schedule.note(f"{self.name} starts")
        self.starts += 1
        try:
            self.ledger, self.mempool = Ledger(self.stage.genesis, self.store), Mempool()
            self.stage.checker.on_start(self.name, self.ledger)
            self.driver = Driver(self, self.key, self.disk)
        except PowerFailure:
            self._lose_power()
        else:
            self.stage.network.node_changed(self.address)
            self._wake(0)

    def crash(self, down_ms: int, power_fails: bool = True) -> None:
        """If only the process dies, what it wrote stays in the page cache, still unsynced."""
        self._schedule.note(f"{self.name} {'loses power' if power_fails else 'is killed'}")
        self.driver = self._pump_at_ms = None
        self.paused_until_ms = self.fuse.steps_left = 0
        if power_fails:
            self.disk.lose_power(self._random)
            self.store.lose_power()
        self.stage.network.node_changed(self.address)
        self._schedule.after(down_ms, self.start)

    def _lose_power(self) -> None:
        self.crash(self._random.choice((10, 10, 500, 3000)), power_fails=self._random.random() < 0.8)

    def wipe(self) -> None:
        self._schedule.note(f"{self.name} loses its disk")
        self.disk, self.store = FakeDisk(self.fuse), FakeStore(self.fuse)
        self.stage.checker.on_wipe(self.name, self.key)

    def talks_to(self, peer: str) -> bool:
        return True

    def link_changed(self, peer: str, linked: bool) -> None:
        if self.driver:
            (self.driver.connected if linked else self.driver.disconnected)(peer)
            self._wake(0)

    def deliver(self, peer: str, message: Message) -> None:
        if self.driver:
            self._handle(self.starts, self.driver.receive, peer, message)

    def submit(self, raws: Sequence[bytes]) -> None:
        if self.driver:
            self.driver.gossip.submitted(self.mempool.pass_on(self._admit(raws, relayed=False)))
            self._wake(0)

    def _admit(self, raws: Sequence[bytes], relayed: bool) -> list[Tx]:
        """Like a real node's, it returns all of the batch that now waits, or nothing if none of it is new."""
        batch, before = [], len(self.mempool)
        for raw in raws:
            with suppress(Refusal):
                tx = decode_tx(raw)
                self.ledger.check(tx, self.wall_ms(), relayed=relayed)
                check_signature(tx)
                batch.append(tx)
        queued = [tx for tx, refusal in zip(batch, self.mempool.add(batch), strict=True) if not refusal]
        return queued if len(self.mempool) > before else []

    def _handle(self, start: int, action: Callable[..., None], *arguments: Any) -> None:
        """Run something that reaches this process, unless it has died since."""
        if start != self.starts or not self.up:
            return
        if (paused_ms := self.paused_until_ms - self._schedule.now_ms) > 0:
            self._schedule.after(paused_ms, self._handle, start, action, *arguments)
            return
        try:
            action(*arguments)
        except PowerFailure:
            self._lose_power()
        except Halt as halt:
            raise ViolationError("halt", f"{self.name} halted: {halt}") from None
        else:
            if action != self._pump:
                self._wake(1)

    def _wake(self, delay_ms: int) -> None:
        at_ms = self._schedule.now_ms + delay_ms
        if self._pump_at_ms is None or at_ms < self._pump_at_ms:
            self._pump_at_ms = at_ms
            self._schedule.after(delay_ms, self._handle, self.starts, self._pump, at_ms)

    def _pump(self, at_ms: int) -> None:
        if at_ms != self._pump_at_ms or not self.driver:
            return
        self._pump_at_ms = None
        self._steps = (at_ms, self._steps[1] + 1 if self._steps[0] == at_ms else 0)
        if self._steps[1] > MAX_STEPS_AT_ONCE:
            raise ViolationError("progress", f"{self.name} is busy in a loop")
        self.driver.speak()
        self._wake(0 if self.driver.work() else self.driver.idle_ms())

    def _work_ms(self) -> int:
        return int(self._random.random() * self.stage.scenario.work_ms)

    def wall_ms(self) -> int:
        return START_MS + self._schedule.now_ms + self.skew_ms

    def steady_ms(self) -> int:
        return self._schedule.now_ms

    def nonce(self) -> bytes:
        return self._random.randbytes(16)

    def send(self, peer: str, data: bytes) -> None:
        message = _decode(data)
        if self.honest:
            self.stage.checker.on_send(self.name, self.key, message)
        self.transmit(peer, message)

    def transmit(self, peer: str, message: Message) -> None:
        self.stage.network.send(self.address, peer, message)

    def expel(self, peer: str, reason: str) -> None:
        if self.honest:
            require(
                peer not in self.stage.honest, "honest_expelled", f"{self.name} expelled a peer: {reason}"
            )
            self._schedule.note(f"{self.name} expels a peer: {reason}")
            self.stage.network.expel(self.address, peer)

    def load(self, raws: Sequence[bytes], done: Callable[[list[Tx] | None], None]) -> None:
        txs: list[Tx] | None
        try:
            txs = [*map(decode_tx, raws)]
            for tx in txs:
                check_signature(tx)
        except Refusal:
            txs = None
        self._schedule.after(self._work_ms(), self._handle, self.starts, done, txs)

    def relay(self, batches: Sequence[Sequence[bytes]], done: Callable[[], None]) -> None:
        def admit() -> None:
            for raws in batches:
                self._admit(raws, relayed=True)
            done()

        now_ms = self._schedule.now_ms
        self._relayed_at_ms = max(self._relayed_at_ms, now_ms + self._work_ms())
        self._schedule.after(self._relayed_at_ms - now_ms, self._handle, self.starts, admit)

    def propose(self, time_ms: int) -> Outcome:
        outcome = self.ledger.execute(time_ms, self.mempool.select(), proposing=True)
        self.mempool.remove([tx.id for tx, _ in outcome.refused])
        return outcome

    def commit(self, outcome: Outcome, block_hash: bytes, seal: bytes) -> None:
        self.ledger.commit(outcome, block_hash, seal)
        self.mempool.remove([tx.id for tx in outcome.txs])
        self._schedule.note(f"{self.name} commits block {outcome.height}, {block_hash.hex()[:8]}")
        if self.honest and self.stage.checker.on_commit(self.name, self.ledger):
            for listener in self.stage.on_decided:
                listener(self)
