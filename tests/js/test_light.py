"""Both SDKs on proofs that the test signs itself, so that it can hold an old key or invent any record."""

import random
from base64 import b64decode, b64encode
from dataclasses import replace
from hashlib import sha256

import pytest

from keptword import BadProof, Client, KeptwordError, verify_reputation, with_pin
from keptword.client.light import pin_block
from keptword.protocol import trie
from keptword.protocol.certificate import PRECOMMIT, Certificate, Header, Seal, Signature, vote_message
from keptword.protocol.encoding import pack, unpack
from keptword.protocol.summary import Summary
from keptword.protocol.validators import Validator, validators_hash
from keptword.rules.standing import Standing, name_key, standing_key
from keptword.rules.supplement import Supplement, supplement_key
from keptword.rules.versions import known
from keptword.testing import dev_genesis, named_key
from tests.client.market import SAM, START, admit_cast, trade
from tests.client.sdks import PYTHON, assert_same
from tests.support import run_cli

FOUNDER, HEIR = (Validator(named_key(name).address, name, 10) for name in ("founder", "heir"))
GENESIS = replace(dev_genesis(), validators=(FOUNDER,))
CATEGORIES = ["general", "tools", "書"]


def text(data):
    return data and b64encode(data).decode()


def signed(height, signer, following, root=bytes(32), genesis=GENESIS):
    market_time = 9 * GENESIS.epoch_seconds
    summary = Summary(height, 1000, market_time, *[bytes(32)] * 5, root, validators_hash([following]))
    header = Header(genesis.hash, height, bytes(32), 1000, bytes(32), summary.app_hash)
    key = named_key(signer.name)
    vote = Signature(key.public, key.sign(vote_message(genesis, PRECOMMIT, height, 0, header.hash)))
    return {"summary": text(summary.encode()), "anchor": Seal(header, Certificate(0, (vote,))).to_anchor()}


def proof_of(height, signer, following, changes=(), standing=None, supplement=None, epochs=()):
    address = SAM.address
    leaves = {
        "name": (name_key("sam"), SAM.public),
        "standing": (standing_key(address, "seller"), standing),
        "supplement": (supplement_key(address, "seller"), supplement),
    }
    root, nodes = trie.update({}.get, {key: value for key, value in leaves.values() if value})
    proof = {"format": 1, "kind": "reputation", "chain_id": GENESIS.chain_id, "role": "seller"}
    proof |= {"member": {"address": address, "name": "sam"}, "epochs": [*map(text, epochs)]}
    for name, (key, value) in leaves.items():
        proof |= {name: text(value), f"{name}_path": [*map(text, trie.prove(nodes.get, key))]}
    return proof | signed(height, signer, following, root) | {"validator_changes": [*changes]}


@pytest.mark.parametrize("pins_the_handover", [True, False])
def test_a_founder_s_old_key_forges_proofs_until_a_block_is_pinned(sdk, pins_the_handover):
    def change(proof, validator):
        return {"summary": proof["summary"], "anchor": proof["anchor"], "validators": [[*validator]]}

    handover = proof_of(5, FOUNDER, HEIR)
    honest = proof_of(7, HEIR, HEIR, [change(handover, HEIR)])
    pinned = handover if pins_the_handover else honest
    pin, height = pin_block(pinned, GENESIS), 5 if pins_the_handover else 7
    for proof in (pinned, honest, proof_of(9, HEIR, HEIR, honest["validator_changes"])):
        assert sdk.verify("verifyReputation", proof, GENESIS, "sam", pin)["verified"]
    forgeries = [proof_of(each, FOUNDER, FOUNDER) for each in (4, height, 9)]
    forgeries += [proof_of(9, FOUNDER, FOUNDER, [change(each, FOUNDER)]) for each in forgeries[:2]]
    for forgery in forgeries:
        assert sdk.verify("verifyReputation", forgery, GENESIS, "sam")["verified"]
        with pytest.raises(BadProof):
            sdk.verify("verifyReputation", forgery, GENESIS, "sam", pin)


def test_both_sdks_write_one_pin_and_refuse_a_damaged_one(js, sdk):
    proof = proof_of(5, FOUNDER, HEIR)
    pin = pin_block(proof, GENESIS)
    assert (
        js("return pinOf(proof, await fromGenesis(genesis))", proof=proof, genesis=GENESIS.to_document())
        == pin
    )
    altered = pin[:150] + ("A" if pin[150] != "A" else "B") + pin[151:]
    for damaged in (pin[:-3], altered, pin.replace("kwpin1", "kwpin2"), "é", GENESIS.hash.hex()):
        with pytest.raises(KeptwordError, match="copied whole"):
            sdk.verify("verifyReputation", proof, GENESIS, "sam", damaged)
    other = replace(GENESIS, fee_bps=7)
    with pytest.raises(KeptwordError, match="another genesis"):
        with_pin(other, pin)
    with pytest.raises(KeptwordError, match="another genesis"):
        js.client("http://127.0.0.1:1", other, pin=pin).status()


