"""Whether this node is known to be current, and if it is not, why."""

import logging
from dataclasses import dataclass

from keptword.engines.clock import ClockWatch, chain_ahead, elapsed_ms
from keptword.engines.cometbft.application import Application
from keptword.engines.cometbft.condition import MAX_LAG_BLOCKS, Condition, Witnesses
from keptword.engines.cometbft.peers import Doorkeeper
from keptword.engines.cometbft.signer import Signer
from keptword.ledger.ledger import Ledger
from keptword.node.engine import NotReady
from keptword.protocol.cometbft import short_address
from keptword.rules.versions import NEWEST

MAX_SILENCE_MS = 15_000
"""What CometBFT said longer ago than this shows nothing about the present."""

log = logging.getLogger("keptword.cometbft")


@dataclass
class Readiness:
    own_key: str
    ledger: Ledger
    application: Application
    signer: Signer
    doorkeeper: Doorkeeper
    clock: ClockWatch

    def __post_init__(self) -> None:
        self.condition = Condition()
        self._to_reach: dict[str, int] = {}
        self._was_ahead = False

    def learn(self, condition: Condition) -> None:
        self._to_reach, self.condition = condition.heights_to_reach(self.condition), condition
        ahead = chain_ahead(self.ledger.tip.time_ms, self.clock.now_ms())
        if ahead and not self._was_ahead:
            log.warning("%s", ahead, extra={"code": "chain_ahead"})
        self._was_ahead = ahead is not None

    def lag(self) -> int | None:
        """How many blocks this node is known to lack, or None if it hears from too few to tell."""
        height = self.application.height
        ours = (
            {short_address(self.own_key): max(height, self.signer.known_height)} if self.signer.signs else {}
        )
        lag = Witnesses.of_validators(self.ledger.validators).lag(height, self._to_reach | ours)
        if lag is None:
            peer_ids = [*map(short_address, self.doorkeeper.listed_peers)] or self.condition.peer_ids
            return Witnesses.of_peers(peer_ids).lag(height, self._to_reach)
        return lag

    def online(self, key: str) -> bool:
        if key == self.own_key:
            return self.condition.in_consensus and self.signer.signs
        return short_address(key) in self.condition.peer_ids

    def newest_rules(self, key: str) -> int | None:
        return NEWEST.version if key == self.own_key else self.condition.peer_rules.get(short_address(key))

    def keeps_up(self, key: str) -> bool:
        if key == self.own_key:
            return self.not_ready() is None
        height = self.condition.heights.get(short_address(key))
        return height is not None and height >= self.application.height - MAX_LAG_BLOCKS

    def not_ready(self) -> NotReady | None:
        condition, height, lag = self.condition, self.application.height, self.lag()
        if doubt := self.clock.doubt():
            return NotReady("clock", doubt)
        if lag:
            return NotReady("behind", f"this node is at block {height}, and the chain is {lag} or more ahead")
        if self.doorkeeper.was_removed(self.own_key):
            return NotReady(
                "not_admitted",
                "the admins have removed this node, so its peers send it no more blocks; "
                f"they can admit it again with `keptword observers add NAME {self.own_key}`",
            )
        if condition.version is None or elapsed_ms() - condition.seen_ms > MAX_SILENCE_MS:
            return NotReady("starting", "CometBFT is starting, or does not answer; see the node's log")
        if (cause := self.signer.why_silent()) and self.own_key in (
            each.key for each in self.ledger.validators
        ):
            return NotReady("not_voting", cause)
        if lag is None:
            return NotReady(
                "isolated",
                f"this node is at block {height} and has {len(condition.peer_ids)} peers, of which too few confirm "
                "that it is the newest; check that the peers in peers.txt run, and that they admit this node's key",
            )
        if not condition.in_consensus or height < self.ledger.tip.height or self.signer.joining:
            return NotReady("starting", f"CometBFT is fetching blocks, and has reached block {height}")
        if self.signer.wants_restart:
            return NotReady("starting", "CometBFT is about to restart with another key")
        return NotReady("clock", self.application.false_header) if self.application.false_header else None

    def clock_problem(self) -> str | None:
        """A chain that is dated ahead still takes transactions, so it leaves the node ready."""
        return self.clock.doubt() or chain_ahead(self.ledger.tip.time_ms, self.clock.now_ms())
