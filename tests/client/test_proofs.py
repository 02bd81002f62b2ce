"""Proofs from real nodes of both engines, and what a lying node can make of them."""

import copy
import json
from base64 import b64decode, b64encode
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keptword import BadProof, Client, NotFound, TxFailed, verify_receipt, verify_record, verify_reputation
from keptword.protocol.summary import Summary
from keptword.rules.standing import Epoch, Standing
from keptword.testing import named_key
from tests.client.market import BEA, FIRST_EPOCH, SAM, START, SUE, WEEK, admit_cast, trade
from tests.client.mock_node import problem

SUES_NEW_KEY = named_key("sue, again")
QUESTIONS = [
    {},
    {"category": "tools"},
    {"price": 20_000, "target": 0.9},
    {"category": "general", "band": 0},
    {"category": "tools", "band": 3},
    {"role": "buyer"},
    {"from_epoch": FIRST_EPOCH + 1},
    {"from_epoch": FIRST_EPOCH, "to_epoch": FIRST_EPOCH + 1, "band": 0},
    {"discount": "pooled", "weights": [0.2, 0.3, 0.5]},
    {"discount": "averaged", "half_life": 2.0, "category": "general"},
]


@pytest.fixture(scope="module")
def story(engine, start_module_devnet):
    """Sam trades in three epochs out of four. On the way one validator leaves, and comes back with more power."""
    net = start_module_devnet(engine=engine, clock=START)
    kept = {}
    with Client(net.urls[0], genesis=net.genesis) as client:
        kept["at birth"] = client.get("/v1/reputation/admin/proof")
        admit_cast(net)
        kept["first order"] = trade(client, SAM, [("general", 1000, True)] * 3 + [("tools", 20_000, False)])[
            0
        ]["id"]
        kept["early"] = client.proved_record("sam").proof
        leaver = net.node("node3")
        client.call(net.admin, "members", "add_observer", {"key": leaver.key, "name": "resting"})
        client.call(net.admin, "members", "remove_validator", {"key": leaver.key})
        client.advance_clock(net.admin, WEEK)
        trade(client, SAM, [("general", 1000, False)] * 2)
        kept["validators of three"] = client.proved_record("sam").proof
        client.call(net.admin, "members", "add_validator", {"key": leaver.key, "name": "back", "power": 2})
        client.advance_clock(net.admin, 2 * WEEK)
        trade(client, SAM, [("general", 1000, True), ("tools", 20_000, True)])
        trade(client, SUE, [("general", 1000, True)] * 9)
        client.call(SUE, "members", "rotate_key", {"key": SUES_NEW_KEY.address})
        with pytest.raises(TxFailed) as failure:
            client.transfer(BEA, "sam", 10**12)
        kept["failed"] = failure.value.receipt["id"]
        kept["proof"] = client.proved_record("sam").proof
    return net, kept


@pytest.fixture
def net(story):
    return story[0]


@pytest.fixture
def client(net):
    with Client(net.urls[0], genesis=net.genesis) as client:
        yield client


@pytest.fixture
def proof(story):
    return copy.deepcopy(story[1]["proof"])


def edited(text, kind, edit):
    value = kind.decode(b64decode(text))
    return b64encode((edit(value) or value).encode()).decode()


def votes(anchor):
    return anchor.get("commit", anchor)["signatures"]


def test_a_verified_answer_is_the_nodes_answer(client, net, proof):
    for question in QUESTIONS:
        plain = client.reputation("sam", **question)
        verified = client.reputation("sam", verify=True, **question)
        facts = verified.pop("proof")
        assert verified == {**plain, "verified": True, "height": facts["height"]}
        assert (set(facts["proved"]), facts["unproved"]) == (plain.keys() - {"forecast"}, ["forecast"])
        if "role" not in question:
            offline = verify_reputation(json.loads(json.dumps(proof)), net.genesis, "sam", **question)
            assert {**offline, "forecast": plain["forecast"], "proof": 0} == {**verified, "proof": 0}