@pytest.mark.parametrize("seed", range(20))
def test_any_record_gets_the_same_scores_in_both(js, seed):
    rng, standing, supplement, closed = random.Random(seed), Standing(), Supplement(), []
    dealings, experiences = {}, {}
    for number in sorted(rng.choices(range(10), k=rng.randrange(1, 40))):
        buyer, segment, kept = (
            rng.randrange(9),
            (rng.choice(CATEGORIES), rng.randrange(4)),
            rng.random() < 0.8,
        )
        if (changed := standing.record.add_outcome(*segment, kept, dealings.get(buyer))) is not None:
            dealings[buyer] = changed
        supplement.add_experience(experiences.setdefault(buyer, []), *segment, 70 * kept, 30 * (not kept))
        supplement.excused[*segment, number] = rng.randrange(2)
        if epoch := standing.count_in_epoch(number, segment, kept):
            closed.insert(0, epoch.encode())
    record = standing.record
    record.open_orders, record.overdue_orders, supplement.unsettled_orders = rng.choices([0, 0, 1, 9], k=3)
    record.fees_paid, supplement.references = 2**60 + seed, rng.choice([0, 4, 300])
    with_a_later_key = pack({"later": [1], **unpack(supplement.encode())})
    proof = proof_of(
        1, FOUNDER, FOUNDER, (), standing.encode(), with_a_later_key if seed % 4 else None, closed
    )
    for period in ({}, {"from_epoch": 3, "to_epoch": 7}, {"to_epoch": 4}):
        discount = rng.choice([{"half_life": 1.5}, {"weights": [0, 1, 2, 3, 5]}])
        question = {
            "category": rng.choice([None, *CATEGORIES]),
            "price": rng.choice([None, 1, 5000, 15_000, 10**6]),
        }
        question |= period | discount | {"discount": rng.choice(["pooled", "averaged"])}
        ours, theirs = (
            sdk.verify("verifyReputation", proof, GENESIS, "sam", **question) for sdk in (js, PYTHON)
        )
        assert_same(ours, theirs)
        assert ours["fees_paid"] == 2**60 + seed
    with pytest.raises(BadProof, match="s old"):
        js.verify("verifyReputation", proof, GENESIS, "sam", maxAgeSeconds=3600)


def with_imported_history():
    """Sam has kept 40 of 41 imported orders of tools, and 2 of 2 others."""
    epochs = [[1, [["general", 0, 2, 2], ["tools", 1, 30, 30]]], [2, [["tools", 0, 11, 10]]]]
    history = pack({"epochs": epochs, "stride": 1, "references": []})
    leaf = pack(unpack(Supplement().encode()) | {"imported": [43, 42, sha256(history).digest()]})
    return proof_of(1, FOUNDER, FOUNDER, supplement=leaf) | {"imported": text(history)}


def test_imported_history_is_proved_and_kept_apart(sdk):
    proof = with_imported_history()
    for question, n, k in (({}, 43, 42), ({"category": "tools"}, 41, 40), ({"to_epoch": 1, "band": 0}, 2, 2)):
        answer = sdk.verify("verifyReputation", proof, GENESIS, "sam", **question)
        assert (answer["n"], answer["imported"]) == (0, {"n": n, "k": k})
    for false in ("", text(pack({"epochs": []}))):
        with pytest.raises(BadProof, match="imported history"):
            sdk.verify("verifyReputation", proof | {"imported": false}, GENESIS, "sam")


def test_imported_history_that_a_node_hides_is_not_called_proved(js):
    upgraded = replace(GENESIS, contracts=known(1).contracts)
    proof = with_imported_history()
    summary = Summary.decode(b64decode(proof["summary"]))
    proof |= signed(1, FOUNDER, FOUNDER, summary.trust_root, upgraded)
    hidden = {name: value for name, value in proof.items() if not name.startswith("supplement")}
    for sdk in (js, PYTHON):
        whole, partial = (sdk.verify("verifyReputation", each, upgraded, "sam") for each in (proof, hidden))
        assert (whole["imported"]["n"], whole["proof"]["unproved"]) == (43, [])
        assert (partial["imported"]["n"], partial["proof"]["unproved"]) == (0, ["excused", "imported"])
    with pytest.raises(BadProof, match="leaves out the leaf"):
        verify_reputation(hidden, upgraded, "sam", include="imported")


def test_proofs_hold_across_a_change_of_rules(js, start_devnet):
    net = start_devnet(nodes=1, rules=1, clock=START)
    admit_cast(net)
    with Client(net.urls, genesis=net.genesis) as client:
        trade(client, SAM, [("general", 1000, True), ("tools", 20_000, False)])
        before, pin = client.proved_record("sam").proof, client.pin()
        run_cli(net.home, "upgrade")
        trade(client, SAM, [("general", 1000, True)])
        after = js.client(net.urls, pin=pin).reputation("sam", verify=True)
        assert_same(after, client.reputation("sam", verify=True))
    assert (after["n"], after["k"], after["guarded_method"]) == (3, 2, 2)
    as_first_released = {name: value for name, value in before.items() if not name.startswith("supplement")}
    for proof in (before, as_first_released):
        answer = js.verify("verifyReputation", proof, net.genesis, "sam")
        assert_same(answer, verify_reputation(proof, net.genesis, "sam"))
        assert (answer["n"], answer["guarded_method"]) == (2, 1)
