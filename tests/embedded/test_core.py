"""Transcripts of one validator of four, who proposes in round 3."""

import pytest

from keptword.engines.embedded.core import (
    PROPOSE,
    Backed,
    Cast,
    Core,
    Decide,
    Offer,
    Propose,
    Schedule,
    State,
)
from keptword.engines.embedded.timeouts import timeout_ms
from keptword.engines.embedded.turns import Turns
from keptword.protocol.certificate import NIL, PRECOMMIT, PREVOTE, Certificate, Vote
from keptword.protocol.validators import Validator

KEYS = {name: name.encode() * 32 for name in "abcd"}
X, Y, Z = b"x" * 32, b"y" * 32, b"z" * 32


class Transcript:
    def __init__(self, powers=(1, 1, 1, 1)):
        validators = tuple(Validator(KEYS[name].hex(), name, n) for name, n in zip(KEYS, powers, strict=True))
        self.core = Core(Turns(validators, 1, follow_power=False), KEYS["a"].hex(), State())
        assert self.core.start() == [Schedule(PROPOSE, 0)]

    def votes(self, names, kind, round, block_hash):
        effects = []
        for name in names:
            vote = Vote(kind, 1, round, block_hash, KEYS[name], b"")
            if self.core.book.wants(vote):
                effects += self.core.on_vote(vote)
        return effects

    def offer(self, round, block_hash, valid_round=-1, valid=True, timely=True):
        return self.core.on_offer(Offer(round, block_hash, valid_round, valid, timely))

    def lock(self, block_hash):
        assert self.offer(0, block_hash) == [Cast(PREVOTE, 0, block_hash)]
        assert self.votes("abc", PREVOTE, 0, block_hash) == [Cast(PRECOMMIT, 0, block_hash)]
        return self

    def skip_to(self, round):
        return self.votes("bc", PRECOMMIT, round, NIL)


def decisions(effects):
    return [effect.decision.block_hash for effect in effects if isinstance(effect, Decide)]


def test_a_quorum_of_precommits_decides():
    run = Transcript().lock(X)
    assert run.votes("abb", PRECOMMIT, 0, X) == []
    assert decisions(run.votes("c", PRECOMMIT, 0, X)) == [X]


def test_a_quorum_from_an_earlier_round_decides_but_precommits_of_two_rounds_do_not_add_up():
    run = Transcript()
    assert decisions(run.votes("ab", PRECOMMIT, 0, X) + run.votes("cd", PRECOMMIT, 1, X)) == []
    assert run.core.state.round == 1
    assert decisions(run.votes("c", PRECOMMIT, 0, X)) == [X]


def test_exactly_two_thirds_of_the_power_is_no_quorum():
    run = Transcript(powers=(1, 1, 3, 1))
    assert decisions(run.votes("bc", PRECOMMIT, 0, X)) == []
    assert decisions(run.votes("d", PRECOMMIT, 0, X)) == [X]


@pytest.mark.parametrize(
    ("offer", "prevote"),
    [({"valid": False}, NIL), ({"timely": False}, NIL), ({"timely": False, "valid_round": 0}, X)],
)
def test_only_a_fresh_proposal_must_be_timely(offer, prevote):
    run = Transcript()
    run.skip_to(1)
    assert run.offer(1, X, **offer) == [Cast(PREVOTE, 1, prevote)]


@pytest.mark.parametrize(("block_hash", "valid_round", "prevote"), [(Y, -1, NIL), (X, -1, X), (Y, 1, Y)])
def test_a_lock_yields_only_to_a_later_prevote_quorum(block_hash, valid_round, prevote):
    run = Transcript().lock(X)
    run.skip_to(2)
    assert run.offer(2, block_hash, valid_round) == [Cast(PREVOTE, 2, prevote)]


def test_a_lock_does_not_yield_to_an_earlier_prevote_quorum():
    run = Transcript()
    run.skip_to(1)
    run.offer(1, X)
    run.votes("abc", PREVOTE, 1, X)
    run.skip_to(2)
    assert run.offer(2, Y, valid_round=0) == [Cast(PREVOTE, 2, NIL)]