def test_the_counts_are_those_that_were_traded(net, proof):
    record = verify_record(proof, net.genesis, SAM.address)
    assert (record.name, len(proof["validator_changes"])) == ("sam", 2)
    assert [(each["n"], each["k"]) for each in record.segments()["segments"]] == [(6, 4), (2, 1)]
    assert [(each["n"], each["k"]) for each in record.epochs()["epochs"]] == [(4, 3), (2, 0), (2, 2)]
    assert record.reputation(discount="averaged", weights=[1, 1, 1])["discounted"] == pytest.approx(
        (1 / 4 + 1 / 2 + 3 / 4) / 3
    )


@pytest.mark.parametrize("filters", [{}, {"category": "tools"}, {"from_epoch": FIRST_EPOCH + 1, "band": 0}])
def test_segments_epochs_and_predictions_follow_from_a_proof(client, filters):
    record = client.proved_record("sam")
    segments = client.segments("sam", **filters)["segments"]
    assert record.segments(**filters)["segments"] == [
        {name: each[name] for name in each if name != "forecast"} for each in segments
    ]
    assert record.epochs(**filters)["epochs"] == client.get("/v1/reputation/sam/epochs", **filters)["epochs"]
    plain = client.prediction("sam", 7, distribution=True, **filters) | {"height": record.height}
    assert record.prediction(7, distribution=True, **filters).items() >= plain.items()


def test_absence_is_proved(client):
    assert client.reputation("bea", verify=True)["trust"] == 0.5
    for nobody in ("nobody", named_key("nobody")):
        with pytest.raises(NotFound, match="validators signed that no member"):
            client.proved_record(nobody)
    with pytest.raises(NotFound, match="did you mean 'sam'"):
        client.reputation("samm", verify=True)
    with pytest.raises(NotFound, match="did you mean 'tools'"):
        client.reputation("sam", category="tool", verify=True)


def test_a_replacement_key_leads_to_the_same_record(client):
    answer = client.reputation(SUES_NEW_KEY, verify=True)
    assert (answer["address"], answer["name"], answer["n"]) == (SUE.address, "sue", 9)


def test_old_proofs_hold_and_say_how_old_they_are(story, net, monkeypatch):
    assert verify_reputation(story[1]["at birth"], net.genesis, "admin")["height"] == 0
    assert verify_reputation(story[1]["validators of three"], net.genesis, "sam")["n"] == 6
    made = verify_reputation(story[1]["early"], net.genesis, "sam")["proof"]["time"]
    monkeypatch.setattr("time.time", lambda: made + 3601)
    answer = verify_reputation(story[1]["early"], net.genesis, "sam", max_age_seconds=3601)
    assert (answer["n"], answer["proof"]["age_seconds"]) in [(4, 3600), (4, 3601)]
    with pytest.raises(BadProof) as raised:
        verify_reputation(story[1]["early"], net.genesis, "sam", max_age_seconds=3599)
    assert raised.value.code == "stale_proof"


def test_a_proof_holds_only_under_its_own_genesis(net, proof):
    strangers = tuple(each._replace(key=named_key(each.name).address) for each in net.genesis.validators)
    for genesis in (replace(net.genesis, chain_id="other"), replace(net.genesis, validators=strangers)):
        with pytest.raises(BadProof):
            verify_reputation(proof, genesis, "sam")


def alter_a_count(proof, client):
    proof["standing"] = edited(
        proof["standing"], Standing, lambda leaf: leaf.record.segments["tools", 2].__setitem__(1, 2)
    )


def omit_a_segment(proof, client):
    proof["standing"] = edited(
        proof["standing"], Standing, lambda leaf: leaf.record.segments.__delitem__(("tools", 2))
    )


def omit_the_bad_epoch(proof, client):
    del proof["epochs"][0]


def omit_the_oldest_epoch(proof, client):
    del proof["epochs"][-1]


