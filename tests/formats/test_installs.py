"""The three ways of getting Keptword. Each, on its own Python and hash seed, also runs the recorded chain again."""

import json
import os
import subprocess
import sys

import pytest

from keptword_devnet.launcher import Devnet
from tests.formats.record import unpack
from tests.pythons import find_python
from tests.shared_data import ROOT

BYTES_KEPT_OF_STRANGE_KEYS = """
import tracemalloc
from keptword.protocol.encoding import decode, encode

tracemalloc.start()
for number in range(1000):
    decode(encode({f"{number:10000}": 0}))
print(tracemalloc.get_traced_memory()[0])
"""


def run(*command, cwd, **env):
    done = subprocess.run(command, cwd=cwd, env=os.environ | env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def clone(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    run("git", "clone", "--quiet", ROOT, "clone", cwd=tmp_path)
    return tmp_path / "clone"


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("KEPTWORD_HOME", str(tmp_path / "home"))
    yield tmp_path / "home"
    Devnet(tmp_path / "home").down()


def check(demo_output, keptword, home, hash_seed):
    assert "budget-bo" in demo_output
    assert len(Devnet(home).urls) == 4
    expected = unpack("format-1", home.with_name("recorded"))
    audit = [keptword, "node", "audit", "--home", "recorded/devnet/node0", "--json"]
    assert (
        json.loads(run(*audit, cwd=home.parent, PYTHONHASHSEED=hash_seed))["app_hash"] == expected["app_hash"]
    )


def install(version, source, folder):
    run(find_python(version), "-m", "venv", "env", cwd=folder)
    run("env/bin/pip", "install", "--quiet", "-c", ROOT / "constraints.txt", source, cwd=folder)
    return folder / "env/bin/keptword"


def test_make_demo_in_a_fresh_clone(clone, home):
    output = run("make", "demo", f"PYTHON={find_python('3.11')}", cwd=clone)
    check(output, clone / ".venv/bin/keptword", home, "1")


def test_from_a_git_url(clone, home, tmp_path):
    keptword = install("3.12", f"git+{clone.as_uri()}", tmp_path)
    check(run(keptword, "demo", cwd=tmp_path), keptword, home, "22")
    assert int(run(keptword.with_name("python"), "-c", BYTES_KEPT_OF_STRANGE_KEYS, cwd=tmp_path)) < 100_000


def test_from_a_wheel(home, tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    keptword = install("3.13", next(tmp_path.glob("*.whl")), tmp_path)
    check(run(keptword, "demo", cwd=tmp_path), keptword, home, "333")
