"""Keeps CometBFT running, and knows how it is doing."""

import asyncio
import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median_low

from keptword.engines.cometbft.application import MAX_CLOCK_DRIFT_MS, Application
from keptword.engines.cometbft.binary import find_binary
from keptword.engines.cometbft.courier import Courier
from keptword.engines.cometbft.home import Home
from keptword.engines.cometbft.peers import find_trust_root
from keptword.engines.cometbft.process import Process, end_survivor
from keptword.engines.cometbft.restore import Restorer
from keptword.engines.cometbft.rpc import Rpc, RpcFailure
from keptword.engines.cometbft.server import AbciServer
from keptword.engines.cometbft.settings import CometSettings
from keptword.engines.cometbft.tasks import first_to_end
from keptword.errors import Halt
from keptword.ledger.ledger import Ledger
from keptword.ledger.outcome import Tip
from keptword.node.node import now_ms
from keptword.protocol.cometbft import short_address
from keptword.protocol.validators import quorum

MAX_FAILED_STARTS = 5
STUCK_S = 180
"""CometBFT redials a lost peer ever more rarely and then never, and it does not retry a failed state sync."""
_STEADY_S = 30
_LAST_BLOCKS_S = 5
_QUICK_POLL_S, _SLOW_POLL_S = 0.2, 1.0

log = logging.getLogger("keptword.cometbft")


@dataclass(frozen=True)
class Condition:
    """What CometBFT last told us."""

    version: str | None = None
    caught_up: bool = False
    peer_ids: frozenset[str] = frozenset()


