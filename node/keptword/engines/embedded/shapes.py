"""Turns decoded MessagePack into named tuples, refusing whatever does not match their annotations."""

from collections.abc import Callable
from functools import cache
from types import UnionType
from typing import Annotated, Any, get_args, get_origin, get_type_hints

Reader = Callable[[Any], Any]

MAX_INTEGER = 2**62
"""Leaves room to add to any height, round or time and still encode it."""


class MisshapenError(ValueError):
    pass


@cache
def reader(shape: Any) -> Reader:
    """Reads scalars, named tuples, `X | None` and `tuple[X, ...]`, with `Annotated[X, n]` bounding a length."""
    origin, arguments = get_origin(shape), get_args(shape)
    if origin is Annotated:
        return _bounded(reader(arguments[0]), arguments[1])
    if origin is UnionType:
        present = reader(arguments[0])
        return lambda value: None if value is None else present(value)
    if origin is tuple:
        item = reader(arguments[0])
        return lambda value: tuple(map(item, _exactly(tuple, value)))
    if shape is int:
        return _integer
    if shape in (bytes, str, bool):
        return lambda value: _exactly(shape, value)
    fields = [reader(hint) for hint in get_type_hints(shape, include_extras=True).values()]
    return lambda value: shape._make(
        [read(part) for read, part in zip(fields, _exactly(tuple, value), strict=True)]
    )


def _exactly(kind: type, value: Any) -> Any:
    if type(value) is not kind:
        raise MisshapenError(f"expected {kind.__name__}, found {type(value).__name__}")
    return value


def _integer(value: Any) -> Any:
    if not -1 <= _exactly(int, value) <= MAX_INTEGER:
        raise MisshapenError("an integer is out of range")
    return value


def _bounded(read: Reader, limit: int) -> Reader:
    def read_bounded(value: Any) -> Any:
        result = read(value)
        if len(result) > limit:
            raise MisshapenError(f"{len(result)} items where at most {limit} are allowed")
        return result

    return read_bounded
