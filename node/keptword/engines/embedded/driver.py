"""Runs consensus, gossip and catch-up over a `World`: persist, then send, then apply.

Whoever hosts the driver tells it what happens, and then calls `speak` and `work` in turn until `work` finds
nothing to do, and again after `idle_ms`. Messages should be let out between the two, because `work` is slow.
"""

import logging
from collections import deque

from keptword.engines.embedded import timeouts
from keptword.engines.embedded.candidates import Candidate, build, next_block_time_ms
from keptword.engines.embedded.catchup import CatchUp
from keptword.engines.embedded.gossip import Gossip
from keptword.engines.embedded.height import Height
from keptword.engines.embedded.journal import Disk, Journal
from keptword.engines.embedded.messages import (
    Answer,
    Ask,
    Blocks,
    Fetch,
    Message,
    Proposal,
    Status,
    Txs,
    TxsTaken,
    Votes,
    WantProposal,
)
from keptword.engines.embedded.peers import Peers
from keptword.engines.embedded.ports import World
from keptword.engines.embedded.signer import Past, Signer
from keptword.errors import Halt, Refusal
from keptword.protocol.certificate import Seal, Vote
from keptword.protocol.keys import Key

log = logging.getLogger(__name__)

MAX_EARLY_VOTES = 12
MAX_EARLY_PROPOSALS = 2
MAX_EVIDENCE_EACH = 4
BUSY_TICK_MS = 100


