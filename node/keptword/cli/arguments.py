"""A contract call's arguments, typed as NAME=VALUE."""

import json
import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import click

from keptword.cli.options import Command
from keptword.cli.values import AMOUNT, in_seconds, parse_amount, parse_duration, parse_moment
from keptword.errors import Refusal
from keptword.protocol.names import is_address

_AMOUNT = re.compile(r"[0-9][0-9,.]*[.,][0-9]+")
_DURATION = re.compile(r"(?:[0-9.]+[smhdw])+")
_MOMENT = re.compile(r"\+(?:[0-9.]+[smhdw])+|now|[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ].+)?")


@dataclass(frozen=True)
class Surroundings:
    """Where `@name` and `+3d` get their meaning."""

    address_of: Callable[[str], str]
    now: Callable[[], int] = lambda: int(time.time())


def call_arguments(command: Command) -> Command:
    """Add what a call is made of: `contract`, `method`, `pairs`, `args_json` and `pay`."""
    for parameter in (
        click.option("--pay", type=AMOUNT, help="The most that a member's contract may take from you."),
        click.option(
            "--args", "args_json", metavar="JSON", help="Arguments as a JSON object, taken literally."
        ),
        click.argument("pairs", nargs=-1, metavar="[NAME=VALUE]..."),
        click.argument("method"),
        click.argument("contract"),
    ):
        parameter(command)
    return command


def parse_arguments(
    pairs: Sequence[str],
    args_json: str | None,
    pay: int | None,
    around: Surroundings,
    annotations: Mapping[str, str],
) -> dict[str, Any]:
    """`annotations` holds the parameters' types where they are known. A `str` is never taken for a number."""
    args = _literal(args_json)
    for pair in [*pairs, *([] if pay is None else [f"pay={pay}"])]:
        name, equals, text = pair.partition("=")
        if not equals or not name:
            raise Refusal("bad_arguments", f"{pair!r} is not an argument; write it as NAME=VALUE")
        if name in args:
            raise Refusal("bad_arguments", f"the argument {name} is given twice")
        try:
            args[name] = _value(text, annotations.get(name, "").removesuffix(" | None"), around)
        except (ValueError, RecursionError):
            expected = "hex" if annotations.get(name, "").startswith("bytes") else "JSON"
            raise Refusal("bad_arguments", f"the value of {name} is not valid {expected}") from None
    return args


def _literal(args_json: str | None) -> dict[str, Any]:
    try:
        args = json.loads("{}" if args_json is None else args_json)
    except (ValueError, RecursionError) as error:
        raise Refusal("bad_arguments", f"--args is not valid JSON: {error}") from None
    if not isinstance(args, dict):
        raise Refusal("bad_arguments", '--args must be a JSON object, such as {"amount": 1250}')
    return args


def _value(text: str, annotation: str, around: Surroundings) -> Any:
    if text.startswith("@"):
        return text[1:] if text.startswith("@@") else around.address_of(text[1:])
    if annotation == "bytes":
        return bytes.fromhex(text)
    if annotation.startswith("str") or is_address(text):
        return text
    if text.startswith(("[", "{", '"')):
        return _within(json.loads(text, parse_float=parse_amount), annotation, around)
    if text in ("true", "false", "null"):
        return json.loads(text)
    return int(text) if re.fullmatch(r"0|-?[1-9][0-9]{0,30}", text) else _number(text, around)


def _within(value: Any, annotation: str, around: Surroundings) -> Any:
    """Inside JSON, text stays text, except for `@name` and where only numbers can stand."""
    if isinstance(value, list):
        return [_within(item, annotation, around) for item in value]
    if isinstance(value, dict):
        return {name: _within(item, annotation, around) for name, item in value.items()}
    if isinstance(value, str) and (value.startswith("@") or annotation.rstrip("]").endswith("int")):
        return _value(value, "int", around)
    return value


def _number(text: str, around: Surroundings) -> int | str:
    if _AMOUNT.fullmatch(text):
        return parse_amount(text)
    if _DURATION.fullmatch(text):
        return parse_duration(text)
    if _MOMENT.fullmatch(text):
        return in_seconds(parse_moment(text), around.now)
    return text
