"""Our part in deciding one height: checks what comes in, signs what the core asks for, and runs its timers.

Nothing here sends or writes. Signed messages wait in `unsent` until the driver has synced `progress()`.

The paper assumes that whatever one honest validator hears, all soon hear. We make that true of what termination needs:
a validator relays a prevote quorum as soon as its round is in doubt, and whoever then lacks the block asks for it.
Proposals are kept for the next round and the last few, two for each. One that was dropped is asked for again, and one
that may have a quorum is taken however many others its proposer has sent.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from keptword.engines.embedded import timeouts
from keptword.engines.embedded.candidates import Candidate, build
from keptword.engines.embedded.core import (
    PROPOSE,
    Backed,
    Cast,
    Core,
    Decide,
    Effect,
    Offer,
    Propose,
    Schedule,
    State,
)
from keptword.engines.embedded.exchange import Exchange, Missing
from keptword.engines.embedded.journal import Progress
from keptword.engines.embedded.messages import MAX_VOTES, Proposal, Votes, proposal_message
from keptword.engines.embedded.peers import Peers
from keptword.engines.embedded.ports import World
from keptword.engines.embedded.turns import Turns
from keptword.errors import Refusal
from keptword.protocol.certificate import PRECOMMIT, PREVOTE, Vote, check_certificate, hash_txs, vote_message
from keptword.protocol.keys import Key, verify
from keptword.protocol.summary import MAX_BLOCK_BYTES

log = logging.getLogger(__name__)

MAX_CONFLICTING_PROPOSALS = 2
PAST_PROPOSALS_KEPT = 3


class _Held(NamedTuple):
    proposal: Proposal
    candidate: Candidate
    timely: bool


class Height:
    def __init__(
        self,
        world: World,
        key: Key,
        peers: Peers,
        saved: Progress | None,
        pace_ms: int,
        on_double_vote: Callable[[Vote, Vote], None],
    ) -> None:
        self.number = world.ledger.tip.height + 1
        self.started = False
        """Until there is something to decide no timer runs, so an idle chain rests."""
        self.decision: Backed | None = None
        self.unsent: list[Proposal | Votes] = []
        self.exchange = Exchange(world, peers)
        self._world = world
        self._key = key
        self._peers = peers
        self._pace_ms = pace_ms
        self._on_double_vote = on_double_vote
        self._genesis = world.ledger.genesis
        self._turns = Turns.after_tip(world.ledger)
        self._candidates: dict[bytes, Candidate] = {}
        self._held: dict[int, list[_Held]] = {}
        self._offered: set[tuple[int, int]] = set()
        self._timers: dict[Schedule, int] = {}
        self._duty: Propose | None = None
        self._proposed_round = -1
        self._relayed_round = -1
        self._news = False
        """Whether the core has moved since we last looked for a proposal that we lack."""
        self._expected_bytes: int | None = None
        self._core = Core(self._turns, key.address, saved.state if saved else State())
        if saved:
            self._resume(saved)

    def _resume(self, saved: Progress) -> None:
        self._proposed_round = saved.proposed_round
        if saved.valid_block:
            candidate = Candidate(self._world, saved.valid_block)
            self._candidates[candidate.hash] = candidate
        self.start()
        for vote in self._wanted(saved.votes):
            self._perform(self._core.on_vote(vote))

    @property
    def round(self) -> int:
        return self._core.state.round

    @property
    def our_turn(self) -> bool:
        return self._turns.proposer(self.round) == self._key.address

    def candidate(self, block_hash: bytes) -> Candidate | None:
        return self._candidates.get(block_hash)

    def proposals(self, round: int) -> list[Proposal]:
        return [held.proposal for held in self._held.get(round, ())]

    def recent_votes(self) -> list[Votes]:
        """All that another validator needs in order to reach our round and take part in it."""
        votes = tuple(self._core.book.since(self.round - 1))
        return [Votes(self.number, votes[at : at + MAX_VOTES]) for at in range(0, len(votes), MAX_VOTES)]

    def progress(self) -> Progress:
        state = self._core.state
        block = self._candidates[state.valid.block_hash].block if state.valid else None
        votes = tuple(self._core.book.since(state.round - 1))
        return Progress(self.number, state, self._proposed_round, block, votes)

    def start(self, fresh: Candidate | None = None) -> None:
        """Set the timers going. If it is our turn, `fresh` is the block to propose."""
        if not self.started:
            self.started = True
            self._perform(self._core.start())
            if fresh:
                self._propose(fresh)

    def on_votes(self, votes: Sequence[Vote]) -> None:
        for vote in self._wanted(votes):
            if not verify(vote.key, vote_message(self._genesis, *vote[:4]), vote.signature):
                raise Refusal("bad_signature", "a vote's signature does not hold")
            for earlier in self._core.book.cast_by(vote.key, vote.kind, vote.round)[:1]:
                self._on_double_vote(earlier, vote)
            self.start()
            self._perform(self._core.on_vote(vote))

    def _wanted(self, votes: Sequence[Vote]) -> Iterator[Vote]:
        """A liar's vote may count only once the honest ones that came with it do, so it gets a second look."""
        wants, passed_over, taken = self._core.book.wants, [], False
        for vote in votes:
            if vote.height == self.number and wants(vote):
                taken = True
                yield vote
            elif vote.height == self.number:
                passed_over.append(vote)
        if taken:
            yield from filter(wants, passed_over)

    def on_proposal(self, proposal: Proposal) -> None:
        round, header = proposal.round, proposal.block.header
        known = self.proposals(round)
        if not max(0, self.round - PAST_PROPOSALS_KEPT) <= round <= self.round + 1:
            return
        if any(other.block.header == header for other in known):
            return
        if len(known) >= MAX_CONFLICTING_PROPOSALS and not self._core.book.backs(PREVOTE, round, header.hash):
            return
        self._check(proposal)
        self.start()
        self._hold(proposal, self.candidate(header.hash) or Candidate(self._world, proposal.block))

    def _check(self, proposal: Proposal) -> None:
        round, (header, raws), cited, signature = proposal
        author = bytes.fromhex(self._turns.proposer(round))
        if not verify(
            author, proposal_message(self._genesis, header, round, proposal.valid_round), signature
        ):
            raise Refusal("bad_signature", "a proposal is not signed by its round's proposer")
        if sum(map(len, raws)) > MAX_BLOCK_BYTES or hash_txs(raws) != header.txs_hash:
            raise Refusal("malformed", "a proposal's transactions are too large or not those of its header")
        if cited:
            if not 0 <= cited.round < round:
                raise Refusal("malformed", "a proposal may cite only an earlier round")
            check_certificate(self._genesis, self._turns.validators, PREVOTE, header, cited)

    def _hold(self, proposal: Proposal, candidate: Candidate) -> None:
        # A clock that is behind the chain must not stop it, so the earliest possible time is never too late.
        now_ms, earliest_ms = self._world.clock.now_ms(), self._world.ledger.tip.time_ms + 1
        latest_ms = max(now_ms + timeouts.CLOCK_TOLERANCE_MS, earliest_ms)
        timely = now_ms - timeouts.CLOCK_TOLERANCE_MS <= candidate.block.header.time_ms <= latest_ms
        self._candidates[candidate.hash] = candidate
        self._held.setdefault(proposal.round, []).append(_Held(proposal, candidate, timely))
        candidate.load()

    def ask_for_proposal(self) -> None:
        if self._news or self.exchange.ask_at_ms is not None:
            self._news = False
            missing = self._missing()
            self.exchange.ask(missing, self._block_bytes() if missing else 0)

    def _missing(self) -> Missing | None:
        book, round = self._core.book, self.round
        held = [held.candidate.hash for held in self._held.get(round, ())]
        lacked = [
            (round, name)
            for name in book.prevoted(round)
            if name not in held and (not held or book.backs(PREVOTE, round, name))
        ]
        lacked = (
            lacked or [(at, name) for at, name in self._late_quorums() if name not in self._candidates][:1]
        )
        if not lacked:
            return None
        votes = (vote for at, name in lacked for vote in book.certificate(PREVOTE, at, name).signatures)
        return Missing(lacked[0][0], [vote.key.hex() for vote in votes])

    def _late_quorums(self) -> Iterator[tuple[int, bytes]]:
        """The prevote quorums of recent rounds that are later than our valid block's, latest first."""
        book, state = self._core.book, self._core.state
        for round in range(
            state.round - 1, max(state.valid_round, state.round - PAST_PROPOSALS_KEPT - 1), -1
        ):
            yield from (
                (round, name) for name in book.prevoted(round) if book.quorum_for(PREVOTE, round, name)
            )

    def _block_bytes(self) -> int:
        """How large a proposal is likely to be, as its proposer's mempool is much like ours."""
        if self._expected_bytes is None:
            waiting = sum([len(tx.raw) for tx in self._world.mempool.select()])
            self._expected_bytes = min(waiting, MAX_BLOCK_BYTES)
        return self._expected_bytes

    def work(self) -> bool:
        """Build a block, judge one or fire a timer. Returns False if there is nothing to do."""
        for round, name in self._late_quorums():
            if name in self._candidates:
                self._core.adopt(Backed(name, self._core.book.certificate(PREVOTE, round, name)))
        if self._duty:
            again = self._duty.again
            self._propose(self._candidates[again.block_hash] if again else build(self._world))
            return True
        for index, held in enumerate(self._held.get(self.round, ())):
            if held.candidate.loaded and (self.round, index) not in self._offered:
                self._offered.add((self.round, index))
                self._offer(held)
                return True
        for timer, deadline_ms in self._running_timers():
            if deadline_ms <= self._world.steady_ms():
                del self._timers[timer]
                self._perform(self._core.on_timeout(*timer))
                return True
        return False

    def next_deadline_ms(self) -> int | None:
        return min((deadline_ms for _, deadline_ms in self._running_timers()), default=None)

    def _running_timers(self) -> list[tuple[Schedule, int]]:
        """A proposal that we are still checking is not late: the delay is ours, and a round has only a few."""
        for held in self._held.get(self.round, ()):
            if not held.candidate.loaded:
                return []
        timers = []
        for timer, since_ms in self._timers.items():
            wait_ms = timeouts.timeout_ms(timer.step, timer.round, self._pace_ms)
            if timer.step == PROPOSE and self._peers.absent(self._turns.proposer(timer.round)):
                wait_ms = min(wait_ms, timeouts.absent_timeout_ms(timer.round))
            elif timer.step == PROPOSE and since_ms + wait_ms <= self._world.steady_ms():
                # Large transactions must first reach the proposer, and then come back in its block.
                wait_ms = max(wait_ms, 2 * timeouts.transfer_ms(self._block_bytes()))
            timers.append((timer, since_ms + wait_ms))
        return timers

    def _offer(self, held: _Held) -> None:
        proposal, candidate, timely = held
        valid = candidate.judge() is not None
        if not valid:
            log.warning("the proposal for height %d is invalid: %s", self.number, candidate.problem)
        elif not timely and proposal.cited is None:
            log.warning("the time proposed for height %d is far from our clock", self.number)
        offer = Offer(proposal.round, candidate.hash, proposal.valid_round, valid, timely)
        self._perform(self._core.on_offer(offer))

    def _propose(self, candidate: Candidate) -> None:
        duty, self._duty = self._duty, None
        if duty is None:
            return
        cited = duty.again.certificate if duty.again else None
        message = proposal_message(
            self._genesis, candidate.block.header, duty.round, cited.round if cited else -1
        )
        proposal = Proposal(duty.round, candidate.block, cited, self._key.sign(message))
        self._proposed_round = duty.round
        self.unsent.append(proposal)
        self._hold(proposal, candidate)
        if candidate.outcome is not None and len(self._held[duty.round]) == 1:
            # Prevoting now lets the proposal and the vote share one sync.
            self._offered.add((duty.round, 0))
            self._offer(self._held[duty.round][0])

    def _perform(self, effects: list[Effect]) -> None:
        self._news = True
        cast = []
        for effect in effects:
            match effect:
                case Cast(kind, round, block_hash):
                    signature = self._key.sign(
                        vote_message(self._genesis, kind, self.number, round, block_hash)
                    )
                    cast.append(Vote(kind, self.number, round, block_hash, self._key.public, signature))
                case Propose(round):
                    self._duty = effect if round > self._proposed_round else None
                case Schedule(step, round):
                    if step == PROPOSE:
                        self._enter(round)
                    self._timers[effect] = self._world.steady_ms()
                case Decide(decision):
                    self.decision = decision
        if cast:
            self.unsent.append(Votes(self.number, tuple(cast)))
        for vote in cast:
            if self._core.book.wants(vote):
                self._perform(self._core.on_vote(vote))
        self._relay_quorum()

    def _relay_quorum(self) -> None:
        """A liar may have shown the quorum to us alone. Usually the round decides first, and nothing is sent."""
        state = self._core.state
        round = state.valid_round
        if state.valid is None or self.decision or round <= self._relayed_round:
            return
        if round < state.round or self._core.book.quorum_voted(PRECOMMIT, round):
            self._relayed_round = round
            name, certificate = state.valid
            votes = (Vote(PREVOTE, self.number, round, name, *signed) for signed in certificate.signatures)
            self.unsent.append(Votes(self.number, tuple(votes)))

    def _enter(self, round: int) -> None:
        """Let go of what belongs to earlier rounds."""
        self._timers.clear()
        self._offered.clear()
        self._expected_bytes = None
        if self._duty and self._duty.round != round:
            self._duty = None
        self._held = {at: held for at, held in self._held.items() if at >= round - PAST_PROPOSALS_KEPT}
        wanted = {held.candidate.hash for proposals in self._held.values() for held in proposals}
        wanted |= {backed.block_hash for backed in (self._core.state.valid, self.decision) if backed}
        self._candidates = {name: block for name, block in self._candidates.items() if name in wanted}
