"""Decides at which heights our key may sign, and keeps the record that makes it safe.

A validator without a record is either new or has lost its disk. It has lost it if its marker is there, or if recent
blocks hold its vote. Neither may survive the loss, so it also asks the others:

- If nothing shows a loss, and enough others to make a quorum with it have never seen it in another life, it has signed
  nothing: an earlier life would have had to ask a quorum too.
- Otherwise it needs the heights of a whole quorum of others, and believes each only once it has got there
  itself. It can have voted at height H only after H - 1 was decided, by a quorum that had committed H - 2.
  Two quorums share an honest validator, so it sits out until two blocks past the highest answer.

The only validator of our tip has nobody to ask, and the chain may have grown since that tip. So after a loss it signs
only once it has fetched blocks that name others to ask, or on the operator's word.
"""

import logging
from typing import NamedTuple

from keptword.engines.embedded.journal import UNKNOWN, Journal, Life, Progress, Record
from keptword.engines.embedded.messages import Answer, Ask
from keptword.engines.embedded.peers import Peers
from keptword.engines.embedded.ports import World
from keptword.engines.marker import Marker
from keptword.protocol.certificate import Seal
from keptword.protocol.keys import Key
from keptword.protocol.validators import Validators, quorum

log = logging.getLogger(__name__)

BLOCKS_SEARCHED = 1000
FIRST_LOOK_MS = 4000


class Past(NamedTuple):
    """What is known of the key from outside its record."""

    marker: Marker | None = None
    signed_up_to: int | None = None
    """The operator's word."""
    has_seeds: bool = False
    """Whether other nodes are listed, which may hold a longer chain."""


class Signer:
    def __init__(self, world: World, key: Key, peers: Peers, journal: Journal, past: Past) -> None:
        self._world = world
        self._peers = peers
        self._marker = past.marker
        self._marked = past.marker is not None and past.marker.present
        self._has_seeds = past.has_seeds
        self._look_until_ms = world.steady_ms() + FIRST_LOOK_MS
        signed_up_to = past.signed_up_to
        self._key = key
        self._journal = journal
        self._answers: dict[str, Answer] = {}
        genesis_hash = world.ledger.genesis.hash
        record = journal.load()
        if record is None or (record.genesis_hash, record.own.address) != (genesis_hash, key.address):
            record = Record(genesis_hash, Life(key.address, world.nonce()))
        if signed_up_to is not None and world.ledger.tip.height <= signed_up_to < record.horizon:
            record = record._replace(horizon=UNKNOWN)
        self._signed_up_to = signed_up_to
        self._keep(record)

    def _keep(self, record: Record) -> None:
        self._journal.save(record)
        self.record = record
        if self._marker and not self._marked and record.horizon != UNKNOWN:
            self._marker.set()
            self._marked = True

    def remember(self, progress: Progress) -> None:
        self._keep(self.record._replace(progress=progress))

    @property
    def _signed_height(self) -> int:
        return self.record.progress.height if self.record.progress else 0

    def may_sign(self, height: int) -> bool:
        return UNKNOWN != self.record.horizon < height and height >= self._signed_height

    def sitting_out(self, height: int) -> bool:
        """Whether only more blocks stand between us and voting."""
        return height <= self.record.horizon

    def unanswered(self, peer: str) -> Ask | None:
        asking = self.record.horizon == UNKNOWN and peer not in self._answers
        return Ask(self.record.own.life) if asking else None

    def meet(self, peer: str, life: bytes) -> bytes:
        """The first life in which we ever saw this validator."""
        lives = dict(self.record.first_lives)
        if peer not in lives:
            lives[peer] = life
            current = (Life(key, lives[key]) for key, _, _ in self._world.ledger.validators if key in lives)
            self._keep(self.record._replace(first_lives=tuple(current)))
        return lives[peer]

    def on_ask(self, peer: str, ask: Ask) -> Answer:
        return Answer(ask.life, self._world.ledger.tip.height, self.meet(peer, ask.life) == ask.life)

    def on_answer(self, peer: str, answer: Answer) -> None:
        if answer.life == self.record.own.life:
            self._answers.setdefault(peer, answer)

    def find_horizon(self) -> bool:
        """Draw what conclusion the answers allow. Returns whether there is a new one."""
        horizon = self._horizon() if self.record.horizon == UNKNOWN else UNKNOWN
        if horizon == UNKNOWN:
            return False
        if horizon > self._world.ledger.tip.height:
            log.warning("there is no record of this key's votes, so it will vote from height %d", horizon + 1)
        self._keep(self.record._replace(horizon=horizon))
        return True

    def _horizon(self) -> int:
        ledger = self._world.ledger
        tip, needed = ledger.tip.height, quorum(ledger.validators)
        powers = {validator.key: validator.power for validator in ledger.validators}
        own = powers.pop(self._key.address)
        heard = {
            key: answer for key, answer in self._answers.items() if key in powers and answer.height <= tip
        }
        answered = sum(powers[key] for key in heard)
        vouching = sum(powers[key] for key, answer in heard.items() if answer.first_life)
        introduced = vouching and own + vouching >= needed if powers else self._nobody_is_ahead()
        if introduced and not self._has_signed():
            return 0
        # The operator's word may be left over from an earlier loss, which a later block would give away.
        if own + answered >= needed and self._signed_up_to is not None and self._signed_up_to >= tip:
            return self._signed_up_to
        if answered >= needed:
            return max(answer.height for answer in heard.values()) + 2
        return UNKNOWN

    def _nobody_is_ahead(self) -> bool:
        """A home that was copied before its first start has no marker, so a founder that lists seeds must hear one.

        Silence shows nothing: the seeds may be down, or may refuse a founder that the admins have since removed.
        """
        highest = max(map(self._peers.height_of, self._peers.statuses), default=-1)
        looked = highest >= 0 and self._world.steady_ms() >= self._look_until_ms
        return highest <= self._world.ledger.tip.height and (looked or not self._has_seeds)

    def _has_signed(self) -> bool:
        if self._marked:
            return True
        ledger = self._world.ledger
        heights = range(ledger.tip.height, max(0, ledger.tip.height - BLOCKS_SEARCHED), -1)
        blocks = filter(None, map(ledger.archive.block, heights))
        return any(self._key.public in block.seal for block in blocks)

    def committed_alone(self, height: int) -> None:
        """A lone validator records no votes, but if it loses its ledger it must not sign these heights again."""
        if UNKNOWN != self.record.horizon < height:
            self.record = self.record._replace(horizon=height)
            self._journal.jot(self.record)

    def on_commit(self, seal: Seal, validators: Validators, validators_changed: bool) -> None:
        """Ask again if a block shows that the record is stale, or that other validators should be asked."""
        height, horizon = seal.header.height, self.record.horizon
        if horizon == UNKNOWN or len(validators) == 1:
            return
        signed = any(key == self._key.public for key, _ in seal.certificate.signatures)
        forgotten = signed and height > max(horizon, self._signed_height)
        if forgotten:
            log.error(
                "block %d has a vote by our key that we have no record of: the record was restored from a "
                "backup, or a second node uses this key. Not voting until it is safe",
                height,
            )
        if forgotten or (validators_changed and height < horizon):
            self._answers.clear()
            own = Life(self._key.address, self._world.nonce())
            self._keep(self.record._replace(own=own, horizon=UNKNOWN))
