"""Faults that stopped or misled the first release, each staged by hand in simulated time."""

from collections import Counter
from contextlib import nullcontext

import pytest

from keptword.engines import clock
from keptword.engines.embedded import readiness
from keptword.engines.embedded.messages import Blocks, Proposal, SealedBlock, Status, Votes
from keptword.engines.embedded.turns import Turns
from keptword.protocol.certificate import PRECOMMIT, PREVOTE, Certificate, Seal, Signature, vote_message
from keptword_devnet.research.simulator import network
from keptword_devnet.research.simulator.byzantine import Byzantine, Mute
from keptword_devnet.research.simulator.economies import economies
from keptword_devnet.research.simulator.faults import DAY_MS
from keptword_devnet.research.simulator.staller import JUNK, Staller
from tests.simulator.bugs import asking_everyone
from tests.simulator.rig import BUYER, SELLER, Rig


@pytest.fixture(autouse=True)
def cheap():
    with economies():
        yield


def problem(node):
    found = readiness.not_ready(node, node.driver, {})
    return found and found.code


def until_next_to_propose(rig, node):
    while Turns.after_tip(rig.ledger).proposer(0) != node.address:
        rig.finalise(rig.payment())


@pytest.mark.parametrize("quiet", [True, False])
@pytest.mark.parametrize(("count", "liars"), [(4, [0]), (7, [0, 3]), (7, [0, 1])])
def test_liars_that_time_their_votes_or_send_junk_delay_a_block_by_a_few_rounds(
    monkeypatch, count, liars, quiet
):
    monkeypatch.setattr(Staller, "quiet", quiet)
    for seed in range(3):
        rig = Rig((1,) * count, dict.fromkeys(liars, Staller), seed)
        assert max(rig.finalise(rig.payment()) for _ in range(count)) < 10
        assert 1 <= rig.checker.highest_round <= 4
        assert any(node.driver.evidence for node in rig.honest) != quiet


@pytest.mark.parametrize("quiet", [True, False])
@pytest.mark.parametrize("delay_ms", [50, 300, 1000])
def test_a_strategic_liar_on_a_distant_network_holds_no_height_for_30_s(monkeypatch, delay_ms, quiet):
    monkeypatch.setattr(Staller, "quiet", quiet)
    monkeypatch.setattr(network, "CALM_DELAY_MS", delay_ms)
    for seed in range(2):
        rig = Rig(kinds={0: Staller}, seed=seed)
        assert max(rig.finalise(rig.payment()) for _ in range(8)) < 30
        assert rig.checker.highest_round >= 1


class Puppet(Mute):
    def say(self, node, message):
        self.stage.network.send(self.address, node.address, message)


def puppet_proposes():
    rig = Rig(kinds={0: Puppet})
    puppet = rig.nodes[0]
    until_next_to_propose(rig, puppet)
    rig.run(1)
    header = puppet.empty_header(puppet.wall_ms())
    prevote = puppet.vote(PREVOTE, header.height, 0, header.hash)
    return rig, puppet, header, prevote


def decided(rig, height):
    seal = Seal.decode(rig.ledger.archive.block(height).seal)
    return seal.header, seal.certificate.round


def test_junk_proposals_cannot_keep_the_block_that_has_a_quorum_from_a_validator():
    rig, puppet, header, prevote = puppet_proposes()
    for junk in JUNK:
        puppet.say(rig.nodes[3], puppet.proposal(0, header._replace(app_hash=junk), ()))
    for node in rig.nodes[1:3]:
        puppet.say(node, puppet.proposal(0, header, ()))
    for node in rig.nodes[1:]:
        puppet.say(node, Votes(header.height, (prevote,)))
    rig.run(5)
    assert decided(rig, header.height) == (header, 0)


@pytest.mark.parametrize("hidden", [False, True])
def test_a_lock_is_taken_up_by_the_next_proposer_or_if_it_was_hidden_by_the_one_after(hidden):
    rig, puppet, header, prevote = puppet_proposes()

    def relay_is_late(sender, receiver, message):
        is_relay = sender != puppet.address and prevote in getattr(message, "votes", ())
        return not (hidden and is_relay and rig.nodes[1].driver.height.round == 0)

    rig.tap(relay_is_late)
    puppet.say(rig.nodes[1], puppet.proposal(0, header._replace(app_hash=JUNK[0]), ()))
    for node in rig.nodes[2:]:
        puppet.say(node, puppet.proposal(0, header, ()))
    rig.run(0.25)
    puppet.say(rig.nodes[3], Votes(header.height, (prevote,)))
    rig.run(5)
    assert decided(rig, header.height) == (header, 1 + hidden)


