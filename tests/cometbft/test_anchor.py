"""`verify_anchor` against headers that real CometBFT validators signed."""

import copy
import subprocess
import sys
from base64 import b64decode, b64encode
from dataclasses import replace

import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keptword.engines.cometbft import check_seal
from keptword.engines.cometbft.history import History
from keptword.errors import Refusal
from keptword.ledger.layout import BLOCK, at_height
from keptword.protocol.cometbft import anchored_block_hash, short_address, verify_anchor, without_idle_votes
from keptword.testing import named_key
from tests.cometbft.support import copy_of


@pytest.fixture
def ledger(recorded):
    return recorded[0].ledger


def claim(ledger, height=None):
    """The arguments of a true claim, by default about the newest state."""
    height = ledger.tip.summary.height if height is None else height
    return {
        "genesis": ledger.genesis,
        "validators": ledger.archive.validators_for(height),
        "height": height,
        "app_hash": ledger.archive.block(height).summary.app_hash,
        "anchor": orjson.loads(History(ledger).entry(height).anchor),
    }


def refused(arguments, **changes):
    with pytest.raises(Refusal) as caught:
        verify_anchor(**arguments | changes)
    assert caught.value.code == "bad_proof"
    return caught.value.detail


def paths(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from paths(value[key], (*path, key))


def at(value, path):
    return at(value[path[0]], path[1:]) if path else value


def changed(anchor, path, value):
    if not path:
        return value
    anchor = copy.deepcopy(anchor)
    at(anchor, path[:-1])[path[-1]] = value
    return anchor


def test_every_state_is_vouched_for_by_the_validators_before_it(ledger):
    blocks = [ledger.archive.block(height) for height in range(ledger.tip.height)]
    for block in blocks:
        assert check_seal(ledger, block.height) == (not block.empty)
        if block.height and not block.empty:
            assert anchored_block_hash(claim(ledger, block.height)["anchor"]) == block.hash
    assert [len(validators) for _, validators in ledger.archive.validator_changes()] == [2, 3, 2]


def test_the_new_validators_cannot_vouch_for_their_own_arrival(ledger):
    for height, validators in ledger.archive.validator_changes()[1:]:
        assert "other validators" in refused(claim(ledger, height), validators=validators)


def test_a_header_proves_one_chain_height_and_app_hash(ledger):
    true = claim(ledger)
    assert "another app hash" in refused(true, app_hash=bytes(32))
    assert "not that of block" in refused(true, height=true["height"] - 1)
    assert "another chain" in refused(true, genesis=replace(ledger.genesis, chain_id="other"))


def test_a_change_to_any_field_is_refused(ledger):
    true = claim(ledger)
    leaves = [path for path in paths(true["anchor"]) if not isinstance(at(true["anchor"], path), dict | list)]
    assert len(leaves) > 25
    for path in leaves:
        value = at(true["anchor"], path)
        if path[-1] == "signature":
            other = b64encode(b64decode(value)[::-1]).decode()
        elif isinstance(value, int):
            other = value + 1
        elif value.endswith("Z"):
            other = value[:-2] + str((int(value[-2]) + 1) % 10) + "Z"
        else:
            other = value[:-1] + ("1" if value[-1] != "1" else "2")
        refused(true, anchor=changed(true["anchor"], path, other))


def test_a_header_rewritten_to_carry_another_app_hash_is_refused(ledger):
    true = claim(ledger)
    forged = changed(true["anchor"], ("header", "app_hash"), "00" * 32)
    assert "not the one that was voted for" in refused(true, app_hash=bytes(32), anchor=forged)


def test_one_vote_does_not_count_twice(ledger):
    true = claim(ledger)
    strongest, _ = true["anchor"]["commit"]["signatures"]
    assert strongest["validator_address"].lower() == short_address(named_key("node0").address)
    votes = ("commit", "signatures")
    assert "false vote" in refused(true, anchor=changed(true["anchor"], votes, [strongest] * 2))
    alone = changed(true["anchor"], votes, [strongest, {"block_id_flag": 1}])
    assert "no more than two thirds" in refused(true, anchor=alone)


def test_a_needless_bad_vote_is_blanked_before_a_header_is_kept(ledger):
    true = claim(ledger, ledger.archive.validator_changes()[1][0])
    bad = {**true["anchor"]["commit"]["signatures"][0]}
    spoiled = changed(true["anchor"], ("commit", "signatures", 1), bad)
    refused(true, anchor=spoiled)
    verify_anchor(**true | {"anchor": without_idle_votes(ledger.genesis, true["validators"], spoiled)})


def test_malformed_json_is_refused_like_any_lie(ledger):
    true = claim(ledger)
    scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.just("\ud800")
    junk = st.recursive(
        scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=3
    )

    @settings(derandomize=True, deadline=None, max_examples=120)
    @given(st.sampled_from([*paths(true["anchor"])]), junk)
    def check(path, value):
        if str(value) != str(at(true["anchor"], path)):
            refused(true, anchor=changed(true["anchor"], path, value))

    check()


def test_the_audit_notices_a_replaced_block_hash(ledger):
    damaged = copy_of(ledger)
    block = damaged.archive.block(ledger.tip.summary.height)
    damaged.store.write({at_height(BLOCK, block.height): block._replace(hash=bytes(32)).encode()})
    with pytest.raises(Refusal, match="follows another block"):
        check_seal(damaged, block.height)


def test_a_client_loads_no_protobuf():
    program = "import sys, keptword.protocol.cometbft; print('google.protobuf' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
