"""The versions of the rules that this release runs."""

from keptword.errors import Refusal
from keptword.rules import v1, v2
from keptword.rules.ruleset import Rules

VERSIONS = {rules.version: rules for rules in (v1.RULES, v2.RULES)}
NEWEST = VERSIONS[max(VERSIONS)]


def known(version: int) -> Rules:
    """The rules that a user asked for."""
    if version not in VERSIONS:
        raise Refusal("unknown_rules", f"this release has rules 1 to {NEWEST.version}, not {version}")
    return VERSIONS[version]
