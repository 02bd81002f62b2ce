"""Guesses at what a person meant to type."""

from collections.abc import Iterable


def did_you_mean(typed: str, known: Iterable[str]) -> str:
    """A clause to end a message with, or nothing if no name is close."""
    # Every command imports this module, and only a mistyped one should pay for difflib.
    import difflib

    by_folded = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(typed.casefold(), by_folded, n=3)
    return f"; did you mean {' or '.join(repr(by_folded[name]) for name in near)}?" if near else ""
