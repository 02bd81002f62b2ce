"""Proofs from real nodes of both engines, and what a lying node can make of them, in Python and in JavaScript."""

import copy
import json
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keptword import BadProof, Client, NotFound, verify_record, verify_reputation
from keptword.testing import named_key
from tests.client.lies import FALSE_DENIALS, FALSE_FIELDS, LIES, denying, giving, misstating
from tests.client.market import BEA, FIRST_EPOCH, SAM, START, SUE
from tests.client.sdks import PYTHON, assert_same
from tests.client.story import SUES_NEW_KEY, tell_story
from tests.support import cli_json, run_cli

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
    net = start_module_devnet(engine=engine, clock=START)
    return net, tell_story(net)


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


@pytest.fixture
def connect(sdk):
    return sdk.client


def test_both_sdks_prove_the_same(story, net, client, js):
    other = js.client(net.urls[0], net.genesis.hash.hex())
    for who, question in [*(("sam", each) for each in QUESTIONS), (SUES_NEW_KEY.address, {}), ("cal", {})]:
        question = {name: value for name, value in question.items() if name != "target"}
        assert_same(
            other.reputation(who, verify=True, **question), client.reputation(who, verify=True, **question)
        )
    for tx in (story[1]["first order"], story[1]["failed"]):
        assert other.proved_receipt(tx) | {"proof": 0} == client.proved_receipt(tx) | {"proof": 0}
    assert js.verify("verifyReputation", story[1]["at birth"], net.genesis, "admin")["height"] == 0
    with pytest.raises(NotFound, match="validators signed that no member"):
        other.proved_record("nobody")
    with pytest.raises(NotFound, match="did you mean 'tools'"):
        other.reputation("sam", category="tool", verify=True)
    with pytest.raises(BadProof, match="does not have the hash"):
        js.client(net.urls[0], "0" * 64).reputation("sam", verify=True)


def test_a_pin_leads_on_through_later_changes_and_not_back(story, net, proof, sdk):
    kept, pin = story[1], story[1]["pin of a change"]
    for later, n in ((kept["validators of three"], 6), (proof, 8)):
        assert sdk.verify("verifyReputation", later, net.genesis, "sam", pin)["n"] == n
    with pytest.raises(BadProof, match="before the pinned block"):
        sdk.verify("verifyReputation", kept["early"], net.genesis, "sam", pin)
    with sdk.client(net.urls[0], genesis=net.genesis, pin=pin) as pinned:
        newer = pinned.pin("sam")
    with sdk.client(net.urls[0], genesis=net.genesis, pin=newer) as pinned:
        assert pinned.reputation("sam", verify=True)["k"] == 5
        with pytest.raises(BadProof, match="before the pinned block"):
            pinned.proved_receipt(kept["first order"])


def test_the_command_pins_a_block(story, net, tmp_path):
    pin = run_cli(net.home, "pin").stdout.strip()
    assert cli_json(net.home, "trust", "sam", "--verify", "--pin", pin)["k"] == 5
    (tmp_path / "early.json").write_text(json.dumps(story[1]["early"]))
    old = run_cli(
        net.home, "trust", "sam", "--proof", tmp_path / "early.json", env={"KEPTWORD_PIN": pin}, check=False
    )
    assert (old.returncode, "before the pinned block" in old.stderr) == (1, True)


def test_a_verified_answer_is_the_nodes_answer(client, net, proof):
    for question in QUESTIONS:
        plain = client.reputation("sam", **question)
        verified = client.reputation("sam", verify=True, **question)
        facts = verified.pop("proof")
        assert verified == {**plain, "verified": True, "height": facts["height"]}
        assert (set(facts["proved"]), facts["unproved"]) == (
            plain.keys() - {"forecast", "looks_like"},
            ["forecast"],
        )
        if "role" not in question:
            offline = verify_reputation(json.loads(json.dumps(proof)), net.genesis, "sam", **question)
            assert {**offline, "forecast": plain["forecast"], "looks_like": [], "proof": 0} == {
                **verified,
                "proof": 0,
            }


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


