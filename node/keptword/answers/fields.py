"""The kinds of field that several topics share, and the marks for what a Python type cannot say."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, TypedDict, TypeVar

_Class = TypeVar("_Class")


class Keywords:
    """JSON Schema keywords for a field, inside `Annotated`."""

    def __init__(self, **keywords: object) -> None:
        self.keywords = keywords


def published(**keywords: object) -> Callable[[_Class], _Class]:
    """JSON Schema keywords for a whole answer, such as a `title` other than its class's name."""

    def mark(answer: _Class) -> _Class:
        answer.__keywords__ = keywords  # type: ignore[attr-defined]
        return answer

    return mark


NEVER_SERVED = Keywords()
"""Marks a field that the SDK adds, and that the schema therefore leaves out."""
ALWAYS_SERVED = Keywords()
"""Marks a field that every node gives, although an answer that the SDK works out may lack it."""

Count = Annotated[int, Keywords(minimum=0)]
Amount = Annotated[Count, Keywords(description="In cents.")]
Time = Annotated[int, Keywords(description="Unix seconds.")]
Height = Annotated[Count, Keywords(description="The block as of which this answer holds.")]
Probability = Annotated[float, Keywords(minimum=0, maximum=1)]
Hex = Annotated[str, Keywords(pattern="^[0-9a-f]{64}$")]
Names = Annotated[
    dict[str, str], Keywords(description="The names of the members that this answer mentions, by address.")
]
Document = dict[str, Any]
"""An object whose fields are defined elsewhere, such as by a contract."""
Role = Literal["buyer", "seller", "carrier", "arbiter"]


class Page(TypedDict):
    next: str | None
    """Pass it as `after` for the next page. Null after the last."""
    height: Height
