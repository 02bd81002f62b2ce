"""A liar with a plan. It watches the votes, and uses its own to keep the honest validators locked on different blocks.

In its own round it shows its block to one validator too few for a quorum. Whenever its prevote would then complete
one, it gives that prevote to a single validator, which locks alone. If the next proposer has not heard of that lock, it
proposes a block that the locked one refuses. That is again one prevote short, and so the liar can go on for ever.
"""

from collections.abc import Callable
from typing import Any

from keptword.engines.embedded import timeouts
from keptword.engines.embedded.core import PROPOSE
from keptword.engines.embedded.messages import Message, Proposal, Votes
from keptword.engines.embedded.turns import Turns
from keptword.protocol.certificate import NIL, PRECOMMIT, PREVOTE, Vote
from keptword.protocol.keys import Key
from keptword.protocol.validators import quorum
from keptword_devnet.research.simulator.byzantine import Byzantine
from keptword_devnet.research.simulator.stage import Stage

JUNK = (b"x" * 32, b"y" * 32)
JUST_IN_TIME_MS = 60
FAR_ROUND = 10**6


class Staller(Byzantine):
    quiet: bool | None = None
    """Whether it only chooses when to speak and to whom, which leaves no evidence. Otherwise it first fills the places
    that the others keep for its messages with junk. By default it picks either at each height."""

    def __init__(self, stage: Stage, name: str, key: Key) -> None:
        super().__init__(stage, name, key)
        self._prevotes: dict[tuple[int, int], dict[str, bytes]] = {}
        self._shown: set[tuple[int, int]] = set()

    def _is_quiet(self) -> bool:
        """The tip decides, so that several stallers agree."""
        return self.ledger.tip.block_hash[0] % 2 == 0 if self.quiet is None else self.quiet

    def _honest_powers(self) -> dict[str, int]:
        return {key: power for key, _, power in self.ledger.validators if key in self.stage.honest}

    def transmit(self, peer: str, message: Message) -> None:
        if not isinstance(message, Proposal | Votes):
            super().transmit(peer, message)
        elif isinstance(message, Proposal) and self.is_current(message):
            ours = Turns.after_tip(self.ledger).proposer(message.round) == self.address
            if ours and (message.height, message.round) not in self._shown:
                self._shown.add((message.height, message.round))
                self._show(message)

    def _show(self, proposal: Proposal) -> None:
        round, turns, powers = proposal.round, Turns.after_tip(self.ledger), self._honest_powers()
        next_proposers = [turns.proposer(round + step) for step in range(1, len(turns.validators) + 1)]
        room = quorum(turns.validators) - 1
        for peer in dict.fromkeys([*filter(powers.__contains__, next_proposers), *powers]):
            # Any vote starts the peer's timer, so that we know when it will run out.
            self._cast(peer, PRECOMMIT, proposal.height, FAR_ROUND, NIL)
            room -= powers[peer]
            if room >= 0:
                self._at_last_moment(PROPOSE, round, super().transmit, peer, proposal)
            elif not self._is_quiet():
                for junk in JUNK:
                    super().transmit(
                        peer, self.proposal(round, proposal.block.header._replace(app_hash=junk), ())
                    )

    def deliver(self, peer: str, message: Message) -> None:
        if isinstance(message, Votes) and message.height == self.ledger.tip.height + 1:
            for vote in message.votes:
                if vote.kind == PREVOTE and vote.key.hex() in self.stage.honest:
                    self._watch(vote)
        super().deliver(peer, message)

    def _watch(self, vote: Vote) -> None:
        seen = self._prevotes.setdefault((vote.height, vote.round), {})
        if vote.key.hex() not in seen:
            seen[vote.key.hex()] = vote.block_hash
            if seen.keys() >= self._honest_powers().keys():
                self._tip_the_scale(vote.height, vote.round, seen)

    def _tip_the_scale(self, height: int, round: int, prevotes: dict[str, bytes]) -> None:
        turns, powers = Turns.after_tip(self.ledger), self._honest_powers()
        needed = quorum(turns.validators)
        lying_power = sum(validator.power for validator in turns.validators) - sum(powers.values())
        target = None
        for block_hash in sorted(set(prevotes.values()) - {NIL}):
            voters = [peer for peer in powers if prevotes[peer] == block_hash]
            if needed - lying_power <= sum(map(powers.__getitem__, voters)) < needed:
                # The one whose turn is furthest off, so that others propose against its lock for longest.
                latest_first = (turns.proposer(round + step) for step in range(len(turns.validators), 0, -1))
                target = next(filter(voters.__contains__, latest_first), voters[0])
                self._lock(target, height, round, block_hash)
        # The others are hurried out of the round, before the target finds it in doubt and shows them its quorum.
        for peer in powers:
            if peer != target:
                self._at_last_moment(PREVOTE, round, self._cast, peer, PRECOMMIT, height, round, NIL)

    def _at_last_moment(self, step: int, round: int, action: Callable[..., None], *arguments: Any) -> None:
        """Whatever is said earlier has time to be relayed."""
        late_ms = timeouts.timeout_ms(step, round, 0) - JUST_IN_TIME_MS
        self.stage.schedule.after(late_ms if self._is_quiet() else 0, action, *arguments)

    def _lock(self, target: str, height: int, round: int, block_hash: bytes) -> None:
        self._at_last_moment(PREVOTE, round, self._cast, target, PREVOTE, height, round, block_hash)
        for peer in self._honest_powers():
            if peer != target and not self._is_quiet():
                for junk in JUNK:
                    self._cast(peer, PREVOTE, height, round, junk)

    def _cast(self, peer: str, kind: int, height: int, round: int, block_hash: bytes) -> None:
        super().transmit(peer, Votes(height, (self.vote(kind, height, round, block_hash),)))