class Driver:
    def __init__(self, world: World, key: Key, disk: Disk, past: Past) -> None:
        self.peers = Peers(world, key.address)
        self.signer = Signer(world, key, self.peers, Journal(disk), past)
        self.gossip = Gossip(world, self.peers)
        self.catchup = CatchUp(world, self.peers)
        self.height: Height | None = None
        """None while we do not vote, and merely fetch what the others decide."""
        self.evidence: dict[bytes, list[tuple[Vote, Vote]]] = {}
        self.committed_ms: int | None = None
        self._world = world
        self._key = key
        self._early: dict[str, tuple[deque[Proposal], deque[Votes]]] = {}
        self._wanted_height = 0
        self._status: Status | None = None
        self._heartbeat_ms = 0
        self._resend_ms = 0
        self._busy_ms = 0
        self._pace_ms = 0
        self._join()

    def want_block(self) -> None:
        """Have the next block made even if it is empty."""
        self._wanted_height = self._world.ledger.tip.height + 1

    def connected(self, peer: str) -> None:
        self.disconnected(peer)
        self.peers.statuses[peer] = None
        self.peers.send([peer], self._own_status())
        self._resend_ms = 0

    def disconnected(self, peer: str) -> None:
        self.peers.forget(peer)
        if self.height:
            self.height.exchange.forget(peer)
        self.gossip.forget(peer)
        self.catchup.forget(peer)

    def receive(self, peer: str, message: Message) -> None:
        try:
            self._receive(peer, message)
        except Refusal as refusal:
            self._world.expel(peer, refusal.detail)

    def _receive(self, peer: str, message: Message) -> None:
        validator = peer in self.peers.powers
        match message:
            case Status() if peer in self.peers.statuses:
                self.peers.on_status(peer, message)
                if validator:
                    self.signer.meet(peer, message.life)
            case Blocks():
                # Blocks prove themselves, and a node far behind knows none of today's validators.
                self.catchup.on_blocks(peer, message)
            case Proposal() | Votes() if validator:
                self._on_consensus(peer, message)
            case WantProposal() if validator:
                self._on_want_proposal(peer, message)
            case Ask() if validator:
                self.peers.send([peer], self.signer.on_ask(peer, message))
            case Answer() if validator:
                self.signer.on_answer(peer, message)
            case TxsTaken():
                self.gossip.on_taken(peer, message)
            case Txs() if self.peers.admitted(peer):
                self.gossip.on_txs(peer, message)
            case Fetch() if self.peers.admitted(peer):
                self.catchup.on_fetch(peer, message)

    def _on_consensus(self, peer: str, message: Proposal | Votes) -> None:
        if self.height and message.height == self.height.number:
            if isinstance(message, Proposal):
                self.height.on_proposal(message)
            else:
                self.height.on_votes(message.votes)
        elif message.height > self._world.ledger.tip.height:
            empty = (deque[Proposal](maxlen=MAX_EARLY_PROPOSALS), deque[Votes](maxlen=MAX_EARLY_VOTES))
            proposals, votes = self._early.setdefault(peer, empty)
            if isinstance(message, Proposal):
                proposals.append(message)
            else:
                votes.append(message)

    def _on_want_proposal(self, peer: str, want: WantProposal) -> None:
        height = self.height
        if height and height.number == want.height and not height.unsent:
            for proposal in height.proposals(want.round):
                height.exchange.send([peer], proposal)

    def _on_double_vote(self, first: Vote, second: Vote) -> None:
        pairs = self.evidence.setdefault(first.key, [])
        if len(pairs) < MAX_EVIDENCE_EACH:
            pairs.append((first, second))
            log.warning("validator %s voted twice at height %d", first.key.hex(), first.height)

    def speak(self) -> None:
        """Sync what we have signed, and send all that is due."""
        now_ms = self._world.steady_ms()
        if self.height and self.height.unsent:
            self._release(self.height)
            self._resend_ms = now_ms + timeouts.RESEND_MS
        elif now_ms >= self._resend_ms:
            self._resend()
            self._resend_ms = now_ms + timeouts.RESEND_MS
        if self.height and self.height.started:
            self.height.ask_for_proposal()
        status = self._own_status()
        if status != self._status or now_ms >= self._heartbeat_ms:
            self._status, self._heartbeat_ms = status, now_ms + timeouts.HEARTBEAT_MS
            self._world.clock.now_ms()  # A step is timed from when it is first seen, even on a resting chain.
            self.peers.send(self.peers.statuses, status)
        self.gossip.send()
        self.catchup.serve()
        self.catchup.request(deciding=self.height is not None)

    def _release(self, height: Height) -> None:
        # A lone validator's signatures leave only inside a committed block, whose own sync covers them.
        if len(self.peers.powers) > 1:
            self.signer.remember(height.progress())
            for message in height.unsent:
                if isinstance(message, Proposal):
                    height.exchange.send(self.peers.validators(), message)
                else:
                    self.peers.send(self.peers.validators(), message)
        height.unsent.clear()

    def _resend(self) -> None:
        """Nothing has moved for a while. Only now is it worth repeating our votes and relaying others'.

        The paper's gossip relays at once. A validator that waits for a vote soon falls quiet, and so does everyone
        who waits for it, so this only adds `RESEND_MS` to the delay that the timeouts must outgrow.
        """
        validators, height = self.peers.validators(), self.height
        if height and height.started:
            for votes in height.recent_votes():
                self.peers.send(validators, votes)
        elif self._key.address in self.peers.powers:
            for peer in validators:
                if ask := self.signer.unanswered(peer):
                    self.peers.send([peer], ask)

    def _own_status(self) -> Status:
        tip = self._world.ledger.tip.height
        # The chain is a validator short while we sit out, so we ask for the blocks that end it.
        sitting_out = self._key.address in self.peers.powers and self.signer.sitting_out(tip + 1)
        wants_block = sitting_out or self._needs_block()
        return Status(tip, self.height is not None, wants_block, self.signer.record.own.life)

    def work(self) -> bool:
        """Do the one slow thing that is most urgent. Returns False if there is none."""
        start_ms, tip = self._world.steady_ms(), self._world.ledger.tip.height
        worked = self._work()
        if worked:
            self._busy_ms += self._world.steady_ms() - start_ms
        if self._world.ledger.tip.height > tip:
            # A slow block is remembered for a few quick ones, because load comes in bursts.
            self._pace_ms, self._busy_ms = max(self._busy_ms, self._pace_ms * 3 // 4), 0
            self._join()
        return worked

    def _work(self) -> bool:
        height = self.height
        if height and height.unsent:
            return True
        if final := self._final_block():
            seal, candidate = final
            candidate.load()
            self.catchup.load_ahead()
            if candidate.loaded:
                self._commit(seal, candidate)
            return candidate.loaded
        if height is None:
            return self._join()
        return height.work() if height.started else self._start(height)

    def _final_block(self) -> tuple[Seal, Candidate] | None:
        height = self.height
        if height and height.decision and (candidate := height.candidate(height.decision.block_hash)):
            return Seal(candidate.block.header, height.decision.certificate), candidate
        if fetched := self.catchup.next_block():
            return fetched.seal, (height and height.candidate(fetched.candidate.hash)) or fetched.candidate
        return None

    def _start(self, height: Height) -> bool:
        """The paper starts each height at once. We rest until there is something to decide.

        Whoever starts votes within a timeout, and that vote starts the others, so they are no further apart than a
        delayed message would leave them.
        """
        wanted = self._block_wanted() or self._timer_wait_ms() == 0
        if not (wanted or len(self._world.mempool)) or self.catchup.behind or self._world.clock.doubt():
            return False
        fresh = build(self._world) if height.our_turn else None
        if fresh and fresh.outcome and fresh.outcome.empty and not wanted:
            return False
        height.start(fresh)
        self._resend_ms = self._world.steady_ms() + timeouts.RESEND_MS
        return True

    def _needs_block(self) -> bool:
        """Whether we need the next block even if it is empty."""
        world = self._world
        if self._wanted_height > world.ledger.tip.height:
            return True
        return bool(world.mempool) and world.mempool.needs_proof_of_expiry(next_block_time_ms(world))

    def _block_wanted(self) -> bool:
        tip = self._world.ledger.tip.height
        return self._needs_block() or any(
            status and status.wants_block and status.height == tip and (peer in self.peers.powers or tip == 0)
            for peer, status in self.peers.statuses.items()
        )

    def _timer_wait_ms(self) -> int | None:
        due_ms = self._world.ledger.block_due_ms()
        return None if due_ms is None else max(0, due_ms - next_block_time_ms(self._world))

    def _commit(self, seal: Seal, candidate: Candidate) -> None:
        outcome, validators = candidate.judge(), self._world.ledger.validators
        if outcome is None:
            raise Halt(
                "diverged",
                f"block {seal.header.height} is final, but this node cannot accept it: {candidate.problem}. "
                "Check that it runs the same release as the others, and run `keptword node audit`",
            )
        self.signer.on_commit(seal, validators, outcome.validators_changed)
        self._world.commit(outcome, candidate.hash, seal.encode())
        if self.height and len(validators) == 1:
            self.signer.committed_alone(outcome.height)
        self.height, self.committed_ms = None, self._world.steady_ms()
        self.peers.refresh()
        self.catchup.on_commit()
        self.gossip.admit()

    def _join(self) -> bool:
        """Take part in the next height if we may."""
        number = self._world.ledger.tip.height + 1
        if self._key.address not in self.peers.powers:
            self._early.clear()
            return False
        concluded = self.signer.find_horizon()
        if not self.signer.may_sign(number):
            return concluded
        saved = self.signer.record.progress
        saved = saved if saved and saved.height == number else None
        self.height = Height(self._world, self._key, self.peers, saved, self._pace_ms, self._on_double_vote)
        early, self._early = self._early, {}
        for peer, (proposals, votes) in early.items():
            messages: list[Message] = [*votes, *proposals]
            for message in messages:
                self.receive(peer, message)
        return True

    def idle_ms(self) -> int:
        """How long nothing is due, unless something happens."""
        now_ms, height = self._world.steady_ms(), self.height
        waits = [self._heartbeat_ms - now_ms]
        if height and height.started:
            waits.append(self._resend_ms - now_ms)
            if height.exchange.ask_at_ms is not None:
                waits.append(height.exchange.ask_at_ms - now_ms)
            if (deadline_ms := height.next_deadline_ms()) is not None:
                waits.append(deadline_ms - now_ms if deadline_ms > now_ms else BUSY_TICK_MS)
        elif height and (timer_ms := self._timer_wait_ms()) is not None:
            waits.append(timer_ms or BUSY_TICK_MS)
        if self.catchup.busy:
            waits.append(BUSY_TICK_MS)
        return max(1, min(waits))
