"""Finds the other supported interpreters."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


def find_python(version):
    if version == "{}.{}".format(*sys.version_info):
        return sys.executable
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for candidate in [*pyenv.glob(f"versions/{version}.*/bin/python"), shutil.which(f"python{version}")]:
        if candidate and subprocess.run([candidate, "-c", ""], capture_output=True).returncode == 0:
            return candidate
    pytest.skip(f"Python {version} is not installed")


def system_python():
    """A distribution may stay on an early patch release for years, as Debian 12 does on 3.11.2."""
    found = shutil.which("python3", path=os.defpath)
    if not found or subprocess.run([found, "-c", "import tomllib"], capture_output=True).returncode:
        pytest.skip("the system has no Python 3.11 or later")
    return found
