"""The examples in docs/devnet.md."""

import re
import shlex
import subprocess
import sys

from keptword_devnet.launcher import Devnet
from tests.shared_data import ROOT
from tests.support import run_cli

PAGE = (ROOT / "docs/devnet.md").read_text()


def example(language):
    (text,) = re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)
    return text


def test_the_commands(tmp_path):
    try:
        outputs = [run_cli(tmp_path, *shlex.split(line)[1:]).stdout for line in example("sh").splitlines()]
    finally:
        Devnet(tmp_path).down()
    assert [output.count(" running ") for output in outputs] == [4, 0, 3, 4, 0]


def test_the_program(tmp_path):
    try:
        printed = subprocess.check_output([sys.executable, "-c", example("python")], cwd=tmp_path, text=True)
    finally:
        Devnet(tmp_path / "scratch").down()
    assert re.fullmatch(r"[0-9a-f]{64}\n", printed)
