"""The built-in contracts, in a folder for each version of the rules. The VM runs their source; nothing imports them.

A version's folder holds only the contracts that it changes. A released folder never changes, as chains hash its text.
"""

import re
from pathlib import Path

_FOLDER = Path(__file__).parent


def sources(rules: int | None = None) -> dict[str, str]:
    """Each contract's text under a version of the rules, by default the newest."""
    versions = sorted(int(folder.name[1:]) for folder in _FOLDER.glob("v[0-9]*"))
    rules = rules or versions[-1]
    paths = {
        path.stem: path
        for version in versions
        if version <= rules
        for path in (_FOLDER / f"v{version}").glob("[a-z]*.py")
    }
    texts = {name: paths[name].read_text("utf-8") for name in sorted(paths)}
    # A genesis says through this line which rules it starts on, also when they leave `market` as it was.
    texts["market"] = re.sub(r"(?m)^RULES = \d+$", f"RULES = {rules}", texts["market"])
    return texts
