"""Keeps CometBFT running. It cannot be told to redial, to drop a peer or to sync again, so each takes a restart."""

import asyncio
import logging
import time
from dataclasses import dataclass, replace
from pathlib import Path

from keptword.engines.cometbft.application import Application
from keptword.engines.cometbft.binary import built_from, find_binary, outdated
from keptword.engines.cometbft.condition import Condition, ask_condition
from keptword.engines.cometbft.courier import Courier
from keptword.engines.cometbft.home import Home
from keptword.engines.cometbft.peers import Doorkeeper
from keptword.engines.cometbft.process import Process, end_survivor, shows_missing_blocks, shows_stale_record
from keptword.engines.cometbft.readiness import Readiness
from keptword.engines.cometbft.restore import Restorer
from keptword.engines.cometbft.rpc import Rpc
from keptword.engines.cometbft.server import AbciServer
from keptword.engines.cometbft.settings import CometSettings
from keptword.engines.cometbft.signer import Signer
from keptword.engines.cometbft.tasks import first_to_end
from keptword.engines.cometbft.trust_root import find_trust_root
from keptword.errors import Halt
from keptword.ledger.ledger import Ledger
from keptword.protocol.cometbft import short_address
from keptword.protocol.encoding import unpack
from keptword.protocol.validators import quorum
from keptword.rules import slots

MAX_FAILED_STARTS = 5
STUCK_S = 180
"""CometBFT redials a lost peer ever more rarely and then never, and it does not retry a failed state sync."""
FAR_BEHIND_BLOCKS = 200
"""Outside block sync, CometBFT fetches one block at a time. From about here, restarting it is quicker."""
_STEADY_S = 30
_QUICK_POLL_S, _SLOW_POLL_S, _RESTING_POLL_S = 0.2, 1.0, 4.0
_RESTING_AFTER_S = 5
"""Asking once a second would be a quarter of all that an idle node and its CometBFT do."""

log = logging.getLogger("keptword.cometbft")


