"""Finds members and categories by what a person typed, and suggests near names at a cost that does not grow."""

import unicodedata
from collections.abc import Iterable
from difflib import SequenceMatcher
from heapq import nlargest
from itertools import islice

from keptword.api.problems import Problem, quoted
from keptword.host import Member
from keptword.ledger.directory import Directory
from keptword.protocol.names import is_address

MAX_SUGGESTIONS = 3
FIRST_NAMES = 200
"""Always compared, so that on a small chain even a slip in the first letter is caught."""
NAMES_PER_PREFIX = 25


def find_member(directory: Directory, who: str) -> Member | None:
    return directory.member(who) or (directory.member(who.lower()) if is_address(who.lower()) else None)


def member(directory: Directory, who: str) -> Member:
    found = find_member(directory, who)
    if found is not None:
        return found
    if is_address(who):
        raise Problem("unknown_account", f"no member has the address or key {who}")
    raise Problem(
        "unknown_account", f"no member is called {quoted(who)}", suggest=lambda: near_members(directory, who)
    )


def check_category(directory: Directory, name: str | None) -> None:
    if name is not None and not directory.is_category(name):
        detail = f"there is no category {quoted(name)} (/v1/categories lists them)"
        raise Problem("unknown_category", detail, "category", lambda: nearest(name, directory.categories()))


def names_of(directory: Directory, addresses: Iterable[str | None]) -> dict[str, str]:
    members = {address: directory.member(address) for address in {*addresses} if address}
    return {address: found["name"] for address, found in sorted(members.items()) if found}


def spellings(text: str) -> list[str]:
    """The likely ways in which a name that starts with `text` is cased."""
    text = unicodedata.normalize("NFC", text)
    return [*dict.fromkeys([text, text.lower(), text.capitalize(), text.title(), text.upper()])]


def near_members(directory: Directory, typed: str) -> list[str]:
    stem = typed.strip()
    prefixes = {prefix for length in (1, 2, 4, 8, 16, len(stem) - 1) for prefix in spellings(stem[:length])}
    names = {name for name, _ in islice(directory.names(), FIRST_NAMES)}
    if len(names) == FIRST_NAMES:
        for prefix in prefixes:
            names.update(name for name, _ in islice(directory.names(prefix=prefix), NAMES_PER_PREFIX))
    return nearest(typed, names)


def nearest(typed: str, names: Iterable[str]) -> list[str]:
    """Whatever the case and accents. Shared pairs of letters pick the few that are worth a close comparison."""
    wanted = fold(typed[:80])
    pairs = _pairs(wanted)
    folded = {name: fold(name) for name in sorted(names)}
    likely = nlargest(
        8, folded, key=lambda name: len(pairs & _pairs(folded[name])) / (len(name) + len(wanted))
    )
    likeness = {name: SequenceMatcher(None, wanted, folded[name]).ratio() for name in likely}
    close = [name for name in likely if likeness[name] >= 0.6 or (len(wanted) > 2 and wanted in folded[name])]
    return sorted(close, key=lambda name: -likeness[name])[:MAX_SUGGESTIONS]


def fold(text: str) -> str:
    if text.isascii():
        return text.strip().lower()
    letters = unicodedata.normalize("NFKD", text.strip().casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _pairs(text: str) -> set[tuple[str, str]]:
    return set(zip(" " + text, text + " ", strict=True))