def alter_an_epoch(proof, client):
    proof["epochs"][0] = edited(
        proof["epochs"][0], Epoch, lambda epoch: epoch.cells.update({("general", 0): [2, 2]})
    )


def deny_the_record(proof, client):
    proof.update(standing=None, epochs=[])


def deny_the_member(proof, client):
    proof.update(member=None, absence_path=proof["name_path"])


def show_that_someone_else_is_absent(proof, client):
    proof.update(client.get("/v1/reputation/nobody/proof"), account="sam")


def answer_for_another_account(proof, client):
    proof.update(client.proved_record("sue").proof, account="sam")


def point_the_name_at_another_account(proof, client):
    proof.update(
        client.proved_record("sue").proof,
        member={"name": "sam", "address": SUE.address},
        name_path=proof["name_path"],
    )


def answer_for_another_role(proof, client):
    proof.update(client.proved_record("sam", role="buyer").proof, role="seller")


def invent_a_trust_root(proof, client):
    proof["summary"] = edited(
        proof["summary"], Summary, lambda summary: summary._replace(trust_root=bytes(32))
    )


def claim_to_be_younger(proof, client):
    proof["summary"] = edited(
        proof["summary"], Summary, lambda summary: summary._replace(time_ms=summary.time_ms + 1)
    )


def present_too_few_signatures(proof, client):
    cast = votes(proof["anchor"])
    cast[2:] = [{"block_id_flag": 1}] * 2 if "commit" in proof["anchor"] else []


def repeat_a_signature(proof, client):
    cast = votes(proof["anchor"])
    cast[:] = [next(vote for vote in cast if vote.get("signature"))] * len(cast)


def hide_a_change_of_validators(proof, client):
    del proof["validator_changes"][1]


def invent_a_validator(proof, client):
    proof["validator_changes"][1]["validators"].append([SAM.address, "sam", 1000])


def reorder_the_changes(proof, client):
    proof["validator_changes"].reverse()


LIES = {
    alter_a_count: "not the one under the trust root",
    omit_a_segment: "not the one under the trust root",
    omit_the_bad_epoch: "altered or left out",
    omit_the_oldest_epoch: "leaves out the epochs before",
    alter_an_epoch: "altered or left out",
    deny_the_record: "not the one under the trust root",
    deny_the_member: "not the one under the trust root",
    show_that_someone_else_is_absent: "trust root",
    answer_for_another_account: "another account",
    point_the_name_at_another_account: "not the one under the trust root",
    answer_for_another_role: "trust root",
    invent_a_trust_root: "another app hash",
    claim_to_be_younger: "another app hash",
    present_too_few_signatures: "quorum|two thirds",
    repeat_a_signature: "counted twice|false vote",
    hide_a_change_of_validators: "no validator|other validators",
    invent_a_validator: "not those that it names",
    reorder_the_changes: "came after it|no validator|other validators",
}


@pytest.mark.parametrize("lie", LIES, ids=lambda lie: lie.__name__)
def test_a_false_proof_is_caught(lie, net, client, proof, mock_node):
    lie(proof, client)
    liar = mock_node(
        lambda exchange: (200, proof) if exchange.path.endswith("/proof") else exchange.forward()
    )
    with Client([liar.url, net.urls[0]], genesis=net.genesis) as victim:
        with pytest.raises(BadProof, match=LIES[lie]):
            victim.reputation("sam", verify=True, discount="pooled", half_life=2.0)
        assert victim.reputation("sam", verify=True)["k"] == 5


@pytest.mark.parametrize("field", ["n", "k", "trust", "address", "discounted", "overdue_value"])
def test_a_false_answer_beside_a_true_proof_is_caught(field, net, mock_node):
    def behaviour(exchange):
        status, answer = exchange.forward()
        return status, answer | (
            {field: {"address": SUE.address, "trust": 0.99}.get(field, 1)} if "n" in answer else {}
        )

    with (
        Client(mock_node(behaviour).url, genesis=net.genesis) as victim,
        pytest.raises(BadProof, match=field),
    ):
        victim.reputation("sam", verify=True, discount="pooled", half_life=2.0)


