"""Acceptance, results, codes and gas are the same on every supported Python and under every hash seed."""

import ast
import hashlib
import os
import re
import subprocess
from pathlib import Path

import msgpack
import pytest

import keptword
from tests.pythons import find_python, system_python
from tests.shared_data import ROOT
from tests.vm import transcript
from tests.vm.support import as_main, outcome

# A change to this digest or to the prices below is a change to consensus: existing chains would not replay.
TRANSCRIPT_SHA256 = "0be3d3fc248840f3492510cde77f57b908af9b7c7b486b6ba7fcb1b4b0a76bcb"


@pytest.fixture(scope="module")
def lines():
    return transcript.lines()


def test_the_transcript_is_pinned(lines):
    assert hashlib.sha256("\n".join(lines).encode()).hexdigest() == TRANSCRIPT_SHA256


@pytest.mark.parametrize(
    ("version", "hash_seed"), [("3.11", "0"), ("3.12", "1"), ("3.13", "4242"), ("system", "7")]
)
def test_another_interpreter_and_hash_seed_see_the_same(version, hash_seed, lines, tmp_path):
    # Under another version, msgpack falls back to its pure Python codec, which must agree as well.
    (tmp_path / "msgpack").symlink_to(Path(msgpack.__file__).parent)
    path = os.pathsep.join(map(str, [tmp_path, Path(keptword.__file__).parent.parent, ROOT]))
    python = system_python() if version == "system" else find_python(version)
    done = subprocess.run(
        [python, "-B", "-W", "error", "-m", "tests.vm.transcript"],
        env=os.environ | {"PYTHONPATH": path, "PYTHONHASHSEED": hash_seed},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == lines


def test_no_pattern_repeats_a_group_possessively():
    """Python matches such a pattern wrongly before 3.11.5. An atomic group does the same job on every release."""
    paths = [path for folder in ("node", "devnet") for path in (ROOT / folder).rglob("*.py")]
    possessive = re.compile(r"(?<!\()\)(?:[*+?]|\{[\d,]+\})\+")
    found = [
        f"{path}:{node.lineno}"
        for path in paths
        if possessive.search(text := path.read_text("utf-8"))
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Constant) and possessive.search(str(node.value))
    ]
    assert paths and not found


@pytest.mark.parametrize(
    ("body", "gas"),
    [
        ("pass", 41),
        ("x = 1 + 2", 48),
        ("for _ in range(1000):\n    pass", 4058),
        ("x = 'a' * 8000", 1058),
        ("x = [0] * 1000", 1064),
        ("x = sorted(range(1000))", 21175),
        ("x = f'{1} and {2}'", 81),
        ("now()", 62),
    ],
)
def test_prices(body, gas):
    assert outcome(as_main(body)) == ("ok", None, gas)