def test_a_late_prevote_quorum_sets_the_valid_block_without_a_lock_and_it_is_proposed_again():
    run = Transcript()
    assert run.core.on_timeout(PROPOSE, 0) == [Cast(PREVOTE, 0, NIL)]
    assert run.votes("a", PREVOTE, 0, NIL) + run.votes("bc", PREVOTE, 0, X) == [Schedule(PREVOTE, 0)]
    assert run.core.on_timeout(PREVOTE, 0) == [Cast(PRECOMMIT, 0, NIL)]
    assert run.offer(0, X) + run.votes("d", PREVOTE, 0, X) == []
    valid = run.core.state.valid
    assert (run.core.state.locked_round, valid.block_hash, len(valid.certificate.signatures)) == (-1, X, 3)
    assert run.skip_to(3) == [Propose(3, valid), Schedule(PROPOSE, 3)]


def test_nil_precommits_do_not_end_a_round_in_which_someone_may_have_locked():
    run = Transcript()
    run.offer(0, X)
    run.votes("ab", PREVOTE, 0, X)
    assert run.votes("bcd", PRECOMMIT, 0, NIL) == [Schedule(PRECOMMIT, 0)]
    assert run.core.on_timeout(PRECOMMIT, 0) == [Schedule(PROPOSE, 1)]


def test_a_round_with_a_quorum_of_nil_prevotes_ends_without_its_timeout():
    run = Transcript()
    run.core.on_timeout(PROPOSE, 0)
    assert run.votes("abc", PREVOTE, 0, NIL) == [Cast(PRECOMMIT, 0, NIL)]
    assert run.votes("abc", PRECOMMIT, 0, NIL) == [Schedule(PROPOSE, 1)]


def test_the_latest_prevote_quorum_is_proposed_again_whenever_we_learned_of_it():
    run = Transcript()
    run.skip_to(2)
    earlier, later = Backed(X, Certificate(0, ())), Backed(Y, Certificate(1, ()))
    run.core.adopt(later)
    run.core.adopt(earlier)
    assert run.skip_to(3) == [Propose(3, later), Schedule(PROPOSE, 3)]
    assert run.core.state.locked_round == -1


@pytest.mark.parametrize("block_hash", [X, NIL])
def test_junk_votes_cannot_hide_the_vote_that_completes_a_quorum(block_hash):
    run = Transcript()
    run.votes("d", PREVOTE, 0, Y)
    run.votes("d", PREVOTE, 0, Z)
    run.votes("bcd", PREVOTE, 0, block_hash)
    assert run.core.book.quorum_for(PREVOTE, 0, block_hash)


def test_an_invalid_block_is_never_precommitted():
    run = Transcript()
    run.offer(0, X, valid=False)
    assert run.votes("bcd", PREVOTE, 0, X) == [Schedule(PREVOTE, 0)]


def test_it_takes_more_than_a_third_to_move_us_and_only_as_far_as_all_of_them_have_gone():
    run = Transcript()
    assert run.votes("b", PREVOTE, 900, NIL) == []
    assert run.votes("c", PREVOTE, 5, NIL) == [Schedule(PROPOSE, 5)]
    assert run.core.on_timeout(PRECOMMIT, 0) == []


def test_one_validator_cannot_fill_the_book():
    run = Transcript()
    for round in range(500):
        for block_hash in (X, Y, Z, NIL):
            run.votes("b", PREVOTE, round, block_hash)
    kept = [(vote.round, vote.block_hash) for vote in run.core.book.since(0)]
    assert kept == [(round, block_hash) for round in (0, 1, 499) for block_hash in (X, Y, NIL)]


@pytest.mark.parametrize("step", [PROPOSE, PREVOTE, PRECOMMIT])
def test_timeouts_grow_with_the_round_and_the_load_up_to_a_cap(step):
    assert timeout_ms(step, 0, 0) < timeout_ms(step, 1, 0) < timeout_ms(step, 1, 500)
    assert timeout_ms(step, 100, 10**4) == timeout_ms(step, 10**6, 10**9) < 10_000