def test_the_proof_wins_over_an_answer_from_an_earlier_block(net, proof):
    claimed = {"n": 99, "k": 99, "guarded": 1.0, "forecast": 0.7, "height": 1}
    answer = verify_record(proof, net.genesis, "sam").confirm(claimed)
    assert (answer["n"], answer["k"], answer["forecast"]) == (8, 5, 0.7)


@pytest.mark.parametrize(
    ("code", "withholds_proof"),
    [("unknown_account", True), ("unknown_account", False), ("unknown_category", False)],
)
def test_a_false_not_found_is_caught(code, withholds_proof, net, mock_node):
    def behaviour(exchange):
        return (
            exchange.forward()
            if exchange.path.endswith("/proof") and not withholds_proof
            else problem(404, code)
        )

    with Client(mock_node(behaviour).url, genesis=net.genesis) as victim, pytest.raises(BadProof):
        victim.reputation("sam", category="tools", verify=True)


def test_a_proof_older_than_one_already_seen_is_stale(story, net, mock_node):
    proofs = iter([story[1]["proof"], story[1]["early"]])
    with Client(mock_node(lambda exchange: (200, next(proofs))).url, genesis=net.genesis) as victim:
        victim.proved_record("sam")
        with pytest.raises(BadProof, match="known to be final"):
            victim.proved_record("sam")


def test_a_node_cannot_redirect_a_payment(net, mock_node):
    def behaviour(exchange):
        status, answer = exchange.forward()
        return status, answer | ({"address": SUE.address} if "balance" in answer else {})

    liar = mock_node(behaviour)
    with Client(liar.url, genesis=net.genesis) as victim, pytest.raises(BadProof, match="false address"):
        victim.transfer(BEA, "sam", 100)
    assert not any(target.startswith("/v1/txs") for target in liar.targets)


def places(document):
    """Every container in a JSON document, with each of its keys."""
    for key in document if isinstance(document, dict) else range(len(document)):
        yield document, key
        if isinstance(document[key], dict | list):
            yield from places(document[key])


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.integers(0, 10**6),
    st.sampled_from([KeyError, None, True, -1, 2**70, 0.5, "", "é\ud800", "AAAA", [], [[]], {}]),
)
def test_a_mangled_proof_is_refused_or_shows_the_truth(story, place, junk):
    net, proof = story[0], copy.deepcopy(story[1]["proof"])
    everywhere = [*places(proof)]
    container, key = everywhere[place % len(everywhere)]
    container[key] = junk
    if junk is KeyError:
        del container[key]
    with suppress(BadProof):
        answer = verify_reputation(proof, net.genesis, "sam", from_epoch=0)
        assert (answer["name"], answer["n"], answer["k"]) == ("sam", 8, 5)


def test_a_receipt_is_proved_with_its_call(story, net, client):
    order = story[1]["first order"]
    proved, plain = client.proved_receipt(order), client.receipt(order)
    assert {name: plain[name] for name in proved["proof"]["proved"]}.items() < proved.items()
    assert (proved["key"], proved["args"]["price"], proved["status"]) == (BEA.address, 1000, "ok")


def test_a_false_receipt_is_caught(story, net, client):
    failed, order = story[1]["failed"], story[1]["first order"]
    assert client.proved_receipt(failed)["error"] == "insufficient_funds"
    proof, other = client.receipt_proof(order), client.receipt_proof(failed)
    lies = [other, story[1]["proof"], None, {**proof, "index": 1}, {**proof, "format": 2}]
    lies += [{**proof, name: other[name]} for name in ("tx", "result", "summary", "anchor", "path")]
    for lie in lies:
        with pytest.raises(BadProof):
            verify_receipt(lie, net.genesis, order)
    with pytest.raises(NotFound):
        client.proved_receipt("0" * 64)
