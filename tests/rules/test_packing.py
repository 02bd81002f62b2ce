"""The node's quick encoder must spell every value as the protocol's does, since hashes cover what it writes."""

import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keptword.protocol import encoding
from keptword.protocol.summary import Event, Result
from keptword.rules import packing

values = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text() | st.binary(), inner),
    max_leaves=12,
)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(values)
def test_any_value_has_the_same_bytes(value):
    result = Result(bytes(32), None, 1, 2, [Event("contract", "kind", {"value": value})])
    assert packing.pack(result) == encoding.pack(result)


def test_both_change_their_headers_at_the_same_sizes():
    numbers = [sign * 2**bits + step for bits in range(65) for sign in (1, -1) for step in (-1, 0, 1)]
    for number in numbers:
        if -(2**63) <= number < 2**64:
            assert packing.pack(number) == encoding.pack(number)
    for size in (0, 15, 16, 31, 32, 255, 256, 65_535, 65_536):
        for value in ("a" * size, bytes(size), [0] * size, dict.fromkeys(map(str, range(size)))):
            assert packing.pack(value) == encoding.pack(value)


@pytest.mark.parametrize(
    ("value", "error"),
    [(2**64, OverflowError), (-(2**63) - 1, OverflowError), ("\ud800", UnicodeEncodeError)],
)
def test_both_refuse_the_same(value, error):
    for pack in (packing.pack, encoding.pack):
        with pytest.raises(error):
            pack([value])


def test_a_client_does_not_import_it():
    code = (
        "import sys, keptword.cli.trust, keptword.client.clients, keptword.client.proofs; print(*sys.modules)"
    )
    imported = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert packing.__name__ not in imported.split()