@dataclass
class Supervisor:
    settings: CometSettings
    own_key: str
    ledger: Ledger
    home: Home
    application: Application
    signer: Signer
    readiness: Readiness
    doorkeeper: Doorkeeper
    restorer: Restorer
    courier: Courier
    server: AbciServer
    rpc: Rpc

    def __post_init__(self) -> None:
        self.process: Process | None = None
        self.restarts = 0
        self.release: str | None = None
        self.warning: str | None = None
        """Why the program should be replaced."""
        self._committed_at = self._well_at = self._news_at = 0.0
        self._last_sync: tuple[int, float] | None = None
        """Our height and the time at the last restart for block sync."""
        self._unwelcome: set[str] = set()
        self.application.listeners.append(self._committed)

    async def run(self) -> None:
        binary = await asyncio.to_thread(find_binary, self.settings.binary) if self.settings.managed else None
        if binary is not None:
            self.release = await asyncio.to_thread(built_from, binary)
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
            if last_words is not None and (
                shows_missing_blocks(last_words) or shows_stale_record(last_words)
            ):
                log.warning(
                    "CometBFT's blocks do not fit the ledger, so this node joins the chain anew; "
                    "once it is current, %s may be deleted",
                    self.home.set_blocks_aside(),
                )
            elif last_words is not None:
                log.warning("CometBFT has stopped, and will be started again: %s", last_words)
            await asyncio.sleep(0.25 * failed_starts)
            self.restarts += 1
            await self._configure()

    async def _configure(self) -> None:
        root = None
        if self.home.joining.present:
            self.application.height = 0
            if self.settings.managed:
                self.home.forget_blocks()
            if self.settings.state_sync:
                root = await find_trust_root(self.settings.state_sync)
        self.signer.choose()
        self.restorer.trust_root = root
        self.home.configure(root, self.signer.signs)

    async def _run_once(self, binary: Path | None) -> str | None:
        """What CometBFT said if it stopped by itself, or None if we wanted it to."""
        try:
            if binary is None:
                await self._watch()
                return None
            self.process = process = await Process.start(binary, self.home.path)
            ended = await first_to_end(self._watch(), process.follow())
            return None if ended == 0 or self.signer.wants_restart else process.last_words
        except Halt as halt:
            # A release that knew nothing of an upgrade ran its first block, and CometBFT kept that app hash.
            if shows_stale_record(halt.detail) and self._tip_changed_rules():
                return halt.detail
            raise
        finally:
            self._learn(Condition())
            if self.process is not None:
                await self.process.stop()
                self.process = None
                self.home.hide_key()

    async def _watch(self) -> None:
        """Return when CometBFT needs a fresh start."""
        self._well_at = started_at = time.monotonic()
        while True:
            condition = await ask_condition(self.rpc, self.readiness.condition)
            if condition.node_id not in (None, short_address(self.own_key)):
                raise Halt("cannot_listen", f"another CometBFT answers on {self.settings.rpc}; change 'rpc'")
            self._learn(condition)
            if purpose := self._purpose_of_restart():
                log.warning("restarting CometBFT %s", purpose)
                return
            await asyncio.sleep(self._pause_s(started_at, time.monotonic()))

    def _pause_s(self, started_at: float, now: float) -> float:
        if self.readiness.not_ready():
            return _QUICK_POLL_S if now - started_at < _STEADY_S else _SLOW_POLL_S
        has_all_peers = all(map(self.readiness.online, self.doorkeeper.listed_peers))
        is_resting = has_all_peers and now - max(self._committed_at, self._news_at) > _RESTING_AFTER_S
        return _RESTING_POLL_S if is_resting else _SLOW_POLL_S

    def _learn(self, condition: Condition) -> None:
        earlier = self.readiness.condition
        if replace(condition, seen_ms=earlier.seen_ms) != earlier:
            self._news_at = time.monotonic()
        if condition.version and not earlier.version:
            if self.process is not None:
                self.home.hide_key()
            warned, self.warning = self.warning, outdated(self.release, condition.version)
            if self.warning and not warned:
                log.error("%s", self.warning, extra={"code": "cometbft_outdated"})
        if condition.in_consensus != earlier.in_consensus:
            (self.courier.open if condition.in_consensus else self.courier.close)()
        self.readiness.learn(condition)
        self.signer.learn(condition)

    def _purpose_of_restart(self) -> str | None:
        if self.signer.wants_restart:
            return "to change the key that it votes with"
        condition, lag, now = self.readiness.condition, self.readiness.lag(), time.monotonic()
        # A node that is behind does not know whether a peer has been admitted again since.
        if condition.in_consensus and lag == 0 and not self.home.joining.present:
            warned, self._unwelcome = self._unwelcome, self.doorkeeper.shut_out(condition.peer_ids)
            if self._unwelcome and self.settings.managed:
                return f"to drop the removed peers {sorted(self._unwelcome)}"
            if self._unwelcome - warned:
                log.warning("restart CometBFT to drop the removed peers %s", sorted(self._unwelcome))
        if not self.settings.managed:
            return None
        if condition.in_consensus and lag and lag >= FAR_BEHIND_BLOCKS and self._may_sync_again(now):
            self._last_sync = self.application.height, now
            self.signer.allow_block_sync()
            return f"to fetch {lag} blocks by block sync"
        self._well_at = max(self._well_at, self._committed_at, self.restorer.progressed_at)
        if not self._stuck():
            self._well_at = now
        if now - self._well_at > STUCK_S:
            return f"after {STUCK_S} s with no snapshot or too few peers"
        return None

    def _tip_changed_rules(self) -> bool:
        writes = self.ledger.archive.writes(self.ledger.tip.height)
        return bool(writes) and slots.RULES in unpack(writes)

    def _may_sync_again(self, now: float) -> bool:
        """Peers that claim blocks and do not deliver them must not keep us restarting."""
        if self._last_sync is None:
            return True
        height, synced_at = self._last_sync
        return self.application.height - height >= FAR_BEHIND_BLOCKS or now - synced_at > STUCK_S

    def _stuck(self) -> bool:
        if self.readiness.condition.version is None:
            return False
        if self.home.joining.present and self.readiness.lag() != 0:
            return True
        validators, online = self.ledger.validators, self.readiness.online
        cut_off = sum(entry.power for entry in validators if online(entry.key)) < quorum(validators)
        return cut_off and not all(map(online, self.doorkeeper.listed_peers))

    def _committed(self) -> None:
        self._committed_at = time.monotonic()
        if self.application.height == self.ledger.tip.height:
            self.home.joining.clear()
