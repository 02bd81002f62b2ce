"""The first release, installed from this repository's history into an environment of its own."""

import fcntl
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from io import BytesIO

import pytest

from tests.shared_data import ROOT

COMMIT = "45b1985"


@cache
def released():
    """The folder with its `python` and `keptword`. It is installed once, and kept in .tools."""
    folder = (ROOT / ".tools").resolve() / f"release-{COMMIT}"
    folder.parent.mkdir(exist_ok=True)
    with open(f"{folder}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "installed").exists():
            _install(folder)
    return folder / "bin"


def run_released(home, program, *args):
    done = subprocess.run(
        [released() / program, *map(str, args)],
        env={**os.environ, "KEPTWORD_HOME": str(home)},
        cwd=home,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr + done.stdout
    return done.stdout


def _install(folder):
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True)
    if archive.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this checkout lacks the commit {COMMIT}")
    shutil.rmtree(folder, ignore_errors=True)
    with tempfile.TemporaryDirectory() as source, tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        files.extractall(source)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run(
            [folder / "bin/pip", "install", "-q", "-c", "constraints.txt", "."], cwd=source, check=True
        )
    (folder / "installed").touch()