@pytest.mark.parametrize("lie", LIES, ids=lambda lie: lie.__name__)
def test_a_false_proof_is_caught(lie, net, client, proof, mock_node, connect):
    lie(proof, client)
    with connect([mock_node(giving(proof)).url, net.urls[0]], genesis=net.genesis) as victim:
        with pytest.raises(BadProof, match=LIES[lie]):
            victim.reputation("sam", verify=True, discount="pooled", half_life=2.0)
        assert victim.reputation("sam", verify=True)["k"] == 5


@pytest.mark.parametrize("field", FALSE_FIELDS)
def test_a_false_answer_beside_a_true_proof_is_caught(field, net, mock_node, connect):
    with (
        connect(mock_node(misstating(field)).url, genesis=net.genesis) as victim,
        pytest.raises(BadProof, match=f"answered (another )?{field} "),
    ):
        victim.reputation("sam", verify=True, discount="pooled", half_life=2.0)


def test_the_proof_wins_over_an_answer_from_an_earlier_block(net, proof):
    claimed = {"n": 99, "k": 99, "guarded": 1.0, "forecast": 0.7, "height": 1}
    answer = verify_record(proof, net.genesis, "sam").confirm(claimed)
    assert (answer["n"], answer["k"], answer["forecast"]) == (8, 5, 0.7)


@pytest.mark.parametrize("denial", FALSE_DENIALS, ids=str)
def test_a_false_not_found_is_caught(denial, net, mock_node, connect):
    with connect(mock_node(denying(*denial)).url, genesis=net.genesis) as victim, pytest.raises(BadProof):
        victim.reputation("sam", category="tools", verify=True)


def test_a_proof_older_than_one_already_seen_is_stale(story, net, mock_node, connect):
    proofs = iter([story[1]["proof"], story[1]["early"]])
    with connect(mock_node(lambda exchange: (200, next(proofs))).url, genesis=net.genesis) as victim:
        victim.proved_record("sam")
        with pytest.raises(BadProof, match="known to be final"):
            victim.proved_record("sam")


def test_a_node_cannot_redirect_a_payment(net, mock_node, js):
    def behaviour(exchange):
        status, answer = exchange.forward()
        return status, answer | ({"address": SUE.address} if "balance" in answer else {})

    liar = mock_node(behaviour)
    with Client(liar.url, genesis=net.genesis) as victim, pytest.raises(BadProof, match="false address"):
        victim.transfer(BEA, "sam", 100)
    with pytest.raises(BadProof, match="false address"):
        js.client(liar.url, net.genesis).address("sam")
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
def test_a_mangled_proof_is_refused_or_shows_the_truth(story, js, place, junk):
    net, proof = story[0], copy.deepcopy(story[1]["proof"])
    everywhere = [*places(proof)]
    container, key = everywhere[place % len(everywhere)]
    container[key] = junk
    if junk is KeyError:
        del container[key]
    for sdk, pin in ((PYTHON, None), (js, story[1]["pin of a change"])):
        with suppress(BadProof):
            answer = sdk.verify("verifyReputation", proof, net.genesis, "sam", pin, from_epoch=0)
            assert (answer["name"], answer["n"], answer["k"]) == ("sam", 8, 5)


def test_a_receipt_is_proved_with_its_call(story, net, client):
    order = story[1]["first order"]
    proved, plain = client.proved_receipt(order), client.receipt(order)
    assert {name: plain[name] for name in proved["proof"]["proved"]}.items() < proved.items()
    assert (proved["key"], proved["args"]["price"], proved["status"]) == (BEA.address, 1000, "ok")


def test_a_false_receipt_is_caught(story, net, client, sdk):
    failed, order = story[1]["failed"], story[1]["first order"]
    assert client.proved_receipt(failed)["error"] == "insufficient_funds"
    proof, other = client.receipt_proof(order), client.receipt_proof(failed)
    lies = [other, story[1]["proof"], None, {**proof, "index": 1}, {**proof, "format": 2}]
    lies += [{**proof, name: other[name]} for name in ("tx", "result", "summary", "anchor", "path")]
    for lie in lies:
        with pytest.raises(BadProof):
            sdk.verify("verifyReceipt", lie, net.genesis, order)
    with pytest.raises(NotFound):
        client.proved_receipt("0" * 64)
