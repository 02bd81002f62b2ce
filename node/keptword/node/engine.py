"""What a node needs from whichever engine orders its blocks."""

from collections.abc import Sequence
from typing import Any, Protocol

from keptword.protocol.tx import Tx


class Engine(Protocol):
    @property
    def ready(self) -> bool:
        """Whether the node is up and not known to be behind its peers."""

    async def run(self) -> None:
        """Order blocks until cancelled. Raises `Halt` when the node must stop."""

    def submitted(self, batch: Sequence[Tx]) -> None:
        """Carry a client's transactions, which are now in our mempool, to the proposers in this order."""

    async def anchor(self, height: int) -> dict[str, Any]:
        """The validators' signatures on the app hash at `height`, as JSON for the engine's `verify_anchor`."""

    def health(self) -> dict[str, Any]:
        """As JSON: `validators` (`name`, `key`, `power`, `online`), `syncing`, and what else the engine knows."""
