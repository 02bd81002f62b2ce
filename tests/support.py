"""Helpers for tests that use real processes."""

import json
import os
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path

from keptword_devnet.launcher import Devnet

KEPTWORD = Path(sys.executable).with_name("keptword")
LOG_LINES_SHOWN = 40

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def run_cli(home, *args, check=True, input=None, env=None):
    """Run the installed command with `home` as KEPTWORD_HOME. No run may end in a traceback."""
    done = subprocess.run(
        [KEPTWORD, *map(str, args)],
        env={**os.environ, "KEPTWORD_HOME": str(home), **(env or {})},
        input=input or "",
        capture_output=True,
        text=True,
        timeout=280,
    )
    assert "Traceback" not in done.stderr, done.stderr
    if check:
        assert done.returncode == 0, done.stderr + done.stdout
    return done


def cli_json(home, *args, **options):
    return json.loads(run_cli(home, *args, "--json", **options).stdout)


def get(url):
    with _direct.open(url, timeout=30) as response:
        return json.load(response)


def eventually(condition, timeout_s=60):
    """The first true value of `condition()`. A failed assertion or connection counts as "not yet"."""
    deadline = time.monotonic() + timeout_s
    while True:
        late = time.monotonic() > deadline
        try:
            if value := condition():
                return value
        except (AssertionError, OSError):
            if late:
                raise
        assert not late, f"still false after {timeout_s} s"
        time.sleep(0.05)


def await_reports(*urls):
    """Until these nodes know which rules each validator has. After a restart, a link can take long to come back."""
    for url in urls:
        eventually(
            lambda url=url: all(each["newest_rules"] for each in get(f"{url}/v1/validators")["validators"])
        )


@contextmanager
def devnet_in(folder, **options):
    """A running devnet on free ports. Its logs are printed at the end, which pytest shows after a failure."""
    if options.get("engine") == "cometbft":
        from tests.cometbft_binary import cometbft_binary

        options["env"] = {"KEPTWORD_COMETBFT": str(cometbft_binary()), **options.get("env", {})}
    net = Devnet(folder)
    try:
        net.up(**{"port": 0, **options})
        yield net
    finally:
        net.down()
        for log in sorted(net.home.glob("devnet/*/node.log")):
            print(*log.read_text(errors="replace").splitlines()[-LOG_LINES_SHOWN:], sep="\n")
