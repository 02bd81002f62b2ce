"""A node tells its peers which rules it can run in CometBFT's moniker, a name that older releases never read."""

import re

from keptword.rules.versions import NEWEST

_RULES = re.compile(r"\+rules([1-9][0-9]{0,5})\Z")


def make_moniker(name: str) -> str:
    """CometBFT takes only printable ASCII here."""
    return "".join(c for c in name if "!" <= c <= "~")[:200] + f"+rules{NEWEST.version}"


def newest_rules(moniker: str) -> int:
    match = _RULES.search(moniker)
    return int(match[1]) if match else 1
