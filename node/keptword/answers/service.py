"""What a node says about itself and about a request that it refuses."""

from typing import Literal, NotRequired, TypedDict

from keptword.answers.fields import Height, published


class Health(TypedDict):
    status: Literal["ok"]
    height: Height


@published(title="Problem")
class ProblemDocument(TypedDict):
    """A failure, in the form of RFC 9457."""

    type: str
    title: str
    status: int
    code: str
    """Stable. Programs should act on this."""
    detail: str
    """The cause and the remedy, for people."""
    parameter: NotRequired[str]
    """The parameter that is at fault."""
    reason: NotRequired[str]
    """With `not_ready`: `starting`, `behind`, `isolated`, `not_admitted`, `not_voting` or `clock`."""
    suggestions: NotRequired[list[str]]
    """What may have been meant."""
