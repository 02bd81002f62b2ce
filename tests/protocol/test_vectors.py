import json
from base64 import b64decode

import pytest

from keptword.errors import Refusal
from keptword.protocol import merkle
from keptword.protocol.encoding import decode, encode
from keptword.protocol.keys import Key, verify
from tests.shared_data import shared


def test_ed25519():
    lines = shared("vectors/ed25519/sign.input").read_text().splitlines()
    assert len(lines) > 100
    for line in lines:
        secret, public, message, signed = map(bytes.fromhex, line.split(":")[:4])
        key, signature = Key(secret[:32]), signed[:64]
        assert (key.public, key.sign(message)) == (public, signature)
        assert verify(public, message, signature)
        assert not verify(public, message + b"x", signature)


def test_a_small_order_key_signs_nothing():
    identity = b"\x01" + bytes(31)
    assert not verify(identity, b"anything", identity + bytes(32))


def test_merkle_roots():
    vectors = json.loads(shared("vectors/rfc6962/roots.json").read_text())
    leaves = [*map(bytes.fromhex, vectors["leaves_hex"])]
    assert [merkle.root(leaves[:size]).hex() for size in range(9)] == vectors["roots_hex_by_tree_size"]


def cases(kind):
    paths = sorted(shared(f"vectors/rfc6962/{kind}").rglob("*.json"))
    assert len(paths) > 50
    for path in paths:
        case = json.loads(path.read_text())
        yield path, case, [b64decode(node) for node in case["proof"] or []]


def test_merkle_inclusion():
    for path, case, proof in cases("inclusion"):
        root, leaf = b64decode(case["root"]), b64decode(case["leafHash"])
        assert merkle.includes(root, case["treeSize"], case["leafIdx"], leaf, proof) != case["wantErr"], path


def messagepack_cases():
    suite = json.loads(shared("vectors/msgpack/msgpack-test-suite.json").read_text())
    for case in (case for group in suite.values() for case in group):
        forms = [bytes.fromhex(form.replace("-", "")) for form in case.pop("msgpack")]
        kind = "bignum" if "bignum" in case else next(iter(case))
        read = {"bignum": int, "binary": lambda text: bytes.fromhex(text.replace("-", ""))}
        value = read.get(kind, lambda same: same)(case[kind])
        yield kind not in ("timestamp", "ext") and not isinstance(value, float), value, forms


def test_messagepack_has_one_accepted_form_for_each_value():
    accepted = 0
    for allowed, value, forms in messagepack_cases():
        if allowed:
            canonical = encode(value)
            assert len(canonical) == min(len(form) for form in forms if form[0] not in b"\xca\xcb")
            assert decode(canonical) == value
            forms.remove(canonical)
            accepted += 1
        for form in forms:
            with pytest.raises(Refusal):
                decode(form)
    assert accepted > 50
