"""What a contract offers to callers, and the check of their arguments against its annotations."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from keptword.vm.meter import Meter

MATCH_GAS = 8


@dataclass(frozen=True, slots=True)
class Param:
    name: str
    annotation: str
    required: bool


@dataclass(frozen=True, slots=True)
class Method:
    name: str
    params: tuple[Param, ...]
    settles: bool
    doc: str


@dataclass(frozen=True, slots=True, eq=False)
class Shape:
    """An annotation. `kind` is the Python type, or None for a union of `parts` (Any, if there are none)."""

    text: str
    kind: type | None
    parts: tuple["Shape", ...] = field(default=(), repr=False)
    fields: Mapping[str, "Shape"] | None = field(default=None, repr=False)
    has_tuple: bool = False


def matches(meter: Meter, shape: Shape, value: Any) -> bool:
    """Whether a value, already known to be of bounded depth, is what the annotation says."""
    meter.charge(MATCH_GAS)
    if shape.kind is None:
        for option in shape.parts:
            if matches(meter, option, value):
                return True
        return not shape.parts
    kind = type(value)
    if kind is not shape.kind:
        return False
    if shape.fields is not None:
        if len(value) != len(shape.fields):
            return False
        for name, part in shape.fields.items():
            if name not in value or not matches(meter, part, value[name]):
                return False
    elif shape.parts:
        for item in value.values() if shape.kind is dict else value:
            if not matches(meter, shape.parts[-1], item):
                return False
    return True
