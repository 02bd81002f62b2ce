"""Finds the CometBFT program."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from keptword.errors import Refusal

VARIABLE = "KEPTWORD_COMETBFT"
_REMEDY = (
    "install it with `go install github.com/cometbft/cometbft/cmd/cometbft@v0.38.21`, "
    f"then put it on PATH or set {VARIABLE} to its path"
)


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
    if not re.match(r"v?0\.38\.\d", version):
        raise Refusal("cometbft_version", f"{path} has version {version[:40]!r}, not 0.38; {_REMEDY}")
    return path