@pytest.mark.parametrize("rules", [1, 2])
@pytest.mark.parametrize("idle_s", [0, 300])
def test_a_liar_can_neither_make_a_seller_late_nor_move_a_deadline(rules, idle_s):
    rig = Rig(kinds={0: Staller}, rules=rules)
    punctual = rig.order(idle_s + 60)
    rig.order(idle_s + 60)
    due = rig.now + idle_s + 60
    until_next_to_propose(rig, rig.nodes[0])
    rig.run(due - 20 - rig.now)
    rig.finalise(rig.sign(SELLER, "escrow", "deliver", order=punctual))
    until_next_to_propose(rig, rig.nodes[0])
    rig.run(due + 15 - rig.now)
    assert rig.ledger.orders.get(bytes.fromhex(punctual))["state"] == "delivered"
    # The one mark is for the order that was never delivered, which would have none yet if its deadline had moved.
    assert rig.ledger.reputation.standing(SELLER.address, "seller").record.counts(None, None) == (1, 0)


@pytest.mark.parametrize("askers", [nullcontext, asking_everyone])
@pytest.mark.parametrize(("mbit", "within_s"), [(10, 10), (5, 20)])
def test_a_full_block_crosses_slow_links_in_few_copies(mbit, within_s, askers, monkeypatch):
    # Rules 2, and an honest proposer under rules 1, would spread such large calls over several blocks.
    monkeypatch.setattr("keptword.rules.budget.PROPOSAL_GAS", 10**9)
    rig, copies = Rig(mbit=mbit, rules=1), Counter()

    def count(sender, receiver, message):
        copies[receiver] += isinstance(message, Proposal)

    rig.tap(count)
    for _ in rig.nodes:
        copies.clear()
        txs = [rig.sign(BUYER, "token", "transfer", pad=bytes(90_000)) for _ in range(23)]
        with askers():
            rig.finalise(*txs, within_s=within_s)
            rig.run(within_s)
        assert len({rig.ledger.archive.locate(tx.id)[0] for tx in txs}) == 1
        assert 1 <= max(copies.values()) <= (2 if askers is nullcontext else 4)


def test_a_validator_that_the_proposer_skips_gets_the_block_from_another():
    rig = Rig()
    until_next_to_propose(rig, rig.nodes[0])
    rig.nodes[3].crash(10**9)
    skipped = (rig.nodes[0].address, rig.nodes[1].address)
    rig.tap(lambda *passage: not (passage[:2] == skipped and isinstance(passage[2], Proposal)))
    rig.finalise(rig.payment())
    assert rig.checker.highest_round == 0


def test_validators_that_are_linked_only_through_another_decide():
    rig = Rig()
    rig.nodes[3].crash(10**9)
    rig.network.block([rig.nodes[0].address], [rig.nodes[1].address], 10**9)
    rig.run(7)
    assert max(rig.finalise(rig.payment()) for _ in range(4)) < 10


def test_silent_validators_with_little_power_waste_few_turns():
    powers = (100, *[1] * 16, 100, 100)
    rig = Rig(powers, dict.fromkeys(range(1, 17), Mute))
    assert max(rig.finalise(rig.payment()) for _ in range(20)) < 3
    assert rig.checker.highest_round == 1


def test_a_payment_in_a_locked_block_is_not_called_expired_and_then_runs():
    rig = Rig()
    outage_ends = rig.now + 90

    def precommits_are_lost(sender, receiver, message):
        lost = isinstance(message, Votes) and any(vote.kind == PRECOMMIT for vote in message.votes)
        return not lost or rig.now > outage_ends

    rig.tap(precommits_are_lost)
    rig.send(tx := rig.payment(life=5))
    rig.run(85)
    for node in rig.nodes:
        node.node.sweep()
        assert node.node.dropped(tx.id) is None
        assert [answer.id for answer in node.submit([tx.raw])] == [tx.id]
    rig.finalise(tx)


