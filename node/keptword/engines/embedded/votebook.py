"""The votes of one height, counted by power, in bounded space.

The paper keeps every message. We drop three kinds of vote, and none of them can keep a quorum from us for good:

- A validator's third vote in a step, unless it is for nil or for a block that over a third of the power backs. Every
  quorum holds that much honest power, whose votes are never a third one. So a liar cannot use up its places with junk
  in order to hide the vote that completes someone else's quorum.
- Votes for rounds beyond the next, except each validator's latest. Skipping needs no others, and validators repeat the
  votes of their round until it ends.
- Votes over `PAST_ROUNDS_KEPT` rounds old. A block that they decided can be fetched from whoever saw it. If nobody
  did, it is locked, and a later round decides it.
"""

from collections.abc import Iterator

from keptword.protocol.certificate import NIL, PRECOMMIT, PREVOTE, Certificate, Signature, Vote
from keptword.protocol.validators import Validators, quorum

MAX_CONFLICTING_VOTES = 2
PAST_ROUNDS_KEPT = 64


class _Tally:
    """Votes of one kind in one round. A validator that votes twice counts once for each block."""

    def __init__(self) -> None:
        self.votes: dict[bytes, list[Vote]] = {}
        self.power = 0
        self.power_for: dict[bytes, int] = {}


class VoteBook:
    def __init__(self, validators: Validators) -> None:
        self._powers = {bytes.fromhex(validator.key): validator.power for validator in validators}
        self._total = sum(self._powers.values())
        self._quorum = quorum(validators)
        self._tallies: dict[tuple[int, int], _Tally] = {}
        self._latest: dict[bytes, int] = {}
        self._round = 0

    def enter(self, round: int) -> None:
        self._round = round
        self._tallies = {
            at: tally for at, tally in self._tallies.items() if at[1] >= round - PAST_ROUNDS_KEPT
        }

    def wants(self, vote: Vote) -> bool:
        """Whether `add` would keep the vote. This is cheap, so it comes before the signature check."""
        if vote.key not in self._powers or vote.round < max(0, self._round - PAST_ROUNDS_KEPT):
            return False
        if vote.kind not in (PREVOTE, PRECOMMIT) or len(vote.block_hash) not in (0, 32):
            return False
        if self._round + 1 < vote.round < self._latest.get(vote.key, 0):
            return False
        cast = self.cast_by(vote.key, vote.kind, vote.round)
        if any(held.block_hash == vote.block_hash for held in cast):
            return False
        return len(cast) < MAX_CONFLICTING_VOTES or self._may_complete_quorum(vote)

    def _may_complete_quorum(self, vote: Vote) -> bool:
        return vote.block_hash == NIL or self.backs(vote.kind, vote.round, vote.block_hash)

    def backs(self, kind: int, round: int, block_hash: bytes) -> bool:
        """Whether so much power voted for the block that the liars might make it a quorum."""
        tally = self._tallies.get((kind, round))
        return tally is not None and 3 * tally.power_for.get(block_hash, 0) > self._total

    def prevoted(self, round: int) -> list[bytes]:
        """The blocks that have a prevote in this round."""
        tally = self._tallies.get((PREVOTE, round))
        return [name for name, power in tally.power_for.items() if name != NIL and power] if tally else []

    def add(self, vote: Vote) -> None:
        """Of the rounds beyond the next, only each validator's latest is kept."""
        latest = self._latest.get(vote.key, -1)
        if vote.round > latest:
            self._latest[vote.key] = vote.round
            if latest > self._round + 1:
                self._forget(vote.key, latest)
        tally = self._tallies.setdefault((vote.kind, vote.round), _Tally())
        power = self._powers[vote.key]
        if vote.key not in tally.votes:
            tally.power += power
        tally.votes.setdefault(vote.key, []).append(vote)
        tally.power_for[vote.block_hash] = tally.power_for.get(vote.block_hash, 0) + power

    def _forget(self, key: bytes, round: int) -> None:
        for kind in (PREVOTE, PRECOMMIT):
            tally = self._tallies.get((kind, round))
            if tally is None or key not in tally.votes:
                continue
            tally.power -= self._powers[key]
            for vote in tally.votes.pop(key):
                tally.power_for[vote.block_hash] -= self._powers[key]
            if not tally.votes:
                del self._tallies[kind, round]

    def cast_by(self, key: bytes, kind: int, round: int) -> list[Vote]:
        tally = self._tallies.get((kind, round))
        return tally.votes.get(key, []) if tally else []

    def quorum_voted(self, kind: int, round: int) -> bool:
        tally = self._tallies.get((kind, round))
        return tally is not None and tally.power >= self._quorum

    def quorum_for(self, kind: int, round: int, block_hash: bytes = NIL) -> bool:
        tally = self._tallies.get((kind, round))
        return tally is not None and tally.power_for.get(block_hash, 0) >= self._quorum

    def round_reached(self) -> int:
        """The latest round that more than a third of the power, and so an honest validator, has reached."""
        power = 0
        for key, round in sorted(self._latest.items(), key=lambda entry: -entry[1]):
            power += self._powers[key]
            if 3 * power > self._total:
                return round
        return 0

    def certificate(self, kind: int, round: int, block_hash: bytes) -> Certificate:
        votes = (vote for cast in self._tallies[kind, round].votes.values() for vote in cast)
        signatures = [Signature(vote.key, vote.signature) for vote in votes if vote.block_hash == block_hash]
        return Certificate(round, tuple(sorted(signatures)))

    def since(self, first_round: int) -> Iterator[Vote]:
        for (_, round), tally in self._tallies.items():
            if round >= first_round:
                for cast in tally.votes.values():
                    yield from cast
