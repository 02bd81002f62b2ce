"""What a proof shows of `guarded` and `excused` on a real node, before and after its chain leaves rules 1."""

import json
from base64 import b64decode, b64encode

import pytest

from keptword import BadProof, Client, Rejected, verify_record, verify_reputation
from keptword.rules.supplement import Supplement
from keptword.rules.versions import NEWEST
from tests.client.conftest import js  # noqa: F401
from tests.client.market import SAM, START, SUE, WEEK, admit_cast, trade
from tests.released import run_released
from tests.support import cli_json

RELEASED_CLIENT = """
import json, sys
from keptword import Client, load_genesis
with Client(sys.argv[1], genesis=load_genesis("genesis.json")) as client:
    questions = [{}, {"from_epoch": 0}, {"discount": "pooled", "half_life": 2.0}, {"category": "tools"}]
    print(json.dumps([client.reputation("sam", verify=True, **question) for question in questions]))
"""

RELEASED_CLIENT_BOTH_WAYS = """
import json, sys
from keptword import Client, load_genesis
with Client(sys.argv[1], genesis=load_genesis("genesis.json")) as client:
    plain, proved = client.segments("sue"), client.proved_record("sue").segments()
    answers = [client.reputation("sue"), client.reputation("sue", verify=True)]
    answers += [*plain["segments"], *proved["segments"], *client.rankings()["rankings"]]
    print(json.dumps([answer["guarded"] for answer in answers if answer.get("name", "sue") == "sue"]))
"""


@pytest.fixture(scope="module")
def story(start_module_devnet):
    """Sue trades only under rules 1. Sam's one order of tools fails then, and is excused two epochs later."""
    net = start_module_devnet(nodes=1, clock=START, rules=1)
    with Client(net.urls[0], genesis=net.genesis) as client:
        admit_cast(net)
        trade(client, SUE, [("general", 1000, True)] * 2)
        trade(client, SAM, [("general", 1000, True), ("tools", 20_000, False)])
        for _ in range(2):
            client.advance_clock(net.admin, WEEK)
            trade(client, SAM, [("general", 1000, True)])
        before = {
            "served": client.reputation("sue"),
            "verified": client.reputation("sue", verify=True),
            "proof": client.proved_record("sue").proof,
        }
        manifest = NEWEST.manifest(net.genesis.hash.hex())
        client.call(net.admin, "market", "deploy", {"name": manifest.name(), "source": manifest.source})
        client.call(net.admin, "market", "approve", {"name": manifest.name()})
        (failure,) = client.history("sam", kept=False)["history"]
        client.call(net.admin, "escrow", "excuse", {"order": failure["order"], "role": "seller"})
        yield net, client, before


def test_on_rules_1_a_node_serves_the_newest_method_and_a_proof_gives_the_first(story):
    *_, before = story
    assert (before["served"]["guarded_method"], before["served"]["guarded"]) == (2, pytest.approx(0.375))
    assert (before["verified"]["guarded_method"], before["verified"]["guarded"]) == (1, 0.5)
    assert before["verified"]["proof"]["unproved"] == ["forecast"]


def test_the_upgrade_makes_it_provable_for_an_account_that_has_not_traded_since(story):
    _, client, before = story
    verified = client.reputation("sue", verify=True)
    assert (verified["guarded_method"], verified["guarded"]) == (2, before["served"]["guarded"])
    assert {"guarded", "excused", "references"} <= set(verified["proof"]["proved"])


@pytest.mark.parametrize(
    ("question", "expected"),
    [({}, (3, 3, 1)), ({"category": "tools"}, (0, 0, 1)), ({"from_epoch": START // WEEK + 1}, (2, 2, 0))],
)
def test_excused_marks_are_proved_under_any_filter(story, question, expected):
    answer = story[1].reputation("sam", verify=True, **question)
    assert (answer["n"], answer["k"], answer["excused"]) == expected


def test_the_released_client_verifies_the_corrected_epochs(story, tmp_path):
    (tmp_path / "genesis.json").write_text(story[0].genesis.to_json())
    answers = json.loads(run_released(tmp_path, "python", "-c", RELEASED_CLIENT, story[0].urls[0]))
    assert [(each["verified"], each["n"], each["k"]) for each in answers] == [
        *[(True, 3, 3)] * 3,
        (True, 0, 0),
    ]


def test_the_released_client_is_served_the_guarded_that_it_can_verify_except_in_rankings(story, tmp_path):
    (tmp_path / "genesis.json").write_text(story[0].genesis.to_json())
    answers = json.loads(run_released(tmp_path, "python", "-c", RELEASED_CLIENT_BOTH_WAYS, story[0].urls[0]))
    assert answers == pytest.approx([0.5, 0.5, 0.5, 0.5, 0.375])


def test_todays_clients_ask_for_the_newest_method(story, js):  # noqa: F811
    net, client, _ = story
    printed = cli_json(net.home, "trust", "sue", "--segments")
    answers = [client.reputation("sue"), *client.segments("sue")["segments"], printed, *printed["segments"]]
    answers.append(js.client(net.urls).reputation("sue"))
    assert [(each["guarded_method"], each["guarded"]) for each in answers] == [(2, pytest.approx(0.375))] * 5
    with pytest.raises(Rejected, match="guarded_method"):
        client.get("/v1/reputation/sue", guarded_method=3)


def test_a_node_can_neither_alter_nor_deny_the_second_leaf(story):
    net, client, _ = story
    proof = client.proved_record("sam").proof
    forged = Supplement.decode(b64decode(proof["supplement"]))
    forged.excused.clear()
    for leaf in (None, b64encode(forged.encode()).decode()):
        with pytest.raises(BadProof):
            verify_record(proof | {"supplement": leaf}, net.genesis, "sam")
    with pytest.raises(BadProof, match="excused"):
        verify_record(proof, net.genesis, "sam").confirm(client.reputation("sam") | {"excused": 0})


def test_a_proof_without_the_leaf_says_what_it_does_not_show(story):
    net, client, _ = story
    proof = {
        name: part for name, part in client.proved_record("sam").proof.items() if "supplement" not in name
    }
    answer = verify_reputation(proof, net.genesis, "sam")
    assert (answer["guarded_method"], answer["proof"]["unproved"]) == (1, ["excused", "imported"])
