"""Records all that the release under way fixes for good: python -m tests.formats.record_release

It may be run again until the release is tagged. The next release sets its own version and names here, so that it
records beside these fixtures and not over them.
"""

import subprocess
import sys

from keptword.rules.versions import NEWEST
from tests.formats import record_blocks, record_home, record_network, surface
from tests.shared_data import ROOT

VERSION = "0.2.0"


def record():
    if subprocess.run(["git", "tag", "--list", f"v{VERSION}"], cwd=ROOT, capture_output=True).stdout:
        sys.exit(
            f"{VERSION} is released, and its fixtures never change. Name the next release in {__file__}."
        )
    record_blocks.record("rules-2")
    record_home.record("format-2")
    record_network.record("release-2-four-validators", "embedded", founded_on=NEWEST.version)
    record_network.record("release-2-cometbft", "cometbft", founded_on=NEWEST.version - 1)
    surface.record(VERSION)


if __name__ == "__main__":
    record()
