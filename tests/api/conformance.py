"""Runs Schemathesis against a devnet node of our own. `python -m tests.api.conformance` is the long run."""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.api.malformed import CLOCK, stock
from tests.support import devnet_in

# A schema cannot say that bytes must be a transaction, that text must be JSON, or that one parameter needs another,
# so on those routes a request that fits the schema may still get a 400.
EXCEPTIONS = """
[[operations]]
include-path-regex = "^/v1/(txs|txs/batch|dry-run|orders|rankings|reputation/.*)$"
checks.positive_data_acceptance.expected-statuses = ["2xx", "400", "404", "409"]

[[operations]]
include-path = "/v1/contracts/{name}/read/{method}"
checks.positive_data_acceptance.expected-statuses = ["2xx", "400", "404", "409"]
"""
GOOD_READ = 'parameters = { name = "oracle", method = "answer", args = "{}", sender = "bob" }'
"""It belongs to the last of those operations."""


def run_schemathesis(net, good, folder, phases, examples):
    """With `good` values for the parameters that they name, most requests reach a real account or order."""
    known = {**good, "timeout": 0, "min_height": 0} if good else {}
    # It would put our height in place of one that it means to be invalid, and then expect a refusal.
    known.pop("height", None)
    values = "".join(f"{name} = {value!r}\n" for name, value in known.items())
    (folder / "schemathesis.toml").write_text(
        f"[parameters]\n{values}{EXCEPTIONS}{GOOD_READ if good else ''}"
    )
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{net.urls[0]}/openapi.json"]
    options = ["--checks=all", f"--phases={phases}", f"--max-examples={examples}", "--request-timeout=60"]
    options += ["--generation-deterministic", "--suppress-health-check=all", "--no-color"]
    done = subprocess.run([*command, *options], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home, devnet_in(Path(home), nodes=1, clock=CLOCK) as devnet:
        # The coverage phase would put a good value in place of one that it means to be invalid, and expect a refusal.
        for values, phases in ((stock(devnet), "fuzzing,stateful"), ({}, "coverage,fuzzing,stateful")):
            print(run_schemathesis(devnet, values, Path(home), phases, examples=25), flush=True)
