"""Names that a reader could take for one another.

The judgement rests on Unicode's confusable skeletons (UTS 39, section 4). Their table changes with Unicode's
version, so a skeleton may warn people but must never reach anything that is hashed or stored for good. The
table is loaded on first use, because most commands never need it.
"""

import functools
import json
import re
import unicodedata
from collections.abc import Iterable
from importlib import resources

# The default-ignorable characters that are not format controls: joiners, fillers and variation selectors.
_IGNORABLE = re.compile(
    "[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u3164\ufe00-\ufe0f\uffa0\U000e0100-\U000e01ef]"
)


def skeleton(text: str) -> str:
    """The same for texts that print alike, such as `Acme` with a Latin and with a Cyrillic `A`."""
    if text.isascii():
        return text.translate(_prototypes())
    decomposed = _IGNORABLE.sub("", unicodedata.normalize("NFD", text))
    visible = "".join(character for character in decomposed if unicodedata.category(character) != "Cf")
    return unicodedata.normalize("NFD", visible.translate(_prototypes()))


def likeness_keys(name: str) -> frozenset[str]:
    """Two names look alike if they share a key. Case, accents, spaces and punctuation make no difference.

    One key would not do: `I` prints like `l` and is the capital of `i`, yet `Mail` is not `Mall`.
    """
    printed = _letters(skeleton(name))
    spelled = _letters(skeleton(_letters(name).casefold())).casefold()
    return frozenset((f"printed {printed}", f"spelled {spelled}"))


def lookalike_groups(names: Iterable[str]) -> list[list[str]]:
    """Every set of two or more different names that are linked by looking alike, in sorted order."""
    keys = {name: likeness_keys(name) for name in sorted(set(names))}
    holders: dict[str, list[str]] = {}
    for name, own in keys.items():
        for key in own:
            holders.setdefault(key, []).append(name)
    groups = []
    for name in keys:
        group, waiting = set(), [name]
        while waiting:
            member = waiting.pop()
            group.add(member)
            for key in keys[member]:
                waiting += holders.pop(key, ())
        if len(group) > 1:
            groups.append(sorted(group))
    return groups


def _letters(text: str) -> str:
    """The letters and digits of `text`, or all of it if it has none."""
    return "".join(filter(_is_spelling, unicodedata.normalize("NFKD", text))) or text


def _is_spelling(character: str) -> bool:
    # Indic and Thai vowels are marks too, but they spell another word. Accents end at U+036F.
    return character.isalnum() or (character > "\u036f" and unicodedata.category(character)[0] == "M")


@functools.cache
def _prototypes() -> dict[int, str]:
    """Each confusable character's prototype, as a table for `str.translate`."""
    data = resources.files("confusable_homoglyphs").joinpath("confusables.json").read_bytes()
    # The package lists each of Unicode's pairs in both directions, and wraps right-to-left text in marks.
    partners = {
        text.strip("\u200e"): [other["c"].strip("\u200e") for other in others]
        for text, others in json.loads(data).items()
    }
    table = {}
    for text, (other, *more) in partners.items():
        # A prototype has several partners or several characters. Of a lone pair, either may stand for both.
        if len(text) == 1 and not more and (len(partners[other]) > 1 or len(other) > 1 or other < text):
            table[ord(text)] = other
    return {point: prototype.translate(table) for point, prototype in table.items()}
