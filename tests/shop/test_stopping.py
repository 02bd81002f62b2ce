"""What the command behind `make shop` leaves when it is killed."""

import subprocess
import sys
from pathlib import Path

from examples.shop.__main__ import answers
from examples.shop.settings import load_settings
from keptword_devnet.launcher import Devnet
from tests.support import eventually


def test_kill_9_of_the_launcher_stops_its_node_and_all_its_parts(tmp_path):
    command, net = (
        [sys.executable, "-m", "examples.shop", "--home", tmp_path, "--port", "0"],
        Devnet(tmp_path),
    )
    try:
        with subprocess.Popen(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE) as launcher:
            try:
                assert launcher.stdout.readline().startswith(b"Shop") and net.running()
            finally:
                launcher.kill()
        settings = load_settings(tmp_path / "backend")
        eventually(
            lambda: not (net.running() or answers(settings.shop_url) or answers(settings.providers_url))
        )
    finally:
        net.down()
