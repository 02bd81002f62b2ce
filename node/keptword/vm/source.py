"""Turns source into a syntax tree, the same one on every version of Python.

Parsers differ in f-strings, escapes, Unicode names and their own limits. So a scan first holds the text to
the spelling on which all agree, and to sizes that none of them finds hard.
"""

import ast
import re

from keptword.vm.advice import KEYWORDS, NO_FLOATS
from keptword.vm.failures import SourceError
from keptword.vm.limits import MAX_BRACKET_DEPTH, MAX_NAME_LENGTH, MAX_SOURCE_BYTES

# Controls, surrogates, and the marks that make text read in another order than it runs.
_HIDDEN = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# Atomic groups stand for possessive quantifiers, which match wrongly before Python 3.11.5.
_TOKEN = re.compile(
    r"""
    (?![ \n])  # No token starts so, and saying it spares trying each kind on a source that is mostly blank.
    (?: (?P<comment>\#[^\n]*)
    | (?P<string>(?P<prefix>[A-Za-z]{0,2})(?P<quoted>
        \"{3}(?>(?:[^"\\]|\\.|"(?!""))*)\"{3} | '{3}(?>(?:[^'\\]|\\.|'(?!''))*)'{3}
        | (?!\"{3})"(?>(?:[^"\\\n]|\\.)*)" | (?!'{3})'(?>(?:[^'\\\n]|\\.)*)'))
    | (?P<word>[A-Za-z_]\w*)
    | (?P<number>\.?[0-9][\w.]*)
    | (?P<opening>[(\[{])
    | (?P<closing>[)\]}])
    | (?P<stray>[^ \n!%&*+,\-./:;<=>@^|~]) )
    """,
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_INTEGER = re.compile(r"[0-9](?:_?[0-9])*|0[xX](?:_?[0-9a-fA-F])+|0[oO](?:_?[0-7])+|0[bB](?:_?[01])+")
_BYTE_ESCAPE = r"""[\n\\'"nrt]|x[0-9a-fA-F]{2}"""
_TEXT_ESCAPE = _BYTE_ESCAPE + r"|u(?![dD][89a-fA-F])[0-9a-fA-F]{4}|U00(?:0[1-9a-fA-F]|10)[0-9a-fA-F]{4}"
_BYTES = re.compile(rf"(?>(?:[^\\]|\\(?:{_BYTE_ESCAPE}))*)")
_TEXT = re.compile(rf"(?>(?:[^\\]|\\(?:{_TEXT_ESCAPE}))*)")
_FIELD = re.compile(
    r"""\{\{|\}\}|\{((?>(?:[\w ()\[\].,+\-*/%]|'[\w .,\-]*'|"[\w .,\-]*")+))\}|[{}]""", re.ASCII
)
_STRAY = {
    "\t": ("a tab stands outside a string", "Indent with spaces."),
    "\\": ("a backslash stands outside a string", "Wrap a long line in parentheses."),
    '"': ("a string is never closed", "Add the closing quote."),
    "'": ("a string is never closed", "Add the closing quote."),
}
_FIELD_TOKEN = re.compile(r"\w+|\S", re.ASCII)
# Each of these makes so much code that CPython's compiler takes as long over it as over this many other tokens.
_WEIGHTS = {"def": 10, "for": 13, "while": 4, "in": 2, "<": 2, ">": 2}


def count_tokens(source: str, most: int) -> int:
    """Count names, numbers, strings, comments, other signs and ends of statements, and give up over `most`.

    The count bounds the time that compiling takes, and is the same on every version of Python.
    """
    count = end = depth = 0
    may_end = False
    for token in _TOKEN.finditer(text := _normalised(source)):
        count += _count_gap(text[end : token.start()], may_end) + _WEIGHTS.get(token[0], 1)
        kind, end = token.lastgroup, token.end()
        if token["prefix"] == "f":
            fields = " ".join(_FIELD.findall(token["quoted"]))
            count += 1 + token["quoted"].count("{")
            count += sum(_WEIGHTS.get(each, 1) for each in _FIELD_TOKEN.findall(fields))
        # The scan refuses a stray sign, so nothing after one is ever parsed.
        if count > most or kind == "stray":
            return min(count, most + 1)
        depth += (kind == "opening") - (kind == "closing")
        may_end = depth <= 0 and kind != "comment"
    return min(count + _count_gap(text[end:], may_end), most + 1)


def _count_gap(gap: str, may_end: bool) -> int:
    """The signs between two tokens. A line break that ends a statement counts as the `;` that could stand for it."""
    if gap in ("", " "):
        return 0
    breaks = gap.count("\n")
    signs = len(gap) - gap.count(" ") - breaks
    return signs + gap.count("<") + gap.count(">") + (may_end and breaks > 0)


def _normalised(source: str) -> str:
    return source.removeprefix("\ufeff").replace("\r\n", "\n") + "\n"


def parse(source: str, most_tokens: int | None = None) -> ast.Module:
    if len(source) > MAX_SOURCE_BYTES or len(source.encode(errors="replace")) > MAX_SOURCE_BYTES:
        raise SourceError(
            1,
            f"the source is over {MAX_SOURCE_BYTES:,} bytes",
            "Split it into contracts that call one another.",
        )
    if most_tokens and count_tokens(source, most_tokens) > most_tokens:
        raise SourceError(
            1, f"the source has over {most_tokens:,} tokens", "Split it into contracts that call one another."
        )
    text = _normalised(source)
    if hidden := _HIDDEN.search(text):
        raise SourceError(
            _line(text, hidden.start()),
            f"the invisible character U+{ord(hidden[0]):04X} is not allowed",
            "Remove it, or write it as an escape in a string.",
        )
    _scan(text, text, 0, 0)
    try:
        return ast.parse(text)
    except SyntaxError as error:
        raise SourceError(error.lineno or 1, error.msg.rstrip("."), "Write valid Python 3.11.") from None
    except (RecursionError, MemoryError):
        # The checker's bounds on nesting are far below any parser's, so it would have refused this too.
        raise SourceError(1, "the code nests too deeply", "Break it into shorter statements.") from None


def _line(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def _scan(text: str, part: str, offset: int, depth: int) -> None:
    """Check the tokens of `part`, which is the whole text or a field of an f-string at `offset`."""
    for token in _TOKEN.finditer(part):
        kind, spelling = token.lastgroup, token[0]
        complaint = None
        if kind == "word":
            if spelling in KEYWORDS:
                complaint = f"`{spelling}` is not supported", KEYWORDS[spelling]
            elif len(spelling) > MAX_NAME_LENGTH:
                complaint = f"a name is over {MAX_NAME_LENGTH} characters long", "Shorten it."
            elif spelling.startswith("__"):
                complaint = f"`{spelling}` is one of Python's own names", "Use a name without leading __."
        elif kind == "opening":
            depth += 1
            if depth > MAX_BRACKET_DEPTH:
                complaint = f"brackets nest over {MAX_BRACKET_DEPTH} deep", "Give the inner parts names."
        elif kind == "closing":
            depth -= 1
        elif kind == "string":
            complaint = _check_string(text, token, offset, depth)
        elif kind == "number":
            if len(spelling) > 160 or not _INTEGER.fullmatch(spelling):
                complaint = f"`{spelling[:40]}` is not an integer that contracts can hold", NO_FLOATS
        elif kind == "stray":
            complaint = _STRAY.get(spelling) or (
                f"U+{ord(spelling):04X} stands outside a string or comment",
                "Write names in ASCII letters, digits and _.",
            )
        if complaint:
            raise SourceError(_line(text, offset + token.start()), *complaint)


def _check_string(text: str, token: re.Match[str], offset: int, depth: int) -> tuple[str, str] | None:
    prefix, quoted = token["prefix"], token["quoted"]
    if prefix not in ("", "b", "f", "r"):
        return (
            f"the string prefix `{prefix}` is not supported",
            "Use b, f or r, or put a space before the quote.",
        )
    if prefix != "r" and "\\" in quoted and not (_BYTES if prefix == "b" else _TEXT).fullmatch(quoted):
        return (
            "a string has an unsupported escape",
            r"Use \\, \', \", \n, \r, \t, \xNN, \uNNNN or \UNNNNNNNN.",
        )
    if prefix != "f":
        return None
    if "\n" in quoted or quoted[:3] in ('"""', "'''"):
        return (
            "an f-string is triple-quoted or spans lines",
            "Put one-line f-strings side by side in parentheses.",
        )
    for field in _FIELD.finditer(quoted):
        if field[0] in ("{", "}") or (field[1] and quoted[0] in field[1]):
            return (
                "an f-string field is not a simple expression",
                "Work the value out first and write {name}, with no format; write {{ for a brace.",
            )
        if field[1]:
            _scan(text, field[1], offset + token.start(), depth + 1)
    return None
