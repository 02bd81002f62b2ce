"""What a node needs from whichever engine orders its blocks."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Protocol

from keptword.protocol.tx import Tx


class NotReady(NamedTuple):
    """Why an engine cannot vouch that its newest block is the chain's newest."""

    code: Literal["starting", "behind", "isolated", "not_admitted", "not_voting", "clock"]
    """`isolated`: it hears from too few validators to know. `not_admitted`: its key is not, or no longer, listed."""
    detail: str
    """A sentence for the operator, with the figures and the remedy."""


class Engine(Protocol):
    @property
    def ready(self) -> bool:
        """Whether the node is known to be current. Hearing nothing is no such knowledge."""

    @property
    def not_ready(self) -> NotReady | None:
        """Why it is not `ready`, or None if it is."""

    async def run(self) -> None:
        """Order blocks until cancelled. Raises `Halt` when the node must stop."""

    def submitted(self, batch: Sequence[Tx]) -> None:
        """Carry a client's transactions, which are now in our mempool, to the proposers in this order."""

    async def anchor(self, height: int) -> dict[str, Any]:
        """The validators' signatures on the app hash at `height`, as JSON for the engine's `verify_anchor`."""

    def health(self) -> dict[str, Any]:
        """As JSON: `validators` (`name`, `key`, `power`, `online`), `syncing`, `observers_online` (keys), and
        what else the engine knows.
        """
