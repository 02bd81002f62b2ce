"""A simulated node: the real driver, admission and ledger, with the rest of the world faked."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from keptword.engines.clock import ClockWatch
from keptword.engines.embedded.driver import Driver
from keptword.engines.embedded.messages import Message, decode_message
from keptword.engines.embedded.readiness import not_ready
from keptword.engines.embedded.signer import Past
from keptword.errors import Halt, Refusal
from keptword.ledger.ledger import Ledger
from keptword.ledger.outcome import Outcome
from keptword.node.core import Answer, NodeCore
from keptword.node.mempool import Mempool
from keptword.protocol.keys import Key
from keptword.protocol.tx import Tx
from keptword_devnet.research.simulator.checks import ViolationError, require
from keptword_devnet.research.simulator.disks import FakeDisk, FakeMarker, FakeStore, Fuse, PowerFailure
from keptword_devnet.research.simulator.schedule import START_MS
from keptword_devnet.research.simulator.stage import Stage

MAX_STEPS_AT_ONCE = 10_000

_decode = lru_cache(maxsize=1024)(decode_message)


class Machine:
    honest = True
    ledger: Ledger
    mempool: Mempool
    node: NodeCore
    clock: ClockWatch

    def __init__(self, stage: Stage, name: str, key: Key) -> None:
        self.name = name
        self.key = key
        self.address = key.address
        self.driver: Driver | None = None
        self.starts = 0
        self.skew_ms = 0
        self.step_ms = 0
        """A further error of the clock, which is soon taken back."""
        self.unseen_step_ms = 0
        """The step during which the process started. It cannot see that one, and so believes it."""
        self.signed_up_to: int | None = None
        self.paused_until_ms = 0
        self.fuse = Fuse()
        self.disk = FakeDisk(self.fuse)
        self.store = FakeStore(self.fuse)
        self.marker = FakeMarker(self.fuse)
        self.stage = stage
        self._schedule = stage.schedule
        self._random = stage.random
        self._pump_at_ms: int | None = None
        self._relayed_at_ms = 0
        self._steps = (0, 0)
        stage.network.endpoints.setdefault(self.address, []).append(self)
        if self.honest:
            stage.honest.add(self.address)

    @property
    def up(self) -> bool:
        return self.driver is not None

    def start(self) -> None:
        if self.up:
            return
        self._schedule.note(f"{self.name} starts")
        self.starts += 1
        self.clock = ClockWatch(self.wall_ms, self.steady_ms)
        self.unseen_step_ms = self.step_ms
        if self.honest:
            self.stage.checker.on_skew(self.skew_ms + self.unseen_step_ms)
        try:
            self.node = NodeCore(Ledger(self.stage.genesis, self.store), self.wall_ms)
            self.ledger, self.mempool = self.node.ledger, self.node.mempool
            if self.honest:
                self.stage.checker.on_start(self.name, self.ledger)
            self.driver = Driver(self, self.key, self.disk, Past(self.marker, self.signed_up_to))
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

    @property
    def ready(self) -> bool:
        return self.driver is not None and not_ready(self, self.driver, {}) is None

    def submit(self, raws: Sequence[bytes]) -> list[Answer]:
        assert self.driver
        admission = self.node.admit(raws, ready=self.ready)
        self.driver.gossip.submitted(admission.to_relay)
        self._wake(0)
        return admission.answers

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
                self._wake(self.stage.scenario.reaction_ms)

    def _wake(self, delay_ms: int) -> None:
        at_ms = self._schedule.now_ms + delay_ms
        if self._pump_at_ms is None or at_ms < self._pump_at_ms:
            self._pump_at_ms = at_ms
            self._schedule.after(delay_ms, self._on_alarm, self.starts, at_ms)

    def _on_alarm(self, start: int, at_ms: int) -> None:
        if at_ms == self._pump_at_ms:
            self._handle(start, self._pump, at_ms)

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
        return START_MS + self._schedule.now_ms + self.skew_ms + self.step_ms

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
            txs = self.node.decode_block(raws)
        except Refusal:
            txs = None
        self._schedule.after(self._work_ms(), self._handle, self.starts, done, txs)

    def relay(self, batches: Sequence[Sequence[bytes]], done: Callable[[], None]) -> None:
        def admit() -> None:
            for raws in batches:
                self.node.admit(raws, relayed=True)
            done()

        now_ms = self._schedule.now_ms
        self._relayed_at_ms = max(self._relayed_at_ms, now_ms + self._work_ms())
        self._schedule.after(self._relayed_at_ms - now_ms, self._handle, self.starts, admit)

    def propose(self, time_ms: int) -> Outcome:
        return self.node.propose(time_ms)

    def commit(self, outcome: Outcome, block_hash: bytes, seal: bytes) -> None:
        self.node.commit(outcome, block_hash, seal)
        self._schedule.note(f"{self.name} commits block {outcome.height}, {block_hash.hex()[:8]}")
        if self.honest and self.stage.checker.on_commit(self.name, self.ledger):
            for listener in self.stage.on_decided:
                listener(self)
