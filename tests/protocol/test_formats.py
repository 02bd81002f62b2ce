import json
import random
import tracemalloc

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keptword.errors import Refusal
from keptword.protocol import encoding, merkle, trie
from keptword.protocol.encoding import decode, encode
from keptword.protocol.genesis import Genesis
from keptword.protocol.tx import DOMAIN, check_signature, decode_tx, sign_tx
from keptword.testing import dev_genesis, named_key

KEY = named_key("alice")
quick = settings(derandomize=True, deadline=None, max_examples=100)
values = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=4), inner, max_size=4),
    max_leaves=12,
)


def signed(body):
    return msgpack.packb([body, KEY.sign(DOMAIN + body)])


def body(args=None, version=1, salt=bytes(16), expires_at=5):
    return msgpack.packb([version, "test", KEY.public, salt, expires_at, "token", "transfer", args or {}])


def code_of(raw):
    with pytest.raises(Refusal) as refusal:
        check_signature(decode_tx(raw))
    return refusal.value.code


@quick
@given(values)
def test_values_survive_encoding(value):
    assert decode(encode(value)) == value


@pytest.mark.parametrize("size", [0, 300, 70_000])
def test_a_transaction_survives_in_every_size_of_header(size):
    tx = sign_tx(KEY, "test", "market", "deploy", {"source": "x" * size}, 5)
    again = decode_tx(tx.raw)
    check_signature(again)
    assert (again.id, again.sender, again.args) == (tx.id, KEY.address, tx.args)


