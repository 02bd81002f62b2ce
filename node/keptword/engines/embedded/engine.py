"""Hosts the driver in a real node: its event loop, clocks, disk and peer port."""

import asyncio
import logging
import os
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import closing
from typing import Any

from keptword.engines.clock import ClockWatch, chain_ahead
from keptword.engines.embedded import readiness
from keptword.engines.embedded.driver import Driver
from keptword.engines.embedded.journal import FileDisk
from keptword.engines.embedded.messages import Message
from keptword.engines.embedded.settings import EmbeddedSettings
from keptword.engines.embedded.signer import Past
from keptword.engines.embedded.transport import Transport
from keptword.errors import Refusal
from keptword.ledger.outcome import Outcome
from keptword.node.engine import NotReady
from keptword.node.node import Node
from keptword.protocol.certificate import PREVOTE, Seal, Vote
from keptword.protocol.keys import Key
from keptword.protocol.tx import Tx
from keptword.rules.versions import NEWEST

log = logging.getLogger(__name__)

FIRST_ANCHOR_WAIT_S = 5
SLOW_WORK_MS = 5
TURNS_AFTER_SLOW_WORK = 8
"""A request takes several turns of the event loop, and should not wait out a block between each two."""
HOUSEKEEPING_S = 5


class EmbeddedEngine:
    def __init__(self, node: Node, key: Key, settings: EmbeddedSettings) -> None:
        self._node = node
        self._key = key
        self._settings = settings
        self._running: _Running | None = None

    @property
    def ready(self) -> bool:
        return self.not_ready is None

    @property
    def not_ready(self) -> NotReady | None:
        running = self._running
        if running is None:
            return NotReady("starting", "the engine is not running yet")
        return readiness.not_ready(running, running.driver, running.transport.problems)

    @property
    def port(self) -> int | None:
        """The peer port, once it is open."""
        return self._running.transport.listening.port if self._running else None

    async def run(self) -> None:
        with closing(FileDisk(self._settings.data_dir)) as disk:
            running = _Running(self._node, self._key, self._settings, disk)
            try:
                await running.transport.listening.open(self._settings)
                self._running = running
                running.driver.gossip.submitted(self._node.mempool)
                self._node.listeners.append(running.wake)
                await running.run()
            finally:
                if self._running:
                    self._node.listeners.remove(running.wake)
                self._running = None
                await running.stop()

    def submitted(self, batch: Sequence[Tx]) -> None:
        if self._running:
            self._running.driver.gossip.submitted(batch)
            self._running.wake()

    async def anchor(self, height: int) -> dict[str, Any]:
        archive = self._node.ledger.archive
        if height == 0 and self._node.ledger.tip.height == 0 and self._running:
            # Nobody has signed the genesis state, but an empty first block keeps its app hash.
            self._running.driver.want_block()
            self._running.wake()
            await self._node.wait_height(1, FIRST_ANCHOR_WAIT_S)
        block = archive.block(height or 1)
        if block is None or (height == 0 and block.summary.height != 0):
            raise Refusal("anchor_unavailable", f"no block vouches for height {height}; ask again")
        return Seal.decode(block.seal).to_anchor()

    def health(self) -> dict[str, Any]:
        running = self._running
        links = running.transport.links if running else {}
        newest_rules = {key: link.newest_rules for key, link in links.items()} | {
            self._key.address: NEWEST.version
        }
        height = running.driver.height if running else None
        evidence = [pair for pairs in running.driver.evidence.values() for pair in pairs] if running else []
        statuses = running.driver.peers.statuses if running else {}
        return {
            "validators": [
                {
                    **validator._asdict(),
                    "online": validator.key in newest_rules,
                    "newest_rules": newest_rules.get(validator.key),
                }
                for validator in self._node.ledger.validators
            ],
            "observers_online": readiness.level_observers(running, running.driver) if running else [],
            "syncing": not self.ready,
            "clock": running.clock_problem() if running else None,
            "voting": height is not None,
            "round": height.round if height else None,
            "peers": [{"key": key, "height": status and status.height} for key, status in statuses.items()],
            "unreachable": dict(running.transport.problems) if running else {},
            "evidence": [_describe(*pair) for pair in evidence],
        }


def _describe(first: Vote, second: Vote) -> dict[str, Any]:
    return {
        "key": first.key.hex(),
        "kind": "prevote" if first.kind == PREVOTE else "precommit",
        "height": first.height,
        "round": first.round,
        "votes": [
            {"block_hash": vote.block_hash.hex() or None, "signature": vote.signature.hex()}
            for vote in (first, second)
        ],
    }


