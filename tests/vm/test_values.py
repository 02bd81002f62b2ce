"""Encoding of values, and the meter."""

import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keptword.errors import Halt
from keptword.protocol.uninterned import own_unpacker
from keptword.vm import MAX_VALUE_BYTES, ContractFailure, Meter, copy_value, freeze, thaw

SCALARS = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.text() | st.binary()
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=12
)


def nest(levels):
    value = []
    for _ in range(levels - 1):
        value = [value]
    return value


@given(VALUES)
@settings(derandomize=True, deadline=None, max_examples=60)
def test_values_come_back_as_they_were(value):
    meter = Meter()
    assert repr(copy_value(value, meter)) == repr(value)
    assert meter.used > 0


def test_the_encoding_and_its_price_are_fixed():
    meter = Meter()
    data = freeze({"b": (1, -1, 2**63), "a": [None, True, "é", b"x"]}, meter)
    assert (data.hex(), meter.used) == ("82a1629301ffcf8000000000000000a16194c0c3a2c3a9c40178", 75)
    meter.reset()
    assert thaw(data, meter) == {"b": [1, -1, 2**63], "a": [None, True, "é", b"x"]}
    assert meter.used == 66


def test_shared_parts_come_back_separate():
    first, second = copy_value([[]] * 2, Meter())
    assert first is not second


@pytest.mark.parametrize(
    "value",
    [nest(16), "a" * (MAX_VALUE_BYTES - 5), "\U0001f600" * 32_000, [0] * 130_000],
    ids=["deep", "long", "wide", "many"],
)
def test_values_at_the_bounds_can_be_stored_and_read(value):
    assert copy_value(value, Meter()) == value


@pytest.mark.parametrize(
    ("value", "code"),
    [
        (nest(17), "too_deep"),
        ("a" * (MAX_VALUE_BYTES - 4), "too_large"),
        ("é" * (MAX_VALUE_BYTES // 2), "too_large"),
        ({"a" * MAX_VALUE_BYTES: 1}, "too_large"),
        ([2**60] * 20_000, "too_large"),
        ([2**64], "overflow"),
        (-(2**63) - 1, "overflow"),
        (1.0, "bad_type"),
        ({"a": {1}}, "bad_type"),
        ({1: 1}, "bad_type"),
        ([bytearray()], "bad_type"),
        (["\ud800"], "bad_value"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_values_beyond_the_bounds_fail_and_leave_nothing_behind(value, code):
    with pytest.raises(ContractFailure) as caught:
        freeze(value, Meter())
    assert caught.value.code == code
    assert freeze(1, Meter()) == b"\x01"


@pytest.mark.parametrize(
    "data", [b"", b"\xc1", b"\x92\x01", b"\x01\x01", b"\xa1\xff", b"\xdd\xff\xff\xff\xff"]
)
def test_damaged_storage_halts_the_node(data):
    with pytest.raises(Halt):
        thaw(data, Meter())


def test_the_meter_never_reports_more_than_its_limit():
    meter = Meter(10)
    meter.charge(10)
    with pytest.raises(ContractFailure) as caught:
        meter.charge(10**30)
    assert (caught.value.code, meter.used) == ("out_of_gas", 10)
    meter.reset(5)
    assert meter.used == 0


def test_the_reader_for_python_3_12_agrees_and_interns_no_key():
    unpack, key = own_unpacker(), "a key that nothing else uses " * 2
    for value in (None, True, -(2**63), 2**64 - 1, "\U0001f600\0", b"\xff", {"b": [[], {}], "a": {"": b""}}):
        assert repr(unpack(freeze(value, Meter()))) == repr(value)
    [read] = unpack(freeze({key: 0}, Meter()))
    assert sys.intern(key) is not read
    with pytest.raises(ValueError):
        unpack(b"\x92\x01")