@pytest.mark.parametrize(
    ("raw", "code"),
    [
        (b"", "malformed"),
        (b"\xc1", "malformed"),
        (signed(body()) + b"\0", "non_canonical"),
        (signed(body() + b"\0"), "non_canonical"),
        (b"\xdc\x00\x02" + signed(body())[1:], "non_canonical"),
        (signed(body({"b": 1, "a": 2})), "non_canonical"),
        (signed(body({"a": [{"y": 1, "x": 2}]})), "non_canonical"),
        (signed(body({"a": 1.0})), "non_canonical"),
        (signed(body({1: 1})), "non_canonical"),
        (signed(body({"a": msgpack.ExtType(1, b"x")})), "non_canonical"),
        (signed(body()[:-1] + b"\x82\xa1a\x01\xa1a\x01"), "non_canonical"),
        (signed(body()[:-1] + b"\x81\xa1a\xcc\x01"), "non_canonical"),
        (signed(body()[:-1] + b"\x81\xa1a" + b"\x91" * 20 + b"\0"), "too_deep"),
        (signed(body()[:-1] + b"\x81\xa1a" + b"\x91" * 5000 + b"\0"), "too_deep"),
        (signed(body()[:-1] + b"\x81\xa1a\xdd\xff\xff\xff\xff"), "malformed"),
        (signed(body({"a": [[]] * 1024})), "malformed"),
        (signed(body(version=2)), "unsupported_version"),
        (signed(body(version=True)), "malformed"),
        (signed(body(salt=b"short")), "malformed"),
        (signed(body(expires_at="soon")), "malformed"),
        (signed(body({"a": "x" * 100_000})), "tx_too_large"),
        (msgpack.packb([body(), bytes(63)]), "malformed"),
        (msgpack.packb([body(), bytes(64)]), "bad_signature"),
        (signed(body({"amount": 1})).replace(b"amount\x01", b"amount\x02"), "bad_signature"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("as_on_3_12", [False, True])
def test_each_fault_has_its_code(raw, code, as_on_3_12, monkeypatch):
    monkeypatch.setattr(encoding, "INTERNING_LEAKS", as_on_3_12)
    assert code_of(raw) == code


def test_every_python_accepts_the_same_bytes_as_the_same_value(monkeypatch):
    def read(data, max_items, as_on_3_12):
        monkeypatch.setattr(encoding, "INTERNING_LEAKS", as_on_3_12)
        try:
            return repr(decode(data, max_items))
        except Refusal:
            return None

    rng, accepted = random.Random(2), 0
    wide = {"list": [*range(-9, 9)], "map": {chr(97 + at): [None, True] for at in range(17)}}
    deep = json.loads("[" * 16 + "]" * 16)
    seeds = [*map(encode, [wide, deep, {"a": [1, "é", {"k": b"v"}], "b": {}}, [[]] * 1023, 7])]
    for _ in range(10_000):
        mutant, max_items = bytearray(rng.choices(seeds, [9, 9, 9, 1, 3])[0]), rng.choice([17, 18, 4096])
        for _ in range(rng.randint(0, 2)):
            at = rng.randrange(len(mutant) + 1)
            mutant[at : at + rng.choice([0, 1, 1, 3])] = rng.randbytes(rng.choice([0, 1, 1, 3]))
        value = read(bytes(mutant), max_items, False)
        assert value == read(bytes(mutant), max_items, True)
        accepted += value is not None
    assert 2000 < accepted < 8000


def test_a_waiting_transaction_takes_memory_in_proportion_to_its_bytes():
    raw = signed(body({"a": [[]] * 1000, "b": ["xy"] * 4000}))
    tracemalloc.start()
    waiting = [decode_tx(raw) for _ in range(50)]
    kept_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept_bytes < 50 * len(raw)
    assert waiting[0].args["a"] == [[]] * 1000


def test_no_mutation_of_a_transaction_is_accepted_or_crashes_the_decoder():
    rng = random.Random(1)
    raw = signed(body({"amount": 5, "list": [1, "two", {"k": b"v"}], "to": "x"}))
    codes = set()
    for _ in range(20_000):
        mutant = bytearray(raw)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(mutant))
            mutant[at : at + rng.choice([0, 1, 1, 1, 3])] = rng.randbytes(rng.choice([0, 1, 1, 1, 3]))
        if mutant != raw:
            codes.add(code_of(bytes(mutant)))
    assert {"malformed", "non_canonical", "bad_signature"} <= codes


def test_every_leaf_of_every_small_tree_is_provable_only_in_its_place():
    for size in range(1, 20):
        leaves = [bytes([number]) for number in range(size)]
        for index, leaf in enumerate(leaves):
            path = merkle.inclusion_path(leaves, index)
            places = [
                at
                for at in range(size)
                if merkle.includes(merkle.root(leaves), size, at, merkle.leaf_hash(leaf), path)
            ]
            assert places == [index]


def test_the_trie_depends_on_contents_alone_and_proves_presence_and_absence():
    rng = random.Random(2)
    contents, nodes = {}, {}
    for _ in range(40):
        changes = {b"%d" % rng.randrange(900): rng.randbytes(4) for _ in range(rng.randint(1, 60))}
        contents |= changes
        root, written = trie.update(nodes.get, changes)
        nodes |= written
    assert trie.update({}.get, contents) == (root, nodes)
    for key in (b"%d" % number for number in range(0, 1000, 7)):
        path = trie.prove(nodes.get, key)
        trie.check(root, key, contents.get(key), path)
        lies = [(b"lie", path), (contents.get(key), path[:-1])]
        denials = [(None, path), (None, [*path[:-1], b"\0"])]
        for value, its_path in [*lies, *(denials if key in contents else [])]:
            with pytest.raises(Refusal):
                trie.check(root, key, value, its_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_genesis_is_the_same_however_it_was_saved(encoding):
    genesis = dev_genesis(categories=("café",))
    saved = genesis.to_json().replace("\n", "\r\n").encode(encoding)
    assert Genesis.from_json(saved).hash == genesis.hash


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"fee_pbs": 1}, "unknown setting 'fee_pbs' in the top level; did you mean 'fee_bps'"),
        ({"format": 2}, "upgrade keptword"),
        ({"format": "1"}, "'format' must be the number 1"),
        ({"fee_bps": 1.5}, "'fee_bps' must be a whole number"),
        ({"band_edges": [9, 9]}, "band_edges"),
        ({"admin_threshold": 2}, "admin_threshold"),
        ({"validators": []}, "1 to 64 validators"),
        ({"validators": [{"key": "ab", "name": "x"}]}, "64 lowercase hex"),
        ({"windows": {"report": 1}}, "'grace' is missing"),
        ({"dev": False}, "only a dev chain"),
        ({"categories": "general"}, "must be a list"),
    ],
)
def test_a_bad_genesis_names_the_setting(change, words):
    with pytest.raises(Refusal, match=words):
        Genesis.from_json(json.dumps(dev_genesis().to_document() | change))


@quick
@given(st.sampled_from(sorted(dev_genesis().to_document())), values)
def test_no_value_of_any_setting_crashes_the_genesis_reader(name, value):
    try:
        assert len(Genesis.from_document(dev_genesis().to_document() | {name: value}).hash) == 32
    except Refusal as refusal:
        assert refusal.code == "bad_genesis"
