"""Names that print alike."""

import subprocess
import sys

import pytest

from keptword.lookalikes import likeness_keys, lookalike_groups, skeleton


@pytest.mark.parametrize(
    ("one", "other"),
    [("Acme", "\u0410cme"), ("modern", "rnodern"), ("Oslo", "0s1o"), ("Ivy", "lvy"), ("Fern", "Fe\u200brn"),
     ("café", "cafe\u0301"), ("Fern", "\U0001d405ern"), ("Fern", "Fern\ufe0f"), ("l", "\u05d5")],
)  # fmt: skip
def test_names_that_print_alike_share_a_skeleton_and_a_key(one, other):
    assert skeleton(one) == skeleton(other)
    assert likeness_keys(one) & likeness_keys(other)


@pytest.mark.parametrize(
    ("one", "other"), [("BIRCH", "birch"), ("José", "Jose"), ("A-1 Tools", "a1tools"), ("\u0410CME", "acme")]
)
def test_case_accents_and_punctuation_make_no_difference(one, other):
    assert lookalike_groups([other, "Moss", one, one]) == [sorted([one, other])]


def test_different_names_stay_apart():
    assert lookalike_groups(["Mail", "Mall", "shop 1", "shop 2", "★", "♥", "", "कमल", "कमाल"]) == []


def test_a_group_holds_names_that_are_linked_through_another():
    assert lookalike_groups(["ivy", "lvy", "Ivy"]) == [["Ivy", "ivy", "lvy"]]


def test_the_table_is_loaded_on_first_use():
    code = "import sys, keptword.lookalikes; print('confusable_homoglyphs' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
