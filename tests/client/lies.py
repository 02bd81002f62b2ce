"""Each known way for a node to lie about `tell_story`'s Sam. Both SDKs and the badge must catch all of them."""

from base64 import b64decode, b64encode

from keptword.protocol.summary import Summary
from keptword.rules.standing import Epoch, Standing
from keptword.rules.supplement import Supplement
from tests.client.market import SAM, SUE
from tests.client.mock_node import problem


def edited(text, kind, edit):
    value = kind.decode(b64decode(text))
    return b64encode((edit(value) or value).encode()).decode()


def votes(anchor):
    return anchor.get("commit", anchor)["signatures"]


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


def invent_references(proof, client):
    proof["supplement"] = edited(
        proof["supplement"], Supplement, lambda leaf: setattr(leaf, "references", 500)
    )


def deny_the_second_leaf(proof, client):
    proof["supplement"] = None


def pose_as_the_first_release(proof, client):
    del proof["supplement"], proof["supplement_path"]


def forge_a_signature(proof, client):
    first, second, *_ = (vote for vote in votes(proof["anchor"]) if vote.get("signature"))
    first["signature"] = second["signature"]


LIES = {
    invent_references: "not the one under the trust root",
    deny_the_second_leaf: "not the one under the trust root",
    pose_as_the_first_release: "no field|field is missing",
    forge_a_signature: "signature of|false vote",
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
"""Each changes a true proof in place. Beside it stands what the refusal must say."""

FALSE_FIELDS = {"n": 1, "k": 7, "trust": 0.99, "address": SUE.address, "discounted": 1, "overdue_value": 1}
FALSE_DENIALS = [("unknown_account", True), ("unknown_account", False), ("unknown_category", False)]


def giving(proof):
    return lambda exchange: (200, proof) if exchange.path.endswith("/proof") else exchange.forward()


def misstating(field):
    def behaviour(exchange):
        status, answer = exchange.forward()
        return status, answer | ({field: FALSE_FIELDS[field]} if "n" in answer else {})

    return behaviour


def denying(code, withholds_proof):
    def behaviour(exchange):
        is_true = exchange.path == "/v1/genesis" or (exchange.path.endswith("/proof") and not withholds_proof)
        return exchange.forward() if is_true else problem(404, code)

    return behaviour