class _Running:
    """The driver's `World` and the transport's `Client`."""

    def __init__(self, node: Node, key: Key, settings: EmbeddedSettings, disk: FileDisk) -> None:
        self.ledger = node.ledger
        self.mempool = node.mempool
        self.propose = node.propose
        self._node = node
        self._woken = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()
        self._failure: BaseException | None = None
        self._stopped = False
        self.clock = ClockWatch()
        self.driver = Driver(
            self, key, disk, Past(settings.marker, settings.signed_up_to, bool(settings.peers))
        )
        self.transport = Transport(self, key, node.ledger.genesis.hash, settings)

    def wake(self) -> None:
        self._woken.set()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        self._spawn(self.transport.run())
        self._spawn(self._keep_house())
        turns = 1
        while self._failure is None:
            self._woken.clear()
            self.driver.speak()
            for _ in range(turns):
                await asyncio.sleep(0)  # The outboxes drain here, before we are busy.
            start_ms = self.steady_ms()
            worked = self._failure is not None or self.driver.work()
            turns = TURNS_AFTER_SLOW_WORK if self.steady_ms() - start_ms > SLOW_WORK_MS else 1
            if not worked:
                timer = loop.call_later(self.driver.idle_ms() / 1000, self.wake)
                try:
                    await self._woken.wait()
                finally:
                    timer.cancel()
        raise self._failure

    def clock_problem(self) -> str | None:
        return self.clock.doubt() or chain_ahead(self.ledger.tip.time_ms, self.clock.now_ms())

    async def _keep_house(self) -> None:
        waited_s, was_ahead = 0, False
        while True:
            ahead = chain_ahead(self.ledger.tip.time_ms, self.clock.now_ms())
            if ahead and not was_ahead:
                log.warning("%s", ahead, extra={"code": "chain_ahead"})
            was_ahead = ahead is not None
            await asyncio.sleep(HOUSEKEEPING_S)
            # A commit does this too, but transactions also expire while there is no quorum.
            self._node.sweep()
            driver = self.driver
            waiting = (
                self.is_validator(driver.peers.address) and not driver.height and not driver.catchup.behind
            )
            waited_s = waited_s + HOUSEKEEPING_S if waiting else 0
            if waited_s == HOUSEKEEPING_S:
                log.warning("%s", readiness.why_not_voting(driver), extra={"code": "not_voting"})

    async def stop(self) -> None:
        self._stopped = True
        for task in self._tasks:
            task.cancel()
        await self.transport.listening.close()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._on_task_done)

    def _on_task_done(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled():
            self._failure = self._failure or task.exception()
        self.wake()

    def steady_ms(self) -> int:
        return time.monotonic_ns() // 10**6

    def nonce(self) -> bytes:
        return os.urandom(16)

    def send(self, peer: str, data: bytes) -> None:
        self.transport.send(peer, data)

    def expel(self, peer: str, reason: str) -> None:
        self.transport.expel(peer, reason)

    def load(self, raws: Sequence[bytes], done: Callable[[list[Tx] | None], None]) -> None:
        async def load() -> None:
            try:
                done(await self._node.load(raws))
            except Refusal:
                done(None)

        self._spawn(load())

    def relay(self, batches: Sequence[Sequence[bytes]], done: Callable[[], None]) -> None:
        async def relay() -> None:
            await asyncio.gather(*map(self._node.relay, batches))
            done()

        self._spawn(relay())

    def commit(self, outcome: Outcome, block_hash: bytes, seal: bytes) -> None:
        self._node.commit(outcome, block_hash, seal)
        if outcome.validators_changed:
            asyncio.get_running_loop().call_soon(self.transport.validators_changed)

    def is_validator(self, key: str) -> bool:
        return key in self.driver.peers.powers

    def is_admitted(self, key: str) -> bool:
        return self.driver.peers.admitted(key)

    def connected(self, peer: str) -> None:
        self.driver.connected(peer)
        self.wake()

    def disconnected(self, peer: str) -> None:
        self.driver.disconnected(peer)
        self.wake()

    def receive(self, peer: str, message: Message) -> None:
        if self._stopped or self._failure:
            return
        try:
            self.driver.receive(peer, message)
        except Exception as error:
            # The transport would only drop the link, but a failed disk or a bug must stop the node.
            self._failure = error
        self.wake()
