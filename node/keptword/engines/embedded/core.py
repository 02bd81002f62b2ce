"""One height of Tendermint: Algorithm 1 of Buchman, Kwon and Milosevic, "The latest gossip on BFT consensus".

Events go in and effects come out; there is no clock, key, disk or network here. Line numbers are the paper's.
The caller checks signatures, judges blocks, and feeds our own proposals and votes back in like anyone else's.

Termination rests on one thing that a liar can attack: when an honest validator locks a block, the next honest
proposer must learn of it (the paper's Lemma 6), or it proposes a block that the locked one refuses. Each departure
from the paper says why termination survives it:

- Here: ending a round early (`_round_is_void`), a prevote quorum that comes late (`adopt`), the time of a block
  (`_acceptable`), what counts for deciding and for skipping rounds (`on_vote`), and the proposer's own timeout.
- `votebook` and `height` drop messages in order to bound their memory.
- `height` and `driver` relay only what is needed, where the paper's gossip relays everything.
- `timeouts` are capped, and shorter for a proposer that is absent.
"""

from typing import NamedTuple

from keptword.engines.embedded.turns import Turns
from keptword.engines.embedded.votebook import VoteBook
from keptword.protocol.certificate import NIL, PRECOMMIT, PREVOTE, Certificate, Vote

PROPOSE = 0
"""The step before `PREVOTE` and `PRECOMMIT`."""


class Backed(NamedTuple):
    """A block with a quorum of votes."""

    block_hash: bytes
    certificate: Certificate


class State(NamedTuple):
    round: int = 0
    step: int = PROPOSE
    locked_round: int = -1
    locked_hash: bytes = NIL
    valid: Backed | None = None

    @property
    def valid_round(self) -> int:
        return self.valid.certificate.round if self.valid else -1


class Offer(NamedTuple):
    """A judged proposal. If it cites a round, it came with that round's prevote quorum, so line 28 never waits."""

    round: int
    block_hash: bytes
    valid_round: int
    valid: bool
    timely: bool


class Propose(NamedTuple):
    round: int
    again: Backed | None
    """The block to propose, or None for a fresh one."""


class Cast(NamedTuple):
    kind: int
    round: int
    block_hash: bytes


class Schedule(NamedTuple):
    step: int
    round: int


class Decide(NamedTuple):
    decision: Backed


Effect = Propose | Cast | Schedule | Decide


