"""Decides whether CometBFT runs with the node's key, or follows the chain under a throwaway key that has no vote.

The real key must never be loaded while it may have signed something that its record does not show. CometBFT reads its
key only at its start, so each change here takes a restart, which `wants_restart` asks for.
"""

import logging
import time
from collections.abc import Callable, Collection

from keptword.engines.clock import ClockWatch
from keptword.engines.cometbft.application import MAX_CLOCK_DRIFT_MS, Application
from keptword.engines.cometbft.condition import Condition
from keptword.engines.cometbft.home import Home
from keptword.ledger.ledger import Ledger
from keptword.protocol.cometbft import short_address
from keptword.protocol.validators import quorum

SCOUT_S = 10
"""How long a founder that starts with nothing waits for more than one peer. CometBFT takes up to 3 s to dial each."""
STALLED_SYNC_S = 20

log = logging.getLogger("keptword.cometbft")


class Signer:
    def __init__(
        self,
        own_key: str,
        peers: Collection[str],
        ledger: Ledger,
        home: Home,
        application: Application,
        clock: ClockWatch,
        hang_up: Callable[[], None],
    ) -> None:
        self._own_key, self._ledger, self._home, self._hang_up = own_key, ledger, home, hang_up
        self._peer_ids = [short_address(key) for key in peers if key != own_key]
        self._started_ms = clock.now_ms()
        self._may_sign_from: int | None = None
        self._scouted = self._syncing = False
        self._stirred_at: float | None = None
        """When this run of CometBFT first answered, or last committed a block."""
        self.signs = False
        """Whether this run of CometBFT has the real key."""
        self.known_height = 0
        """By the record of our votes, the chain had come at least this far when this run began."""
        self.wants_restart = False
        application.listeners.append(self._committed)

    @property
    def joining(self) -> bool:
        return self._home.joining.present

    def choose(self) -> None:
        """Call this between runs of CometBFT."""
        if self._may_sign_from is not None:
            self._home.end_abstention(self._may_sign_from)
            self._may_sign_from = None
        signing_height = self._home.signing_height()
        self.known_height = max(signing_height - 1, 0)
        self._scouted |= signing_height > 0
        if self._scouting() and self._ledger.tip.height:
            self._home.abstaining.set()
        cause = self.why_silent()
        if cause:
            log.warning("%s", cause)
        self.signs, self.wants_restart, self._stirred_at = cause is None, False, None

    def why_silent(self) -> str | None:
        if self._home.abstaining.present:
            return (
                "the record of our votes is lost, so we abstain until the others have made a new block; "
                "if they are too few for that, start this node with --signed-up-to"
            )
        if self._scouting():
            return (
                "this node could make blocks alone and has none, so it first asks its peers whether the chain has "
                "begun, and one must answer; on the chain's very first start, --signed-up-to 0 spares the wait"
            )
        return "this node fetches the blocks that it lacks before it votes again" if self._syncing else None

    def allow_block_sync(self) -> None:
        """CometBFT skips block sync for a validator with a third of the power, which it rounds down: 1 of 4 or 5."""
        total = sum(validator.power for validator in self._ledger.validators)
        self._syncing = any(
            validator.key == self._own_key and validator.power >= total // 3
            for validator in self._ledger.validators
        )

    def learn(self, condition: Condition) -> None:
        if condition.version is None:
            return
        if self._stirred_at is None:
            self._stirred_at = time.monotonic()
        quiet_s = time.monotonic() - self._stirred_at
        if self._scouting():
            all_answer = all(peer in condition.heights for peer in self._peer_ids)
            # Silence shows nothing: the peers may be down, or may refuse a founder that the admins have since removed.
            heard_enough = all_answer or (condition.heights and quiet_s > SCOUT_S)
            if heard_enough and not any(condition.heights.values()):
                self._scouted = self.wants_restart = True
        elif self._syncing and (condition.in_consensus or quiet_s > STALLED_SYNC_S):
            self._syncing, self.wants_restart = False, True

    def _scouting(self) -> bool:
        """With a new home, even the marker is gone. Only the peers can then tell a founder that its chain has grown."""
        founders = self._ledger.genesis.validators
        alone = any(each.key == self._own_key and each.power >= quorum(founders) for each in founders)
        undecided = self._home.untried.present and not (self._scouted or self._home.abstaining.present)
        return alone and bool(self._peer_ids) and undecided

    def _committed(self) -> None:
        self._stirred_at, home, tip = time.monotonic(), self._home, self._ledger.tip
        if home.abstaining.present:
            # This block was proposed after we started, so we cannot have voted on any later one.
            if tip.time_ms > self._started_ms and self._may_sign_from is None:
                self._may_sign_from, self.wants_restart = tip.height + 1, True
        elif self._scouting():
            home.abstaining.set()
            log.warning("%s", self.why_silent())
        elif home.untried.present:
            self._try_key()

    def _try_key(self) -> None:
        """If our key could vote on a block that is older than this folder, we may have voted on later ones too.

        CometBFT cannot be left to catch up first: it may start voting before any peer has told it its height.
        """
        tip = self._ledger.tip
        age_ms = self._home.untried.since_ms - tip.time_ms
        signers = self._ledger.archive.validators_for(tip.height - 1)
        if age_ms > MAX_CLOCK_DRIFT_MS and any(signer.key == self._own_key for signer in signers):
            self._home.abstaining.set()
            self.wants_restart = True
            self._hang_up()
        elif age_ms < 0:
            self._home.untried.clear()
