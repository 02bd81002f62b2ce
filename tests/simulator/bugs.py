"""Mistakes that a consensus engine could plausibly have. Each is a patch, applied while the simulator runs."""

from contextlib import contextmanager
from unittest.mock import patch

from keptword.engines import clock
from keptword.engines.embedded import catchup, driver, gossip, journal, signer, votebook
from keptword.engines.embedded.candidates import Candidate
from keptword.engines.embedded.core import Core
from keptword.engines.embedded.exchange import Exchange
from keptword.engines.embedded.height import Height
from keptword.engines.embedded.messages import WantProposal
from keptword.engines.embedded.turns import Turns
from keptword.ledger.final_ids import FinalIds
from keptword.ledger.ledger import Ledger
from keptword.node.core import NodeCore
from keptword.protocol import certificate
from keptword.protocol.certificate import NIL, PRECOMMIT
from keptword.protocol.encoding import pack, unpack
from keptword.protocol.validators import quorum
from keptword.rules import slots, upgrade
from keptword_devnet.research.simulator.disks import FakeMarker, FakeStore

BUGS = {}


def bug(*caught_by, needs=()):
    """`needs` are words of the scenario's description. They save running seeds that cannot meet the bug."""

    def register(plant):
        BUGS[plant.__name__] = (plant, caught_by, needs)
        return plant

    return register


@bug("agreement", needs=["ambush 0.7"])
def forgotten_lock():
    return patch.object(
        Core, "_acceptable", lambda self, offer: offer.valid and (offer.timely or offer.valid_round >= 0)
    )


@bug("agreement", needs=["equivocator"])
@contextmanager
def quorum_one_short():
    def short(validators):
        return max(1, quorum(validators) - 1)

    with patch.object(votebook, "quorum", short), patch.object(certificate, "quorum", short):
        yield


@bug("double_sign", needs=["torn_write", "fault_gap_ms 300,"])
def vote_sent_before_its_sync():
    def release(self, height):
        for message in height.unsent:
            self.peers.send(self.peers.validators(), message)
        height.unsent.clear()
        self.signer.remember(height.progress())

    return patch.object(driver.Driver, "_release", release)


@bug("double_sign", needs=["blackout"])
def votes_written_but_never_synced():
    def save(self, record):
        self._sequence += 1
        if record.progress is None:
            return original(self, record)
        return self._disk.write(self._next_slot, journal._frame(self._sequence, pack(record)))

    original = journal.Journal.save
    return patch.object(journal.Journal, "save", save)


@bug("agreement", needs=["ambush 0.7"])
def lock_lost_in_a_restart():
    def progress(self):
        saved = original(self)
        state = saved.state._replace(locked_round=-1, locked_hash=b"", valid=None)
        return saved._replace(state=state, valid_block=None)

    original = Height.progress
    return patch.object(Height, "progress", progress)


@bug("wiped_voter", "double_sign", needs=["wipe"])
def wiped_validator_votes_at_once():
    return patch.object(signer.Signer, "_horizon", lambda self: 0)


@bug("agreement", needs=["liar"])
def fetched_block_taken_on_trust():
    return patch.object(catchup, "check_certificate", lambda *_: None)


@bug("halt", needs=["forger"])
def invalid_block_gets_a_vote():
    def offer(self, held):
        with patch.object(Candidate, "judge", lambda self: True):
            original(self, held)

    original = Height._offer
    return patch.object(Height, "_offer", offer)


@bug("block_time", needs=["false_clock"])
def proposers_clock_believed():
    def offer(self, held):
        original(self, held._replace(timely=True))

    original = Height._offer
    return patch.object(Height, "_offer", offer)


@bug("durability")
def block_acknowledged_before_its_sync():
    def write(self, *changes, sync=True):
        original(self, *changes, sync=False)

    original = FakeStore.write
    return patch.object(FakeStore, "write", write)


@bug("once_only")
def final_ids_are_not_looked_up():
    return patch.object(FinalIds, "holds", lambda self, tx: False)


@bug("progress")
def votes_never_resent():
    return patch.object(Height, "recent_votes", lambda self: [])


@bug("progress", needs=["liar"])
def highest_claim_is_believed():
    def request(self, deciding):
        statuses = self._peers.statuses
        best = max(statuses, key=self._peers.height_of, default=None)
        with patch.object(self._peers, "statuses", {best: statuses[best]} if best else {}):
            original(self, deciding)

    original = catchup.CatchUp.request
    return patch.object(catchup.CatchUp, "request", request)


@bug("order")
def gossip_reverses_a_batch():
    def next_message(self, after):
        txs = original(self, after)
        return txs._replace(batches=tuple(batch[::-1] for batch in txs.batches))

    original = gossip.Gossip._next_message
    return patch.object(gossip.Gossip, "_next_message", next_message)


@bug("order", needs=["loss 0.3", "byzantine ()"])
def only_the_new_part_of_a_batch_is_passed_on():
    def admit(self, raws, **options):
        waiting = {tx.id for tx in self.mempool}
        admission = original(self, raws, **options)
        return admission._replace(to_relay=[tx for tx in admission.to_relay if tx.id not in waiting])

    original = NodeCore.admit
    return patch.object(NodeCore, "admit", admit)


@bug("progress", needs=["staller"])
def nil_precommits_end_the_round():
    return patch.object(
        Core, "_round_is_void", lambda self: self.book.quorum_for(PRECOMMIT, self.state.round, NIL)
    )


@bug("progress", needs=["staller"])
def third_vote_is_always_dropped():
    return patch.object(votebook.VoteBook, "_may_complete_quorum", lambda self, vote: False)


@contextmanager
def asking_everyone():
    """As the first release does: for any proposal that it lacks, each time that it repeats its votes."""

    def resend(self):
        original(self)
        height = self.height
        if height and height.started and not height.proposals(height.round):
            self.peers.send(self.peers.validators(), WantProposal(height.number, height.round))

    original = driver.Driver._resend
    with patch.object(driver.Driver, "_resend", resend):
        yield


@bug("traffic", needs=["mbit 5"])
@contextmanager
def every_request_for_a_proposal_is_answered():
    with asking_everyone(), patch.object(Exchange, "send", lambda self, *what: self._peers.send(*what)):
        yield


@bug("progress", needs=["100, 100"])
def turns_ignore_power():
    def proposer(self, round):
        return original(self._replace(follow_power=False), round)

    original = Turns.proposer
    return patch.object(Turns, "proposer", proposer)


@bug("block_time", needs=["'step'"])
def a_step_of_the_clock_is_believed():
    return patch.object(clock, "SETTLE_MS", 0)


@bug("expiry", needs=["short_lives 0.5"])
def expiry_judged_by_the_wall_clock():
    def check(self, tx, now_ms, relayed):
        self.ledger.check(tx, now_ms, relayed=relayed)

    return patch.object(NodeCore, "_check", check)


@bug("agreement", needs=["powers (1,)", "spare validator", "'wipe'"])
def founder_takes_a_lost_disk_for_a_first_start():
    return patch.object(FakeMarker, "set", lambda self: None)


@bug("rules", needs=["upgrade True"])
def upgrade_never_takes_effect():
    return patch.object(upgrade, "scheduled", lambda *_: None)


@bug("money")
def fee_paid_twice():
    def commit(self, outcome, block_hash, seal=b""):
        if fees := outcome.writes.get(slots.FEES):
            outcome.writes[slots.FEES] = pack(2 * unpack(fees))
        original(self, outcome, block_hash, seal)

    original = Ledger.commit
    return patch.object(Ledger, "commit", commit)
