from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keptword.cli import values
from keptword.cli.arguments import Surroundings, parse_arguments
from keptword.errors import Refusal
from keptword.protocol.names import MAX_AMOUNT

JANUARY_31 = 1_801_353_600
AROUND = Surroundings(lambda name: f"address of {name}", lambda: 1000)

READINGS = {
    values.parse_amount: {
        **dict.fromkeys(["12.50", "12.5", "12,50", " 12.50 ", "1250"], 1250),
        **dict.fromkeys(["1,234.56", "1.234,56", "1 234,56", "1'234.56"], 123456),
        ".5": 50,
        "0": 0,
        "0.29": 29,
        "90071992547409.91": MAX_AMOUNT,
    },
    values.parse_duration: {
        "3d": 259200,
        "1h30m": 5400,
        "1.5 Days": 129600,
        "90": 90,
        "+2w": 1209600,
        "0s": 0,
    },
    values.parse_date: {
        **dict.fromkeys(["2027-01-31", "2027/01/31", "20270131", str(JANUARY_31)], JANUARY_31),
        **dict.fromkeys(
            ["2027-01-31 14:00", "2027-01-31t15:00+01:00", "2027-01-31 14:00:00 UTC"], JANUARY_31 + 50400
        ),
    },
    values.parse_moment: {
        "3d": timedelta(days=3),
        "2h ago": timedelta(hours=-2),
        "-2h": timedelta(hours=-2),
        "now": timedelta(),
        "2027-01-31": JANUARY_31 + 86399,
        "2027-01-31T00:00Z": JANUARY_31,
        str(JANUARY_31): JANUARY_31,
    },
    values.parse_share: {"0.9": 0.9, "0,9": 0.9, "90%": 0.9},
}
REFUSED = {
    values.parse_amount: [
        "",
        "1,234",
        "1.234",
        "12.505",
        "-1.00",
        "1e3",
        "1.234.56",
        "12,34.56",
        "90071992547409.92",
    ],
    values.parse_duration: ["", "3 months", "d", "-3d", "3d later", "1h30", "999999999w"],
    values.parse_date: ["", "01/02/2027", "2027-02-30", "1969-12-31", "1801353600000", "3"],
    values.parse_moment: ["", "3", "soon", "31.01.2027"],
    values.parse_share: ["90", "nan", "-0.1", "high"],
}


@pytest.mark.parametrize(("parse", "text"), [(parse, text) for parse in READINGS for text in READINGS[parse]])
def test_what_people_type_is_read(parse, text):
    assert parse(text) == READINGS[parse][text]


@pytest.mark.parametrize(("parse", "text"), [(parse, text) for parse in REFUSED for text in REFUSED[parse]])
def test_what_is_ambiguous_or_wrong_is_refused(parse, text):
    with pytest.raises(Refusal):
        parse(text)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, MAX_AMOUNT), st.integers(0, 253_402_300_799))
def test_what_is_shown_can_be_typed_back(cents, seconds):
    assert values.parse_amount(values.show_amount(cents)) == cents
    assert values.parse_moment(values.show_time(seconds)) == seconds


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text('0123456789.,-+:/ dhTZ%²٣[]"@', max_size=24))
def test_any_text_is_read_or_refused(text):
    for parse in [*READINGS, lambda text: parse_arguments([f"x={text}"], None, None, AROUND, {})]:
        try:
            assert parse(text) is not None
        except Refusal as refusal:
            assert refusal.code.startswith("bad_")


@pytest.mark.parametrize(
    ("text", "annotation", "value"),
    [
        ("@bob", "str", "address of bob"),
        ("@@bob", "str", "@bob"),
        ("12.50", "int", 1250),
        ("12.50", "str | None", "12.50"),
        ('"12.50"', "", "12.50"),
        ("3d", "int", 259200),
        ("+1m", "int | None", 1060),
        ("1" * 64, "", "1" * 64),
        ("007", "", "007"),
        ("00ff", "bytes", b"\x00\xff"),
        ("true", "bool", True),
        ("[120.00,80]", "list[int]", [12000, 80]),
        ('["+1m","3d"]', "list[int]", [1060, 259200]),
        ('["@bob","3d"]', "list[str]", ["address of bob", "3d"]),
        ("a=b", "", "a=b"),
    ],
)
def test_a_calls_arguments_follow_their_annotations(text, annotation, value):
    assert parse_arguments([f"x={text}"], '{"y": "@z"}', 5, AROUND, {"x": annotation}) == {
        "x": value,
        "y": "@z",
        "pay": 5,
    }