@pytest.mark.parametrize("powers", [(1,), (1, 1, 1, 1)])
def test_a_clock_that_is_days_ahead_for_seconds_makes_no_block_and_is_named(powers):
    rig = Rig(powers)
    rig.order(3600)
    height = rig.height
    for node in rig.nodes:
        node.step_ms = 2 * DAY_MS
    rig.send(tx := rig.payment())
    rig.run(5)
    assert (rig.height, {problem(node) for node in rig.nodes}) == (height, {"clock"})
    for node in rig.nodes:
        node.step_ms = 0
    rig.finalise(tx, within_s=2)
    assert (rig.ledger.tip.time_ms // 1000 <= rig.now, problem(rig.nodes[0])) == (True, None)


def test_one_validator_whose_clock_steps_goes_on_voting():
    rig = Rig()
    rig.nodes[3].crash(10**9)
    rig.nodes[1].step_ms = 2 * DAY_MS
    assert max(rig.finalise(rig.payment()) for _ in range(4)) < 3


def test_a_machine_that_slept_for_days_without_counting_them_resumes():
    rig = Rig((1,))
    rig.checker.on_skew(3 * DAY_MS)
    rig.nodes[0].skew_ms = 3 * DAY_MS
    assert rig.finalise(rig.payment(life=3 * 86_400 + 3600)) >= clock.SETTLE_MS / 1000
    assert problem(rig.nodes[0]) is None


def test_a_chain_that_a_wrong_clock_took_ahead_is_named_and_takes_transactions_dated_by_it():
    rig = Rig((1,))
    rig.order(3600)
    (node,) = rig.nodes
    node.step_ms = 2 * DAY_MS
    node.crash(10)
    rig.run(5)
    node.step_ms = 0
    node.crash(10)
    rig.run(1)
    assert "2 days ahead" in clock.chain_ahead(rig.ledger.tip.time_ms, node.clock.now_ms())
    rig.finalise(rig.payment(life=2 * 86_400 + 3600), within_s=1)


@pytest.mark.parametrize("count", [2, 4, 7])
def test_a_validator_that_is_cut_off_is_not_ready_until_it_has_caught_up(count):
    rig = Rig((1,) * count)
    *others, cut_off = rig.nodes
    assert {problem(node) for node in rig.nodes} == {None}
    rig.network.block([cut_off.address], [node.address for node in others], 10_000)
    rig.run(7)
    assert problem(cut_off) == "isolated"
    assert problem(others[0]) == ("isolated" if count == 2 else None)
    rig.finalise(rig.payment())
    rig.run(5)
    assert (problem(cut_off), cut_off.ledger.tip.height) == (None, rig.height)


def test_a_node_that_hears_of_one_block_and_never_gets_it_is_not_ready():
    rig = Rig()
    starved = rig.nodes[3]
    rig.tap(lambda _, receiver, message: receiver != starved.address or isinstance(message, Status))
    rig.finalise(rig.payment())
    assert problem(starved) is None
    rig.run(readiness.LEVEL_FOR_MS / 1000 + 1)
    assert problem(starved) == "behind"


def test_half_of_the_validators_know_that_they_are_current_though_they_are_no_quorum():
    rig = Rig()
    for node in rig.nodes[2:]:
        node.crash(10**9)
    rig.run(30)
    assert [problem(node) for node in rig.nodes[:2]] == [None, None]


@pytest.mark.parametrize("by_retired", [True, False])
def test_retired_validators_cannot_deceive_a_node_that_has_seen_them_retire(by_retired):
    rig = Rig(kinds=dict.fromkeys((1, 2, 3), Byzantine))
    node, *retired = rig.nodes
    rig.finalise(*(rig.sign(BUYER, "members", "remove_validator", key=each.address) for each in retired))
    header, sender = Byzantine.empty_header(node, node.wall_ms() + 1), retired[0].address
    message = vote_message(rig.stage.genesis, PRECOMMIT, header.height, 0, header.hash)
    signatures = [
        Signature(each.key.public, each.key.sign(message)) for each in (retired if by_retired else [node])
    ]
    seal = Seal(header, Certificate(0, tuple(sorted(signatures))))
    node.driver.receive(sender, Status(header.height, True, False, b""))
    node.driver.catchup.request(deciding=False)
    node.deliver(sender, Blocks(header.height, (SealedBlock(seal.encode(), ()),)))
    rig.run(2)
    assert (node.ledger.tip.block_hash == header.hash) != by_retired
