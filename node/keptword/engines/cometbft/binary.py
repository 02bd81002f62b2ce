"""Finds the CometBFT program, and tells which release it is.

What `cometbft version` prints lags behind the release: v0.38.21 says 0.38.19, and v0.38.27 says 0.38.26. Go records
the true version of each module in the program, so that is read first.
"""

import mmap
import os
import re
import shutil
import subprocess
from pathlib import Path

from keptword.errors import Refusal

VARIABLE = "KEPTWORD_COMETBFT"
PINNED = "v0.38.27"
"""The Makefile builds this release. It is also the oldest that has no fault known to matter here."""
_REMEDY = (
    f"install it with `go install github.com/cometbft/cometbft/cmd/cometbft@{PINNED}`, "
    f"then put it on PATH or set {VARIABLE} to its path"
)
_MODULE = re.compile(rb"\tgithub\.com/cometbft/cometbft\t(v0\.38\.\d{1,6}[!-~]{0,80})\t")
_RELEASE = re.compile(r"v?0\.38\.(\d{1,6})(-?)")


def find_binary(setting: str | None = None) -> Path:
    """CometBFT 0.38 from `setting`, else from the environment's setting, else from PATH."""
    wanted = setting or os.environ.get(VARIABLE)
    found = shutil.which(os.path.expanduser(wanted or "cometbft"))
    if found is None:
        problem = f"there is no program at {wanted!r}" if wanted else "there is no cometbft on PATH"
        raise Refusal("cometbft_missing", f"{problem}; {_REMEDY}")
    path = Path(found).absolute()
    try:
        answer = subprocess.run(
            [path, "version"], stdin=subprocess.DEVNULL, capture_output=True, timeout=60, check=False
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Refusal("cometbft_missing", f"{path} does not run ({error}); {_REMEDY}") from None
    version = answer.stdout.decode(errors="replace").strip()
    if not _RELEASE.match(version):
        raise Refusal("cometbft_version", f"{path} has version {version[:40]!r}, not 0.38; {_REMEDY}")
    return path


def built_from(binary: Path) -> str | None:
    """The release in the program's Go build information. A wrapper script or an untagged build has none."""
    try:
        with binary.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as contents:
            match = _MODULE.search(contents)
            return match[1].decode() if match else None
    except (OSError, ValueError):
        return None


def outdated(release: str | None, reported: str) -> str | None:
    """A warning, unless the program is known to be no older than `PINNED`. `reported` is what it calls itself."""
    if _patch(release or reported) >= _patch(PINNED):
        return None
    finding = f"is {release}" if release else f"calls itself {reported[:40]}, and may be older than {PINNED}"
    return (
        f"this node's CometBFT {finding}. Before {PINNED}, one faulty validator can falsify a header's time "
        f"and stop the chain (GHSA-xhmq-g59g-c4cv); {_REMEDY}"
    )


def _patch(version: str) -> int:
    """Go names a commit before v0.38.N `v0.38.N-0.DATE-HASH`."""
    match = _RELEASE.match(version)
    return int(match[1]) - bool(match[2]) if match else -1