class Core:
    def __init__(self, turns: Turns, address: str, state: State) -> None:
        self.state = state
        self.book = VoteBook(turns.validators)
        self.book.enter(state.round)
        self._turns = turns
        self._address = address
        self._offers: list[Offer] = []
        self._scheduled: set[int] = set()
        self._effects: list[Effect] = []

    def start(self) -> list[Effect]:
        """Begin the height, or resume it after a restart."""
        if self.state.step == PROPOSE:
            self._start_round(self.state.round)
        return self._settle()

    def on_offer(self, offer: Offer) -> list[Effect]:
        if offer.round == self.state.round:
            self._offers.append(offer)
        return self._settle()

    def on_vote(self, vote: Vote) -> list[Effect]:
        self.book.add(vote)
        _, _, round, block_hash, _, _ = vote
        # The paper also waits for that round's proposal. A quorum has judged the block, so any copy of it will do.
        if (
            vote.kind == PRECOMMIT
            and block_hash != NIL
            and self.book.quorum_for(PRECOMMIT, round, block_hash)
        ):
            certificate = self.book.certificate(PRECOMMIT, round, block_hash)
            self._effects.append(Decide(Backed(block_hash, certificate)))  # line 49
        # The paper wants over a third of the power in one round. Counting those that have passed it as well still
        # includes an honest validator, and skips no later. A proposal does not count, but its author's prevote does.
        if round > self.state.round and (reached := self.book.round_reached()) > self.state.round:
            self._start_round(reached)  # line 55
        return self._settle()

    def on_timeout(self, step: int, round: int) -> list[Effect]:
        if round == self.state.round:
            if step == PRECOMMIT:
                self._start_round(round + 1)  # line 65
            elif step == self.state.step:
                self._cast(step + 1, NIL)  # lines 57 and 61
        return self._settle()

    def adopt(self, backed: Backed) -> None:
        """Make a block with a prevote quorum the one that we would propose, unless we know a later one.

        The paper does so only during the quorum's own round (line 42). Doing it later as well is safe, because others
        judge a proposal by the quorum that it cites. It means that a lock which a liar timed to escape us wastes one
        round, and not every round until its holder proposes.
        """
        if backed.certificate.round > self.state.valid_round:
            self.state = self.state._replace(valid=backed)

    def _start_round(self, round: int) -> None:  # line 11
        self.state = self.state._replace(round=round, step=PROPOSE)
        self.book.enter(round)
        self._offers.clear()
        self._scheduled.clear()
        if self._turns.proposer(round) == self._address:
            self._effects.append(Propose(round, self.state.valid))
        # Unlike the paper's, our proposer waits too: after a restart it may not sign its proposal a second time.
        self._schedule(PROPOSE)

    def _settle(self) -> list[Effect]:
        while self._round_is_void():
            self._start_round(self.state.round + 1)
        round = self.state.round
        if self.state.step == PROPOSE and self._offers:  # lines 22 and 28
            offer = self._offers[0]
            self._cast(PREVOTE, offer.block_hash if self._acceptable(offer) else NIL)
        for offer in self._offers:
            if offer.valid and self.book.quorum_for(PREVOTE, round, offer.block_hash):
                self._on_prevote_quorum(offer.block_hash)
        if self.state.step == PREVOTE and self.book.quorum_for(PREVOTE, round, NIL):  # line 44
            self._cast(PRECOMMIT, NIL)
        if self.state.step == PREVOTE and self.book.quorum_voted(PREVOTE, round):  # line 34
            self._schedule(PREVOTE)
        if self.book.quorum_voted(PRECOMMIT, round):  # line 47
            self._schedule(PRECOMMIT)
        effects, self._effects = self._effects, []
        return effects

    def _round_is_void(self) -> bool:
        """Whether the timeout of line 47 has nothing to wait for, which spares it when a proposer is down.

        That timeout lets us hear of a lock made in this round. After a quorum of nil prevotes there can be none. A
        quorum of nil precommits is not enough: it leaves room for one honest validator to have locked.
        """
        round = self.state.round
        return self.book.quorum_for(PREVOTE, round, NIL) and self.book.quorum_voted(PRECOMMIT, round)

    def _acceptable(self, offer: Offer) -> bool:
        """The paper's validity does not change with time, and ours does only for a fresh block.

        An honest proposer's is timely while clocks agree. One that is proposed again was timely for the quorum that it
        cites, and is not judged again, so a lock never becomes impossible to satisfy.
        """
        fresh = offer.valid_round == -1
        unlocked = self.state.locked_round <= offer.valid_round or self.state.locked_hash == offer.block_hash
        return offer.valid and unlocked and (offer.timely or not fresh)

    def _on_prevote_quorum(self, block_hash: bytes) -> None:  # line 36
        round = self.state.round
        if self.state.step == PREVOTE:
            self.state = self.state._replace(locked_round=round, locked_hash=block_hash)
            self._cast(PRECOMMIT, block_hash)
        if self.state.valid_round < round:
            self.adopt(Backed(block_hash, self.book.certificate(PREVOTE, round, block_hash)))

    def _cast(self, kind: int, block_hash: bytes) -> None:
        self.state = self.state._replace(step=kind)
        self._effects.append(Cast(kind, self.state.round, block_hash))

    def _schedule(self, step: int) -> None:
        if step not in self._scheduled:
            self._scheduled.add(step)
            self._effects.append(Schedule(step, self.state.round))
