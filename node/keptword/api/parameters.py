"""Kinds of path and query parameter. Each is a parser together with the schema of what it accepts."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from keptword.api.problems import bad_parameter, quoted
from keptword.protocol.names import MAX_AMOUNT

_DECIMAL = r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?"
_MAX_DECIMAL_CHARACTERS = 40


@dataclass(frozen=True, slots=True)
class Parameter:
    name: str
    description: str
    schema: dict[str, Any]
    expected: str
    """Ends the sentence "NAME must be ..."."""
    convert: Callable[[str], Any]
    """Returns None for text that it does not accept."""
    default: Any = None
    required: bool = False

    def parse(self, text: str) -> Any:
        value = self.convert(text)
        if value is None:
            raise bad_parameter(self.name, f"must be {self.expected}, not {quoted(text)}")
        return value


def integer(
    name: str, description: str, low: int = 0, high: int = MAX_AMOUNT, default: int | None = None
) -> Parameter:
    def convert(text: str) -> int | None:
        if len(text) <= 20 and text.isascii() and text.isdigit() and low <= int(text) <= high:
            return int(text)
        return None

    schema = {"type": "integer", "minimum": low, "maximum": high}
    return Parameter(name, description, schema, f"a whole number from {low} to {high}", convert, default)


def number(name: str, description: str, low: float, high: float, default: float | None = None) -> Parameter:
    def convert(text: str) -> float | None:
        value = _decimal(text)
        return value if value is not None and low <= value <= high else None

    schema = {"type": "number", "minimum": low, "maximum": high}
    return Parameter(name, description, schema, f"a number from {low} to {high}", convert, default)


def boolean(name: str, description: str, default: bool | None = False) -> Parameter:
    # Python's HTTP libraries spell a boolean True or 1.
    spellings = {"true": True, "True": True, "1": True, "false": False, "False": False, "0": False}
    return Parameter(name, description, {"type": "boolean"}, "true or false", spellings.get, default)


def choice(name: str, description: str, options: Sequence[str], default: str | None = None) -> Parameter:
    schema = {"type": "string", "enum": [*options]}
    convert = {option: option for option in options}.get
    return Parameter(name, description, schema, f"one of {', '.join(options)}", convert, default)


def text(
    name: str, description: str, longest: int = 256, shortest: int = 1, required: bool = False
) -> Parameter:
    def convert(value: str) -> str | None:
        return value if shortest <= len(value) <= longest else None

    schema = {"type": "string", "minLength": shortest, "maxLength": longest}
    expected = f"{shortest} to {longest} characters long"
    return Parameter(name, description, schema, expected, convert, None, required)


def pattern(
    name: str, description: str, shape: str, expected: str, convert: Callable[[str], Any]
) -> Parameter:
    matches = re.compile(shape).fullmatch
    schema = {"type": "string", "pattern": f"^(?:{shape})$"}
    return Parameter(
        name, description, schema, expected, lambda text: convert(text) if matches(text) else None
    )


def identifier(name: str, description: str) -> Parameter:
    """A hash, parsed to bytes."""
    return pattern(name, description, "[0-9a-fA-F]{64}", "64 hex digits", bytes.fromhex)


def after(shape: str, convert: Callable[[str], Any]) -> Parameter:
    expected = "the `next` of an earlier page of this route"
    return pattern("after", "The `next` of the page before.", shape, expected, convert)


def _decimal(text: str) -> float | None:
    """Unlike `float`, this takes no sign, NaN, infinity or underscore, though -0.0 is a way to write 0."""
    if text in ("-0", "-0.0"):
        return 0.0
    return float(text) if len(text) <= _MAX_DECIMAL_CHARACTERS and re.fullmatch(_DECIMAL, text) else None


LIMIT = integer("limit", "The most entries that the page may hold.", 1, 1000, 50)
