"""The text that schedules an upgrade. Every release must read it alike, so its form never changes."""

import re
from hashlib import sha256
from typing import NamedTuple, Self

NAME_PREFIX = "rules_"

_TEXT = '''"""Approving this contract changes the rules of the chain. It has no code."""

CHAIN = "{}"
RULES = {}
RELEASE = "{}"
BUILT_INS = "{}"
AT_HEIGHT = {}
'''
_HASH = "([0-9a-f]{64})"
_FIELDS = (_HASH, "([1-9][0-9]{0,5})", "([0-9A-Za-z.+-]{1,32})", _HASH, "(0|[1-9][0-9]{0,14})")
_PATTERN = re.compile(re.escape(_TEXT).replace(r"\{\}", "{}").format(*_FIELDS))


class Manifest(NamedTuple):
    chain: str
    """The hash of the genesis."""
    rules: int
    release: str
    """The first release that runs them, so that a node without them can say what it needs."""
    built_ins: str
    """The hash of their built-in contracts."""
    at_height: int
    """They apply from this block, or from the one after the last approval if that comes later."""

    @property
    def source(self) -> str:
        return _TEXT.format(*self)

    def name(self, attempt: int = 0) -> str:
        """Admins who ask for the same upgrade find the same name. Any member can take a name, so there are more."""
        return f"{NAME_PREFIX}{self.rules}_{sha256(f'{attempt} {self.source}'.encode()).hexdigest()[:12]}"

    @classmethod
    def parse(cls, name: str, source: str) -> Self | None:
        match = _PATTERN.fullmatch(source) if name.startswith(NAME_PREFIX) else None
        return match and cls(match[1], int(match[2]), match[3], match[4], int(match[5]))
