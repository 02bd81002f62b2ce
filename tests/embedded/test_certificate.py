import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keptword.errors import Refusal
from keptword.protocol.certificate import (
    PRECOMMIT,
    PREVOTE,
    Certificate,
    Header,
    Seal,
    Signature,
    hash_txs,
    verify_anchor,
    verify_seal,
    vote_message,
)
from keptword.testing import named_key
from tests.embedded.cluster import genesis_of

GENESIS = genesis_of(4)
HEADER = Header(GENESIS.hash, 7, b"p" * 32, 1000, hash_txs([b"tx"]), b"a" * 32)

JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("0af\ud800 "),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["key", "signature"]), inner),
    max_leaves=5,
)


def seal(signers="012", kind=PRECOMMIT, round=2, genesis=GENESIS, header=HEADER):
    message = vote_message(genesis, kind, header.height, round, header.hash)
    keys = [named_key(f"node{at}") for at in signers]
    return Seal(header, Certificate(2, tuple(Signature(key.public, key.sign(message)) for key in keys)))


def refused(anchor, height=7, app_hash=HEADER.app_hash):
    try:
        verify_anchor(GENESIS, GENESIS.validators, height, app_hash, anchor)
    except Refusal as refusal:
        return refusal.code == "bad_proof"
    return False


def test_a_quorum_vouches_for_one_height_and_app_hash():
    anchor = json.loads(json.dumps(seal().to_anchor()))
    verify_anchor(GENESIS, GENESIS.validators, 7, HEADER.app_hash, anchor)
    assert refused(anchor, height=8)
    assert refused(anchor, height=0)
    assert refused(anchor, app_hash=b"b" * 32)


@pytest.mark.parametrize(
    "flaw",
    [
        {"signers": "01"},
        {"signers": "011"},
        {"signers": "019"},
        {"signers": ""},
        {"kind": PREVOTE},
        {"round": 1},
        {"genesis": genesis_of(4, fee_bps=1)},
        {"header": HEADER._replace(genesis_hash=bytes(32))},
    ],
)
def test_anything_less_is_refused(flaw):
    assert refused(seal(**flaw).to_anchor())


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.sampled_from([None, "format", "header", "round", "signatures", *Header._fields]), JSON)
def test_any_change_to_an_anchor_is_a_bad_proof(field, value):
    anchor = seal().to_anchor()
    if field is None:
        anchor = value
    else:
        (anchor["header"] if field in Header._fields else anchor)[field] = value
    assert refused(anchor) or json.dumps(anchor) == json.dumps(seal().to_anchor())


def test_a_seal_binds_the_transactions():
    assert verify_seal(GENESIS, GENESIS.validators, seal().encode(), [b"tx"]) == HEADER
    with pytest.raises(Refusal, match="transactions of block 7"):
        verify_seal(GENESIS, GENESIS.validators, seal().encode(), [b"t", b"x"])