@dataclass
class Supervisor:
    settings: CometSettings
    own_key: str
    ledger: Ledger
    home: Home
    application: Application
    restorer: Restorer
    courier: Courier
    server: AbciServer
    rpc: Rpc

    def __post_init__(self) -> None:
        self.condition = Condition()
        self.process: Process | None = None
        self.restarts = 0
        self._started_ms = now_ms()
        self._committed_at = 0.0
        self._may_sign_from: int | None = None
        self._needs_other_key = False
        self.application.listeners.append(self._committed)

    async def run(self) -> None:
        binary = await asyncio.to_thread(find_binary, self.settings.binary) if self.settings.managed else None
        if binary is not None:
            await end_survivor(self.home.path)
        self.home.create(self.ledger.tip.height)
        await self._configure()
        await self.server.listen(self.home.abci_address())
        failed_starts = 0
        while True:
            started_at, height = time.monotonic(), self.ledger.tip.height
            last_words = await self._run_once(binary)
            await self.server.drop_connections()
            worked = time.monotonic() - started_at > _STEADY_S or self.ledger.tip.height > height
            failed_starts = 0 if worked or last_words is None else failed_starts + 1
            if failed_starts >= MAX_FAILED_STARTS:
                raise Halt(
                    "cometbft_failed", f"CometBFT stopped {failed_starts} times in a row: {last_words}"
                )
            if last_words is not None:
                log.warning("CometBFT has stopped, and will be started again: %s", last_words)
            await asyncio.sleep(0.25 * failed_starts)
            self.restarts += 1
            await self._configure()

    def online(self, key: str) -> bool:
        if key == self.own_key:
            return self.condition.caught_up and not self.home.abstaining.present
        return short_address(key) in self.condition.peer_ids

    async def _configure(self) -> None:
        root = None
        if self.home.joining.present:
            self.application.height = 0
            if self.settings.managed:
                self.home.forget_blocks()
            if self.settings.state_sync:
                root = await find_trust_root(self.settings.state_sync)
        if self._may_sign_from is not None:
            self.home.end_abstention(self._may_sign_from)
            self._may_sign_from = None
        if self.home.abstaining.present:
            log.warning(
                "the record of our votes is lost, so we abstain until the others have made a new block; "
                "if they are too few for that, start this node with --signed-up-to"
            )
        self._needs_other_key = False
        self.restorer.trust_root = root
        self.home.configure(root)

    async def _run_once(self, binary: Path | None) -> str | None:
        """What CometBFT said if it stopped by itself, or None if we wanted it to."""
        try:
            if binary is None:
                await self._watch()
                return None
            self.process = process = await Process.start(binary, self.home.path)
            ended = await first_to_end(self._watch(), process.follow())
            return None if ended == 0 or self._needs_other_key else process.last_words
        finally:
            self._learn(Condition())
            if self.process is not None:
                await self.process.stop()
                self.process = None
                self.home.hide_key()

    async def _watch(self) -> None:
        """Return when CometBFT needs a fresh start."""
        well_at = time.monotonic()
        while not self._needs_other_key:
            self._learn(await self._ask())
            now = time.monotonic()
            well_at = max(well_at, self._committed_at, self.restorer.progressed_at) if self._stuck() else now
            if now - well_at > STUCK_S and self.settings.managed:
                log.warning("CometBFT has had no snapshot or too few peers for %d s; restarting it", STUCK_S)
                return
            await asyncio.sleep(_SLOW_POLL_S if self.condition.caught_up else _QUICK_POLL_S)
        log.info("restarting CometBFT to change the key that it votes with")

    async def _ask(self) -> Condition:
        try:
            status, network = await self.rpc.call("status"), await self.rpc.call("net_info")
            if status["node_info"]["id"] != short_address(self.own_key):
                raise Halt("cannot_listen", f"another CometBFT answers on {self.settings.rpc}; change 'rpc'")
            caught_up = not status["sync_info"]["catching_up"]
            if caught_up and not self.condition.caught_up:
                await self._await_last_blocks()
            peer_ids = frozenset(peer["node_info"]["id"] for peer in network["peers"] or ())
            return Condition(status["node_info"]["version"], caught_up, peer_ids)
        except (RpcFailure, KeyError, TypeError):
            return Condition()

    async def _await_last_blocks(self) -> None:
        """CometBFT calls itself caught up too early. A peer's height is a hint, so we wait only while blocks come."""
        asked_at = time.monotonic()
        with suppress(RpcFailure, KeyError, TypeError, ValueError):
            peers = (await self.rpc.call("dump_consensus_state"))["peers"]
            heights = [int(peer["peer_state"]["round_state"]["height"]) for peer in peers]
            newest = median_low([*filter(None, heights)] or [0]) - 1
            while self.application.height < newest and not self._needs_other_key:
                if time.monotonic() > max(asked_at, self._committed_at) + _LAST_BLOCKS_S:
                    return
                await asyncio.sleep(0.02)

    def _learn(self, condition: Condition) -> None:
        if self.process is not None and condition.version and not self.condition.version:
            self.home.hide_key()
        if condition.caught_up != self.condition.caught_up:
            (self.courier.open if condition.caught_up else self.courier.close)()
        self.condition = condition

    def _stuck(self) -> bool:
        if self.condition.version is None:
            return False
        if self.home.joining.present and not self.condition.caught_up:
            return True
        validators = self.ledger.validators
        cut_off = sum(entry.power for entry in validators if self.online(entry.key)) < quorum(validators)
        return cut_off and not all(map(self.online, self.settings.peer_addresses().keys() - {self.own_key}))

    def _committed(self) -> None:
        self._committed_at = time.monotonic()
        tip = self.ledger.tip
        if self.application.height == tip.height:
            self.home.joining.clear()
        if self.home.abstaining.present:
            # This block was proposed after we started, so we cannot have voted on any later one.
            if tip.time_ms > self._started_ms and self._may_sign_from is None:
                self._may_sign_from, self._needs_other_key = tip.height + 1, True
        elif self.home.untried.present:
            self._try_key(tip)

    def _try_key(self, tip: Tip) -> None:
        """If our key could vote on a block that is older than this folder, we may have voted on later ones too.

        CometBFT cannot be left to catch up first: it may start voting before any peer has told it its height.
        """
        age_ms = self.home.untried.since_ms - tip.time_ms
        signers = self.ledger.archive.validators_for(tip.height - 1)
        if age_ms > MAX_CLOCK_DRIFT_MS and any(signer.key == self.own_key for signer in signers):
            self.home.abstaining.set()
            self._needs_other_key = True
            self.server.hang_up()
        elif age_ms < 0:
            self.home.untried.clear()
